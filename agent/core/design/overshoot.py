"""The PID that rises fastest after a setpoint step and keeps a bound on its overshoot.

The bounds on Ms, Mt and noise are those of the design for a load step. The overshoot is judged on the model,
and on the likely plant that overshoots most, which after a short test is mostly one with a longer slow lag.
"""

from math import exp, log, sqrt

from ..loop.model import Model
from ..loop.pid import Pid
from ..loop.response import setpoint_step, time_step
from ..loop.robustness import CONFIDENCE
from ..numeric.search import minimise
from .optimiser import Design

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..types import Figures, Outcome
    from .optimiser import Shape

    Terms = tuple[float, float, float]  # gain, integral time and derivative time

# Percent of the setpoint step.
_UNSEEN = 0.3  # an overshoot below this counts as none
_DOUBT = 2.0  # by which the worst likely plant may pass the bound

_AIM = 0.96  # of the bound; the rest is for rounding
_GAIN_ERROR = 0.04  # a standard deviation that no fit shows: play, a curved valve or a coarse sensor
_CREEP = 1.5  # the factor by which doubt about the model may slow the rise
_LOAD_WEIGHT = 0.2  # of the load error beside the rise time, which alone would drop the integral action
_SLOWEST = 300  # the longest integral time, over that of the design for a load step
_STEEPNESS = 40  # of the penalty on a broken bound on Ms or Mt
_OVERSHOOT_STEEPNESS = 6
_WORTH = 0.02  # the share of the cost that a derivative must save


class Bound:
    """At most `percent` of overshoot."""

    def __init__(self, percent: float) -> None:
        self._percent = percent

    def search(self, model: Model, shape: "Shape", ms: float) -> Design:
        return _FastestRise(model, shape, ms, max(_AIM * self._percent, _UNSEEN / 2))

    def kept_by(self, predicted: "Figures") -> bool:
        found = predicted["setpoint_overshoot"]
        return found is not None and found <= max(self._percent, _UNSEEN)

    def remark(self, answer: "Outcome", predicted: "Figures", model: Model, pid: Pid) -> None:
        """Add the bound to a result or a proposal, and what a person should know of it."""
        answer["overshoot"] = self._percent
        cure = "A setpoint ramp, a setpoint weight or P on the PV cuts overshoot at no cost on loads."
        if not self.kept_by(predicted):
            answer["warnings"].append(
                f"No settings were found that keep the overshoot within {self._percent:g}% on this plant. "
                f"These give {predicted['setpoint_overshoot'] or 0:.1f}%. {cure}"
            )
        elif pid.weights[0] > 0.5 and _integrates(model, pid.kp / pid.ki):
            answer["notes"].append(
                "The plant acts as an integrator, so integral action on the error always overshoots. The "
                f"bound is kept by a long integral time, which removes a load slowly. {cure}"
            )


def _integrates(model: Model, integral_time: float) -> bool:
    """Whether the integral time is long for the loop's speed, and the plant's slowest lag is longer yet."""
    return model.w180() * integral_time > 10 and model.den[-1] * integral_time < model.den[-2] / 3


class _FastestRise(Design):
    """Line searches on the integral time, the derivative time, and how far the gain is below its largest."""

    def __init__(self, model: Model, shape: "Shape", ms: float, aim: float) -> None:
        super().__init__(model, shape, ms)
        self._aim, self._backoff = aim, 0.0
        self._plants = [(model, 0.0)]  # each with the percent by which it may pass the aim
        self._least = (1e30, 0.0, 0.0, 0.0)  # the cost, gain, integral time and derivative time

    def best(self, derivative: bool) -> "Terms":
        start = super().best(derivative)
        self._times = (self._times[0], min(self._times[1], log(_SLOWEST * start[1])))
        found = self._search(start, derivative)
        found = self._allowing_for_doubt(found, derivative)
        least = self._respond(self._model, found)[0]
        if least > self._aim / _AIM + _UNSEEN:  # out of reach: do not give up the loads for the last of it
            self._aim = 1.2 * least
            found = self._search(start, derivative)
        return found

    def _allowing_for_doubt(self, found: "Terms", derivative: bool) -> "Terms":
        """Keep the bound on the worst likely plant too, or on a likelier one if the PV would then creep."""
        error, slowest = self._worst_error(found), _CREEP * self._respond(self._model, found)[1]
        for share in (1.0, 0.5, 0.25):
            worst = _moved(self._model, error, CONFIDENCE * share)
            if self._respond(worst, found)[0] <= self._aim + _DOUBT:
                break
            self._plants.append((worst, _DOUBT))
            cautious = self._search(found, derivative)
            self._plants.pop()
            kept = self._respond(worst, cautious)[0] < self._aim + 2 * _DOUBT
            if kept and self._respond(self._model, cautious)[1] < slowest:
                return cautious
        return found

    def _search(self, start: "Terms", derivative: bool) -> "Terms":
        self._least = (1e30, 0.0, 0.0, 0.0)
        self._begin_near(start[1], 0.0)
        self._over_gain(0.0)
        plain = self._least
        if derivative:
            self._begin_near(start[1], start[2] or 0.5 / self._w180)
            bounds = (log(0.02 / self._w180), log(100 / self._w180))
            minimise(lambda x: self._over_gain(exp(x)), log(start[2] or 0.5 / self._w180), 0.4, bounds, 0.12)
        return (self._least if self._least[0] < plain[0] - _WORTH else plain)[1:]

    def _begin_near(self, integral_time: float, derivative_time: float) -> None:
        """Scan longer integral times first. A short one keeps the bound too, but at a creeping pace."""
        logs = [min(log(integral_time) + 0.7 * k, self._times[1]) for k in range(7)]
        self._log_time, self._backoff = (
            min((self._judge(exp(x), derivative_time, 0.0), x) for x in logs)[1],
            0.0,
        )

    def _over_gain(self, derivative_time: float) -> float:
        def over_time(backoff: float) -> float:
            self._log_time, cost = minimise(
                lambda x: self._judge(exp(x), derivative_time, backoff),
                self._log_time,
                0.2,
                self._times,
                0.03,
            )
            return cost

        self._backoff, least = minimise(over_time, self._backoff, 0.1, (-3.0, 0.0), 0.11)
        return least

    def _judge(self, integral_time: float, derivative_time: float, backoff: float) -> float:
        """The cost of the gain whose log is `backoff` from that of the largest."""
        self._ceiling = 1e30
        gain, excess, law = self._gain(integral_time, derivative_time)
        if backoff:
            self._ceiling = gain * exp(backoff)
            gain, excess, law = self._gain(integral_time, derivative_time)
        cost = _STEEPNESS * log(excess) - _LOAD_WEIGHT * log(gain * law.ki)
        past, rise = 1.0, 0.0
        for plant, allowance in self._plants:
            overshoot, time = self._simulate(plant, (gain, integral_time, derivative_time))
            past, rise = max(past, (overshoot + 1) / (self._aim + allowance + 1)), rise or time
        cost += log(rise) + _OVERSHOOT_STEEPNESS * log(past)
        self._least = min(self._least, (cost, gain, integral_time, derivative_time))
        return cost

    def _respond(self, plant: Model, terms: "Terms") -> tuple[float, float]:
        self._ceiling = terms[0]
        self._gain(terms[1], terms[2])  # for the crossover
        return self._simulate(plant, terms)

    def _simulate(self, plant: Model, terms: "Terms") -> tuple[float, float]:
        """The overshoot and rise time of the worst law, at the crossover that was found last."""
        crossover, (gain, integral_time, derivative_time) = self._crossover, terms
        step = time_step(plant, crossover, self._w180)
        duration = 10 / crossover + 2 * plant.delay + min(2 * integral_time, 10 / crossover)
        overshoot = rise = 0.0
        for law in self._shape(integral_time, derivative_time)[0]:
            peak, time = setpoint_step(plant, law.scaled(gain * self._model.sign), step, duration)
            overshoot, rise = max(overshoot, peak), max(rise, time or duration)
        return overshoot, rise

    def _worst_error(self, terms: "Terms") -> list[float]:
        """The model's error of one standard deviation, in the direction in which the overshoot grows most."""
        model = self._model
        rows = model.spread + [[_GAIN_ERROR * x for x in model.num] + [0.0] * (len(model.den) + 1)]
        slopes = [
            self._respond(_moved(model, row, 1.0), terms)[0]
            - self._respond(_moved(model, row, -1.0), terms)[0]
            for row in rows
        ]
        size = sqrt(sum(slope * slope for slope in slopes)) or 1.0
        return [sum(slope * x for slope, x in zip(slopes, column)) / size for column in zip(*rows)]


def _moved(model: Model, error: list[float], amount: float) -> Model:
    """The model with so much of an error. A stable one goes no further than to an integrator."""
    values, cut = model.num + model.den + [model.delay], len(model.num)
    moved = [value + amount * x for value, x in zip(values, error)]
    for k in range(cut, len(values) - 2):
        moved[k] = max(moved[k], values[k] / 2) if values[k] > 0 else moved[k]
    moved[-2] = max(moved[-2], min(values[-2], 0.0))
    return Model(moved[:cut], moved[cut:-1], max(moved[-1], 0.0))
