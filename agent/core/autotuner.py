"""The library's front door."""

from math import isfinite

from .checks import METHODS, check_goal, checked_sign, number, positive, require
from .experiment.limits import checked_limits, output_span
from .numeric.vectors import unload

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .experiment.base import Experiment
    from .experiment.limits import Limits
    from .types import Record, Result


_SOFT_START_SAMPLES = 32


class _Finished:
    """What is left of an experiment that is over."""

    phase = "done"

    def __init__(self, record: "dict[str, Any]", output: float) -> None:
        self._record, self.output = record, output

    def record(self) -> "dict[str, Any]":
        return dict(self._record)

    def progress(self) -> float:
        return 1.0

    def step(self, time: float, value: float | None) -> float:
        return self.output

    def written(self, time: float) -> None:
        return

    def fail(self, reason: str, message: str) -> None:
        return


class Autotuner:
    """A relay or bump test as a step function, and the PID that follows from it.

    The output rests at `u0` and stays within `u0 +- u_step` and `u_min..u_max`, on multiples of
    `u_resolution`. The test stops if the PV gets further than `y_limit` from where it started.
    `sample_time`, `timeout` and `soft_start` (the time to reach the full step) are in seconds.
    `sign` is that of the plant's gain, if it is known. `ms` bounds the peaks of S and T.
    `rule` is one of RULES: by default "optimal", or "amigo" for the tau method.
    `objective` is "load", or "variability" with a `penalty` on the variance of the output's moves,
    or "averaging": the smoothest output that keeps the PV within `level_limit` after a step of `load`.
    `overshoot` bounds that of a setpoint step, in percent. `cycle_time` is the seconds in a cycle of a
    time-proportioned output. `present` has the "kp" and "ki" now in force, as a hint that may be poor.
    """

    def __init__(
        self,
        u0: float,
        u_step: float,
        y_limit: float,
        sample_time: float,
        *,
        u_min: float = 0.0,
        u_max: float = 100.0,
        method: str = "nomad",
        controller: str = "pid",
        ms: float = 1.4,
        rule: str | None = None,
        objective: str = "load",
        penalty: float = 0.0,
        sign: int | None = None,
        timeout: float | None = None,
        u_resolution: float = 0.0,
        soft_start: float | None = None,
        cycle_time: float | None = None,
        present: dict[str, float] | None = None,
        overshoot: float | None = None,
        load: float | None = None,
        level_limit: float | None = None,
    ) -> None:
        sample_time, ms = positive("sample_time", sample_time), number("ms", ms)
        soft_start = number(
            "soft_start", _SOFT_START_SAMPLES * sample_time if soft_start is None else soft_start
        )
        limits = checked_limits(
            u0, u_step, y_limit, u_min, u_max, u_resolution, sample_time, timeout, soft_start
        )
        limits.cycle_time = positive("cycle_time", cycle_time) if cycle_time else 0.0
        if present is not None:
            require(
                isinstance(present, dict) and "kp" in present, 'present must be a dict of "kp", "ki" and "kd"'
            )
            kp, ki = (abs(number("present " + key, present.get(key, 0.0))) for key in ("kp", "ki"))
            require(isfinite(kp + ki), "present must have finite gains")
            limits.gain, limits.reset = kp, ki
        self.timeout, sign = limits.timeout, checked_sign(sign)
        require(method in METHODS, "method must be one of " + ", ".join(METHODS))
        check_goal(controller, ms, rule)
        if objective != "load" or penalty or (overshoot, load, level_limit) != (None, None, None):
            from .design.objective import check_objective

            penalty = number("penalty", penalty)
            check_objective(objective, penalty, rule, overshoot, load, level_limit)
        self._experiment: Experiment | _Finished = self._make(method, limits, sample_time, sign, soft_start)
        self._method, self._goal = (
            method,
            (controller, ms, rule, objective, penalty, overshoot, load, level_limit),
        )
        self._output_span = output_span(u_step, u_min, u_max)

    @property
    def running(self) -> bool:
        return self._experiment.phase != "done"

    @property
    def phase(self) -> str:
        """One of noise, start, relay, return and done."""
        return self._experiment.phase

    @property
    def progress(self) -> float:
        """An estimate from 0 to 1, which never falls."""
        return self._experiment.progress()

    def step(self, t: float, y: float | None) -> float:
        """The output to hold from time `t` (seconds) on, given the PV. A bad sample is None or NaN."""
        return self._experiment.step(float(t), None if y is None else float(y))

    def written(self, t: float) -> None:
        """The output that last changed reached the plant only at time `t`, as over a slow bus."""
        self._experiment.written(float(t))

    def abort(self, reason: str = "aborted", message: str = "The test was stopped on request.") -> None:
        """End the test. `step` gives `u0` from now on."""
        self._experiment.fail(reason, message)

    def record(self) -> "Record":
        """All that the test has learned, as a JSON-ready dict of bounded size."""
        record = self._record()
        record["t"], record["y"] = list(record["t"]), list(record["y"])
        record["moves"] = [list(move) for move in record["moves"]]
        return record

    def result(self) -> "Result":
        """Fit a model and design the controller. This is the heavy work."""
        if self.running:
            return {"ok": False, "reason": "running", "message": "Call step() until running is false."}
        # A small board need not hold the test's code and the fit's together.
        self._experiment = _Finished(self._experiment.record(), self._experiment.output)
        unload("experiment")
        from .tuning import analyse

        result: Result = analyse(self._record(), *self._goal)
        return result

    def _make(
        self, method: str, limits: "Limits", sample_time: float, sign: int | None, soft_start: float
    ) -> "Experiment":
        """Only the chosen method's code is loaded."""
        require(
            method != "setpoint", "the setpoint method moves the setpoint, not the output; use SetpointTuner"
        )
        if method == "tau":
            from .experiment.tau import TauRelay

            return TauRelay(limits, sample_time, sign, soft_start)
        if method == "bump":
            from .experiment.bump import Bump

            return Bump(limits, sample_time, sign, soft_start)
        from .experiment.nomad import Nomad

        return Nomad(limits, sample_time, sign, soft_start)

    def _record(self) -> "Record":
        record: Record = self._experiment.record()  # type: ignore[assignment]
        record["method"] = self._method
        record["output_span"] = self._output_span
        return record
