"""One relay test: the tuner proposes each output, the guard vets it, and the custody writes it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from agent.core import Autotuner
from agent.service.commands import Tune
from agent.service.config import LoopConfig
from agent.service.custody import Custody
from agent.service.guard import Guard, Limits
from agent.service.handback import HandBack, HandBacks
from agent.service.intents import Intent, IntentFile
from agent.service.problem import Problem, as_problem
from agent.service.runs import make_job
from agent.service.station import Sample, Station
from firmware_bridge.bus import BusError

# The guard's time runs out this many samples after the tuner's, whose diagnosis says more.
SPARE_SAMPLES = 2


class Test(Protocol):
    """A test whose intents are on disk. `engage` and `step` raise whatever must end it."""

    @property
    def phase(self) -> str: ...

    @property
    def progress(self) -> float: ...

    def engage(self) -> bool: ...

    def step(self) -> bool: ...

    def hand_back(self) -> HandBack | HandBacks: ...

    def job(self, problem: Problem | None) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Seat:
    """What a test needs of a loop. `recent` holds the last few samples, of which the last is fresh."""

    config: LoopConfig
    station: Station
    file: IntentFile
    recent: Sequence[Sample]


class Hold:
    """One loop in a relay test, between its guard and its custody. It knows no tuner.

    Making one raises Problem if the loop is not fit for a test. `begin` puts the intent on disk.
    """

    custody: Custody

    def __init__(self, seat: Seat, command: Tune) -> None:
        station, now = seat.station, seat.recent[-1]
        if now.mode not in (station.auto, station.manual):
            raise Problem(
                "not_ready", f"The controller's mode is {now.mode:g}. Put it in auto or manual first."
            )
        self.seat = seat
        self._setpoint = now.setpoint
        self._rest = station.rounded(resting_output(seat.recent, station))
        self._pv = steady_pv(seat.recent)
        self.limits = seat.config.limits.narrowed(command.step, command.limit, command.timeout)
        self.start_clock()  # the guard explains a bad working point better than the tuner
        self._intent = Intent(now.mode, self._rest, relock=station.writes_locked())

    @property
    def room(self) -> dict[str, Any]:
        """The limits in a tuner's terms."""
        limits = self.limits
        return {
            "u0": self._rest,
            "u_step": limits.step,
            "y_limit": min(limits.pv_limit, self._pv - limits.pv_min, limits.pv_max - self._pv),
            "u_min": limits.output_min,
            "u_max": limits.output_max,
            "u_resolution": self.seat.station.resolution,
        }

    def allow(self, longest: float, asked: float | None) -> float:
        """Set the timeout in seconds, and return it. Raises Problem if more than the longest is asked."""
        self.limits = replace(self.limits, timeout=longest).narrowed(None, None, asked)
        return self.limits.timeout

    def begin(self) -> None:
        self.custody = Custody.begin(self.seat.station, self.seat.file, self._intent)

    def start_clock(self) -> None:
        limits = replace(
            self.limits, timeout=self.limits.timeout + SPARE_SAMPLES * self.seat.config.sample_time
        )
        self._guard = Guard(limits, self.seat.station.clock(), self._rest, self._pv)

    def engage(self) -> bool:
        """True once the controller is in manual and the test can begin."""
        if not self.custody.taken:
            self.custody.take(self._guard.outputs)
        if not self.custody.taken:
            return False
        sample = observe(self.seat.station, self._guard)
        if sample is None or not self.custody.engage(sample, self._guard.outputs):
            return False
        self.start_clock()
        return True

    def sample(self) -> Sample | None:
        """A sample that has passed every check, or None if it was lost."""
        sample = observe(self.seat.station, self._guard)
        if sample is None:
            return None
        self.custody.watch(sample)
        if sample.setpoint != self._setpoint and math.isfinite(self._setpoint):
            raise Problem(
                "operator",
                f"The setpoint changed from {self._setpoint:g} to {sample.setpoint:g} during the test. If "
                "nobody changed it, turn off the controller's setpoint tracking in manual.",
            )
        self._guard.check_pv(sample.pv)
        self._guard.check_time(sample.time)
        return sample

    def drive(self, output: float) -> None:
        self._guard.check_output(output)
        self.custody.drive(output)


class Trial:
    """Making one puts the intent on disk, or raises Problem. `current` has the controller's settings."""

    def __init__(self, seat: Seat, command: Tune, current: dict[str, float]) -> None:
        config = self._config = seat.config
        self._current = current
        self._design = config.design(command)
        self._method = command.method or config.method
        self._start_time: float | None = None
        self._hold = Hold(seat, command)
        self._tuner = self._make_tuner(self._hold.limits)
        # With none configured, the tuner's default is the timeout, and no command may widen that either.
        self._hold.allow(self._make_tuner(config.limits).timeout, command.timeout)
        self._hold.begin()

    @property
    def phase(self) -> str:
        return str(self._tuner.phase)

    @property
    def progress(self) -> float:
        return float(self._tuner.progress)

    def engage(self) -> bool:
        return self._hold.engage()

    def step(self) -> bool:
        """Take a sample and move the output. True while the test goes on."""
        sample = self._hold.sample()
        if sample is None:
            return True
        if self._start_time is None:
            self._start_time = sample.time
        self._hold.drive(self._tuner.step(sample.time - self._start_time, sample.pv))
        return bool(self._tuner.running)

    def hand_back(self) -> HandBack:
        return HandBack(self._hold.seat.station, self._hold.seat.file, self._hold.custody)

    def job(self, problem: Problem | None) -> dict[str, Any]:
        """What the worker needs. The `record` is marked with the problem that ended the test, if one did."""
        if problem is not None and self._tuner.running:
            self._tuner.abort(problem.reason, problem.message)
        return make_job(self._tuner.record(), self._design, self._config.spec, self._current)

    def _make_tuner(self, limits: Limits) -> Autotuner:
        try:
            return Autotuner(
                **self._hold.room,
                sample_time=self._config.sample_time,
                method=self._method,
                soft_start=self._config.soft_start,
                timeout=limits.timeout if math.isfinite(limits.timeout) else None,
            )
        except ValueError as error:
            raise no_test(error) from error


def no_test(error: ValueError) -> Problem:
    return Problem("not_ready", f"No test is possible from here: {error}")


def observe(station: Station, guard: Guard) -> Sample | None:
    """None for a lost sample, unless the guard has seen too many."""
    try:
        return station.sample()
    except BusError as error:
        guard.missed(as_problem(error))
        return None


def resting_output(recent: Sequence[Sample], station: Station) -> float:
    """In auto the output jitters with the PV's noise, and its recent mean is what holds the process still."""
    now = recent[-1]
    if now.mode == station.manual:
        return now.output
    outputs = [s.output for s in recent if (s.mode, s.setpoint) == (now.mode, now.setpoint)] or [now.output]
    return math.fsum(outputs) / len(outputs)


def steady_pv(recent: Sequence[Sample]) -> float:
    """The median of the last three valid PVs, which a spike does not move."""
    pvs = sorted(s.pv for s in recent[-3:] if math.isfinite(s.pv))
    if not pvs:
        raise Problem("not_ready", "The controller gives no valid PV. Check the sensor.")
    return pvs[len(pvs) // 2]
