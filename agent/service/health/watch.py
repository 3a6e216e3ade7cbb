"""Watch one loop in routine operation, and publish its health. Nothing here touches the disk or the bus."""

import zlib
from collections.abc import Callable
from functools import partial

from agent.core.health import Monitor, diagnose
from agent.core.loop.forms import Controller
from agent.payloads import Payload
from agent.service.config.units import LoopConfig
from agent.service.controller.sample import Sample
from agent.service.health.comparison import Comparison
from agent.service.messages.port import Port
from agent.service.messages.runs import Run, new_label
from agent.service.settings.plans import Plan

MEMORY = 28_800.0  # seconds over which totals fade
LEAST_MEMORY = 4096  # samples
FIRST_REPORT = 256  # samples, at most
STICTION_WARNING = (
    "The loop's health shows a sticking valve. Tuning does not cure that, and it distorts the test. "
    "Service the valve, then tune again."
)


class HealthWatch:
    """Every method is called on the loop's thread. `warn` is told what a proposal must warn of, or None."""

    def __init__(self, config: LoopConfig, port: Port, warn: Callable[[str | None], None]) -> None:
        self._config = config
        self._port = port
        self._warn = warn
        self._dead_time: float | None = None
        self._comparison = Comparison(config.sample_time)
        self._proposal: str | None = None
        self._era = 0  # counts fresh starts, so that a diagnosis from before one is dropped
        self._busy = False
        self._forget()

    def _forget(self) -> None:
        """What the loop did under other settings says nothing of these."""
        self._monitor = self._new_monitor()
        self._successor: Monitor | None = None
        self._seen = self._succession = 0
        self._since = 0.0
        self._due: float | None = None
        self._era += 1

    def start(self) -> None:
        """Replace whatever an earlier daemon left on the broker. With no samples, a diagnosis is instant."""
        self._publish(diagnose(self._monitor.snapshot()))

    def learn(self, run: Run) -> None:
        """Take the dead time from the run's model, if it has one."""
        model = (run.result or {}).get("model")
        if not model or run.origin != self._config.origin or model["delay"] == self._dead_time:
            return
        self._dead_time = model["delay"]
        if self._seen:  # the present monitor serves until its successor has a past of its own
            self._successor, self._succession = self._new_monitor(), min(self._seen, LEAST_MEMORY)
        else:
            self._monitor = self._new_monitor()

    def observe(self, sample: Sample, in_auto: bool, applied: Plan | None) -> None:
        """Take a sample from outside a test. `applied` is the apply that is in force."""
        proposal = applied.proposal if applied else None
        if proposal != self._proposal:
            self._proposal = proposal
            self._comparison.begin(proposal)
            self._forget()
            self.start()
        self._feed(sample, in_auto)
        if self._due is None:
            self._since, self._due = sample.time, sample.time + self._first_wait()
        elif sample.time >= self._due and not self._busy:
            self._due = sample.time + min(self._config.health_interval, sample.time - self._since)
            self._busy = True
            self._port.diagnose(self._monitor.snapshot(), partial(self._diagnosed, self._era))

    def _new_monitor(self) -> Monitor:
        period, limits = self._config.sample_time, self._config.limits
        # The configured limits bound a test. The controller's own are as wide, or wider.
        low, high = (
            min(limits.output_min, 0.0),
            max(limits.output_max, Controller(**self._config.spec).output_span),
        )
        return Monitor(period, self._dead_time, low, high, max(MEMORY, LEAST_MEMORY * period))

    def _feed(self, sample: Sample, in_auto: bool) -> None:
        values = sample.time, sample.pv, sample.output, sample.setpoint, not in_auto
        self._monitor.add(*values)
        self._seen += 1
        if in_auto:
            self._comparison.add(sample.time, sample.setpoint - sample.pv)
        if self._successor is not None:
            self._successor.add(*values)
            self._succession -= 1
            if self._succession <= 0:
                self._monitor, self._successor = self._successor, None

    def _first_wait(self) -> float:
        """It differs from loop to loop, so that their diagnoses do not all come at once."""
        longest = min(self._config.health_interval, FIRST_REPORT * self._config.sample_time)
        return longest * (0.5 + zlib.crc32(self._config.name.encode()) / 2**33)

    def _diagnosed(self, era: int, report: Payload | None) -> None:
        self._busy = False
        if report is not None and era == self._era:
            self._publish(report)

    def _publish(self, report: Payload) -> None:
        if report["stiction"] is not None:  # a valve sticks until it is seen not to
            self._warn(STICTION_WARNING if report["stiction"] else None)
        self._port.publish(
            "health", {"time": new_label()[1], **report, "improvement": self._comparison.report()}
        )
