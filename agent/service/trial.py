"""One relay test: the tuner proposes each output, the guard vets it, and the custody writes it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from agent.core import Autotuner
from agent.service.commands import Tune
from agent.service.config import LoopConfig
from agent.service.custody import Custody
from agent.service.guard import Guard, Limits
from agent.service.intents import Intent, IntentFile
from agent.service.problem import Problem, as_problem
from agent.service.runs import make_job
from agent.service.station import Sample, Station
from firmware_bridge.bus import BusError

# The guard's time runs out this many samples after the tuner's, whose diagnosis says more.
SPARE_SAMPLES = 2


class Trial:
    """Making one puts the intent on disk, or raises Problem if the loop is not fit for a test.

    `recent` holds the last few samples, of which the last is fresh; `current`, the controller's settings.
    """

    def __init__(
        self,
        config: LoopConfig,
        command: Tune,
        station: Station,
        file: IntentFile,
        recent: Sequence[Sample],
        current: dict[str, float],
    ) -> None:
        now = recent[-1]
        if now.mode not in (station.auto, station.manual):
            raise Problem(
                "not_ready", f"The controller's mode is {now.mode:g}. Put it in auto or manual first."
            )
        self._config = config
        self._station = station
        self._current = current
        self._setpoint = now.setpoint
        self._design = config.design(command)
        self._method = command.method or config.method
        self._rest = station.rounded(_resting_output(recent, station))
        self._start_time: float | None = None

        self._pv = _steady_pv(recent)
        self._limits = config.limits.narrowed(command.step, command.limit, command.timeout)
        self._guard = self._make_guard(now.time)  # it explains a bad working point better than the tuner
        self._tuner = self._make_tuner(self._limits)
        # With none configured, the tuner's default is the timeout, and no command may widen that either.
        allowed = replace(self._limits, timeout=self._make_tuner(config.limits).timeout)
        self._limits = allowed.narrowed(None, None, command.timeout)
        intent = Intent(now.mode, self._rest, relock=station.writes_locked())
        self.custody = Custody.begin(station, file, intent)

    @property
    def phase(self) -> str:
        return str(self._tuner.phase)

    @property
    def progress(self) -> float:
        return float(self._tuner.progress)

    def engage(self) -> bool:
        """True once the controller is in manual and the test can begin."""
        if not self.custody.taken:
            self.custody.take(self._guard.outputs)
        if not self.custody.taken:
            return False
        sample = self._observe()
        if sample is None or not self.custody.engage(sample, self._guard.outputs):
            return False
        self._guard = self._make_guard(self._station.clock())  # the test's time starts here
        return True

    def step(self) -> bool:
        """Take a sample and move the output. True while the test goes on."""
        sample = self._observe()
        if sample is None:
            return True
        self.custody.watch(sample)
        if sample.setpoint != self._setpoint and math.isfinite(self._setpoint):
            raise Problem(
                "operator",
                f"The setpoint changed from {self._setpoint:g} to {sample.setpoint:g} during the test. If "
                "nobody changed it, turn off the controller's setpoint tracking in manual.",
            )
        self._guard.check_pv(sample.pv)
        self._guard.check_time(sample.time)
        if self._start_time is None:
            self._start_time = sample.time
        output = self._tuner.step(sample.time - self._start_time, sample.pv)
        self._guard.check_output(output)
        self.custody.drive(output)
        return bool(self._tuner.running)

    def job(self, problem: Problem | None) -> dict[str, Any]:
        """What the worker needs. The `record` is marked with the problem that ended the test, if one did."""
        if problem is not None and self._tuner.running:
            self._tuner.abort(problem.reason, problem.message)
        return make_job(self._tuner.record(), self._design, self._config.spec, self._current)

    def _observe(self) -> Sample | None:
        try:
            return self._station.sample()
        except BusError as error:
            self._guard.missed(as_problem(error))
            return None

    def _make_guard(self, time: float) -> Guard:
        timeout = self._limits.timeout + SPARE_SAMPLES * self._config.sample_time
        return Guard(replace(self._limits, timeout=timeout), time, self._rest, self._pv)

    def _make_tuner(self, limits: Limits) -> Autotuner:
        try:
            return Autotuner(
                u0=self._rest,
                u_step=limits.step,
                y_limit=min(limits.pv_limit, self._pv - limits.pv_min, limits.pv_max - self._pv),
                sample_time=self._config.sample_time,
                u_min=limits.output_min,
                u_max=limits.output_max,
                method=self._method,
                soft_start=self._config.soft_start,
                timeout=limits.timeout if math.isfinite(limits.timeout) else None,
                u_resolution=self._station.resolution,
            )
        except ValueError as error:
            raise Problem("not_ready", f"No test is possible from here: {error}") from error


def _resting_output(recent: Sequence[Sample], station: Station) -> float:
    """In auto the output jitters with the PV's noise, and its recent mean is what holds the process still."""
    now = recent[-1]
    if now.mode == station.manual:
        return now.output
    outputs = [s.output for s in recent if (s.mode, s.setpoint) == (now.mode, now.setpoint)] or [now.output]
    return math.fsum(outputs) / len(outputs)


def _steady_pv(recent: Sequence[Sample]) -> float:
    """The median of the last three valid PVs, which a spike does not move."""
    pvs = sorted(s.pv for s in recent[-3:] if math.isfinite(s.pv))
    if not pvs:
        raise Problem("not_ready", "The controller gives no valid PV. Check the sensor.")
    return pvs[len(pvs) // 2]
