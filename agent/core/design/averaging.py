"""Averaging level control: the smoothest output that keeps a surge tank's level within its limit.

The cost is the integral of the output's squared rate after a step of the load. On an integrator its least
lies at a damping near 1.2. The bounds on Ms, Mt and noise are those of the design for a load step.
"""

from math import exp, log

from ..loop.model import Model
from ..loop.pid import Pid
from ..loop.response import closed_loop
from ..loop.robustness import CONFIDENCE
from ..numeric.search import minimise
from .optimiser import Design

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..types import Figures, Outcome
    from .optimiser import Shape

_AIM = 0.97  # of the limit; the rest is for rounding
_STEPS, _STEP = 400, 0.04  # of a simulation; the second is in radians at the crossover
_WIDEST_BACKOFF = 7.0  # the log of the largest gain over the lowest that is tried
_TIMES = 10  # the log of the longest integral time over that of the design for a load step
_STEEPNESS = 40  # of the penalty on a broken bound


class Averaging:
    """After a step of `load`, in the output's units, the PV is to stay within `limit` of its setpoint."""

    def __init__(self, answer: "Outcome", model: Model, load: float, limit: float) -> None:
        self._answer, self._model, self.load, self.limit = answer, model, load, limit
        answer["objective"], answer["load"], answer["level_limit"] = "averaging", load, limit

    def search(self, model: Model, shape: "Shape", ms: float) -> Design:
        return _Smoothest(model, shape, ms, self)

    def figures(self, laws: list[Pid], stable: bool = True) -> "Figures":
        """The level's furthest swing, and the output's fastest rate in its units a second."""
        if not stable:
            return {"level_peak": None, "output_rate": None}
        each = [surge(self._model, law, self.load) for law in laws]
        return {"level_peak": max(found[0] for found in each), "output_rate": max(found[1] for found in each)}

    def remark(self, predicted: "Figures") -> None:
        peak = predicted["level_peak"] or 0.0
        if peak > self.limit:
            self._answer["warnings"].append(
                f"No robust PI settings keep the level within {self.limit:g} after a load of {self.load:g}. "
                f"These tight ones keep it within {peak:.3g}. The tank is too small to smooth such a load."
            )


def surge(model: Model, law: Pid, load: float) -> tuple[float, float, float]:
    """After a step of the load: the PV's peak, the output's fastest rate, and the integral of its square."""
    step = _STEP / _crossover(model, law)
    peak = fastest = roughness = last = 0.0
    for y, u in closed_loop(model, law, step, _STEPS, load):
        rate, last = abs(u - last) / step, u
        peak, fastest, roughness = max(peak, abs(y)), max(fastest, rate), roughness + rate * rate * step
    return peak, fastest, roughness


def _crossover(model: Model, law: Pid) -> float:
    w = model.w180()
    while abs(model.at(w) * law.at(w)) < 1 and w > 1e-7 * model.w180():
        w /= 1.2
    return w


class _Smoothest(Design):
    """For each integral time, the lowest gain that keeps the level in. A derivative would only shake it."""

    def __init__(self, model: Model, shape: "Shape", ms: float, goal: Averaging) -> None:
        super().__init__(model, shape, ms)
        self._goal = goal
        self._found: dict[float, float] = {}

    def best(self, derivative: bool) -> tuple[float, float, float]:
        start = log(super().best(False)[1])
        near = min((self._roughness(start + k), start + k) for k in range(_TIMES))[1]
        log_time = minimise(self._roughness, near, 0.4, (start - 0.5, start + _TIMES), 0.05)[0]
        return self._found[log_time], exp(log_time), 0.0

    def _roughness(self, log_time: float) -> float:
        model, goal, time = self._model, self._goal, exp(log_time)
        self._ceiling = 1e30
        largest, _, law = self._gain(time, 0.0)
        low, high = -_WIDEST_BACKOFF, 0.0

        def response(backoff: float) -> tuple[float, float]:
            """The peak, over the limit, on the steepest likely plant; and the roughness."""
            pid = law.scaled(largest * exp(backoff) * model.sign)
            peak, _, roughness = surge(model, pid, goal.load)
            doubt = min(CONFIDENCE * model.error(_crossover(model, pid)), 1.0)
            return peak * (1 + doubt / 4) / (_AIM * goal.limit), roughness

        for _ in range(11):
            middle = (low + high) / 2
            low, high = (middle, high) if response(middle)[0] > 1 else (low, middle)
        self._ceiling = self._found[log_time] = largest * exp(high)
        over, roughness = response(high)
        return log(roughness) + _STEEPNESS * log(max(over, 1.0) * self._gain(time, 0.0)[1])
