"""The front door of the test in auto."""

from math import isfinite

from .autotuner import Autotuner
from .checks import number, require
from .experiment.limits import Limits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .experiment.base import Experiment


__all__ = ["SetpointTuner"]


class SetpointTuner(Autotuner):
    """Steps of the setpoint, with the controller in auto throughout, and the PID that follows from them.

    The loop rests at `setpoint` with its output at `u0`. The steps are sized to keep the output within
    `u0 +- u_step`, but the controller has the last word on that. They stay within `setpoint_min` and
    `setpoint_max`, on multiples of `setpoint_resolution`. The other arguments are Autotuner's.
    """

    def __init__(
        self,
        setpoint: float,
        u0: float,
        u_step: float,
        y_limit: float,
        sample_time: float,
        *,
        setpoint_min: float = -1e30,
        setpoint_max: float = 1e30,
        setpoint_resolution: float = 0.0,
        **options: "Any",
    ) -> None:
        setpoint, step = number("setpoint", setpoint), number("setpoint_resolution", setpoint_resolution)
        lowest, highest = number("setpoint_min", setpoint_min), number("setpoint_max", setpoint_max)
        require(isfinite(setpoint), "setpoint must be a number")
        require(
            lowest <= setpoint <= highest and lowest < highest,
            "setpoint must lie between setpoint_min and setpoint_max",
        )
        self._setpoints = setpoint, lowest, highest, step
        super().__init__(u0, u_step, y_limit, sample_time, method="setpoint", **options)

    def step(self, t: float, y: float | None, u: float | None) -> float:  # type: ignore[override]
        """The setpoint from time `t` (seconds) on, given the PV and the output that is in force."""
        observe = getattr(self._experiment, "observe", None)
        if observe is None:
            return self._experiment.output
        return float(observe(float(t), None if y is None else float(y), None if u is None else float(u)))

    def _make(
        self, method: str, room: Limits, sample_time: float, sign: int | None, _: float
    ) -> "Experiment":
        from .experiment.setpoint import REACH, SetpointSteps

        setpoint, lowest, highest, step = self._setpoints
        reach = REACH * room.pv
        require(0 <= step <= reach, "setpoint_resolution must be from zero to 0.45 of y_limit")
        lowest, highest = max(lowest, setpoint - reach), min(highest, setpoint + reach)
        limits = Limits(setpoint, lowest, highest, step, room.pv, room.timeout)
        limits.patience, limits.cycle_time = room.patience, room.cycle_time
        return SetpointSteps(limits, room, sample_time, sign)
