"""The variance of the PV and of the output's moves under a PID, and the PID that makes them least.

The loop is sampled: the plant behind a hold, with its fractional dead time, and the law by backward
differences. Variances are Parseval's integral of its spectra (Zhang, 1997, sections 5.1 and 6.1).
"""

from cmath import exp as turn
from math import exp, log, pi, sqrt

from ..checks import require
from ..loop.model import Model
from ..loop.pid import Pid
from ..numeric.lti import Sampled, companion, step_state
from ..numeric.search import minimise
from ..numeric.vectors import polyval
from .optimiser import Design

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..types import Figures, Outcome, Result
    from .optimiser import Shape

_SLOWEST = 10  # the longest integral time, over that of the design for a load step
_STEEPNESS = 40  # of the penalty on a broken bound
_WORTH = 0.01  # the share of the cost that a derivative must save
_AMPLE_PERIODS = 10  # ultimate periods of data


def choose(answer: "Outcome", result: "Result", scan: float, penalty: float) -> "Variability | None":
    """The loop to design for; None if the data show nothing for feedback to remove.

    `answer` gains the `objective` that holds, the `penalty` and any warning or note.
    """
    require("disturbance" in result, 'the result has no disturbance; analyse with objective="variability"')
    wander, periods = result["disturbance"]["wander"], result["disturbance"]["periods"]
    cure = "For least variability, fit a longer recording, with a step and a long rest in manual."
    if not wander:
        answer["objective"] = "load"
        answer["warnings"].append(
            "The data show noise but no drift, so the settings are those for a load step. " + cure
        )
        return None
    answer["objective"], answer["penalty"] = "variability", penalty
    if periods < _AMPLE_PERIODS:
        answer.setdefault("notes", []).append(
            f"The data last only {periods:.1f} periods of the loop and show little of the disturbance, "
            "so the 2-sigma figures are rough. " + cure
        )
    return Variability(result, scan, penalty)


class Variability:
    """One plant and its disturbance, under a controller that scans every `scan` seconds."""

    def __init__(self, result: "Result", scan: float, penalty: float = 0.0) -> None:
        self._model, self._scan, self._penalty = Model.from_dict(result["design_model"]), scan, penalty
        self._disturbance = disturbance = result["disturbance"]
        # A higher order holds only at the spacing of its data, and not for means of several samples.
        self._as_fitted = all(
            abs(t / disturbance["interval"] - 1) < 0.02 for t in (scan, result["sample_time"])
        )
        self._plant = Sampled(self._model.den, scan)
        self._coarse = self._grid(0.25, 1e-4)

    def search(self, model: Model, shape: "Shape", ms: float) -> Design:
        return _LeastVariance(model, shape, ms, self)

    def figures(self, laws: list[Pid], stable: bool = True) -> "Figures":
        """Two standard deviations of the measured PV and of one scan's move, for the worst of the laws.

        They are None if the loop is unstable, or lets the PV drift without bound.
        """
        if not stable or not (laws[0].ki or self._model.integrating):
            return {"pv_2sigma": None, "move_2sigma": None}
        rows = self._grid(0.01, 1e-7)
        pv, move = map(max, zip(*[_variances(self._terms(law, rows), 1.0) for law in laws]))
        return {"pv_2sigma": 2 * sqrt(pv), "move_2sigma": 2 * sqrt(move)}

    def remark(self, predicted: "Figures") -> None:
        """There is no bound that the design could have missed."""

    def terms(self, law: Pid) -> list[tuple[complex, float, float]]:
        """What `cost` needs of a law with positive gains."""
        return self._terms(law.scaled(self._model.sign), self._coarse)

    def cost(self, terms: list[tuple[complex, float, float]], gain: float) -> float:
        pv, move = _variances(terms, gain)
        return pv + self._penalty * move

    def _terms(
        self, law: Pid, rows: list[tuple[complex, complex, float]]
    ) -> list[tuple[complex, float, float]]:
        """At each frequency: the loop, and the power of the PV and of the moves were it open."""
        terms = []
        for s, plant, power in rows:
            control = (law.kp + law.ki / s + law.kd * s) / (1 + s * (law.f1 + s * law.f2))
            terms.append((plant * control, power, power * abs(control * s * self._scan) ** 2))
        return terms

    def _grid(self, step: float, lowest: float) -> list[tuple[complex, complex, float]]:
        """Up to the Nyquist frequency: the backward difference, the plant, and the disturbance's power."""
        model, scan = self._model, self._scan
        top, rows = pi / scan, []
        low, high = 0.0, lowest * min(model.w180(), top)
        while low < top:
            w = (low + high) / 2
            lag = turn(-1j * w * scan)
            rows.append(((1 - lag) / scan, self._held(w), self._spectrum(lag) * (high - low) / top))
            width = min(high, top / 3)
            if high * model.delay < 2 / step:  # follow the dead time's ripple
                width = min(width, 2 / (model.delay or 1e-30))
            low, high = high, min(high + step * width, top)
        return rows

    def _spectrum(self, lag: complex) -> float:
        found, difference = self._disturbance, abs(1 - lag) ** 2
        if self._as_fitted:
            return float(abs(found["sigma"] * polyval(found["c"][::-1], lag)) ** 2 / difference)
        return float(found["wander"] ** 2 * self._scan / difference + found["noise"] ** 2)

    def _held(self, w: float) -> complex:
        """The pulse transfer function, by the modified z-transform in state space."""
        model, plant, scan = self._model, self._plant, self._scan
        z, whole = turn(1j * w * scan), int(model.delay / scan)
        late = step_state(companion(model.den), (whole + 1) * scan - model.delay)
        states = range(3 - plant.order, 3)
        rows = [
            [(z if i == j else 0) - plant.phi[3 * i + j] for j in states]
            + [late[i] + (plant.gamma[i] - late[i]) / z]
            for i in states
        ]
        response = sum(weight * state for weight, state in zip(model.num[::-1], _solve(rows)))
        return response * plant.scale * turn(-1j * w * scan * whole)


def _solve(rows: list[list[complex]]) -> list[complex]:
    """Gauss-Jordan elimination of an augmented matrix."""
    for k in range(len(rows)):
        best = max((abs(rows[i][k]), i) for i in range(k, len(rows)))[1]
        rows[k], rows[best] = rows[best], rows[k]
        pivot = [x / rows[k][k] for x in rows[k]]
        rows = [[x - row[k] * p for x, p in zip(row, pivot)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows]


def _variances(terms: list[tuple[complex, float, float]], gain: float) -> tuple[float, float]:
    pv = move = 0.0
    for loop, pv_power, move_power in terms:
        size = abs(1 + gain * loop) ** 2
        pv += pv_power / size
        move += move_power / size
    return pv, move * gain * gain


class _LeastVariance(Design):
    """Line searches on gain, integral time and derivative time, from the design for a load step.

    The bounds are that design's. The best gain may lie below the largest that they allow.
    """

    def __init__(self, model: Model, shape: "Shape", ms: float, loop: Variability) -> None:
        super().__init__(model, shape, ms)
        self._loop = loop
        self._least = (1e30, 0.0, 0.0, 0.0)  # the cost, gain, integral time and derivative time
        self._backoff = 0.0  # the log of the gain over the largest allowed

    def best(self, derivative: bool) -> tuple[float, float, float]:
        time = super().best(False)[1]
        start = super().best(True) if derivative else (0.0, time, 0.0)
        self._times = (self._times[0], min(self._times[1], log(_SLOWEST * start[1])))
        self._log_time = log(time)
        self._over_time(0.0)
        plain = self._least
        if derivative:
            self._log_time = log(start[1])
            bounds = (log(0.02 / self._w180), log(100 / self._w180))
            minimise(lambda x: self._over_time(exp(x)), log(start[2] or 0.5 / self._w180), 0.5, bounds, 0.15)
        return (self._least if self._least[0] < plain[0] - _WORTH else plain)[1:]

    def _over_time(self, derivative_time: float) -> float:
        self._log_time, cost = minimise(
            lambda x: self._over_gain(exp(x), derivative_time), self._log_time, 0.3, self._times, 0.05
        )
        return cost

    def _over_gain(self, integral_time: float, derivative_time: float) -> float:
        self._ceiling = 1e30
        largest, broken, _ = self._gain(integral_time, derivative_time)
        each = [self._loop.terms(law) for law in self._shape(integral_time, derivative_time)[0]]

        def cost(backoff: float) -> float:
            self._ceiling = largest * exp(backoff)
            gain, excess = self._gain(integral_time, derivative_time)[:2] if backoff else (largest, broken)
            value = log(max(self._loop.cost(terms, gain) for terms in each)) + _STEEPNESS * log(excess)
            self._least = min(self._least, (value, gain, integral_time, derivative_time))
            return value

        self._backoff, least = minimise(cost, self._backoff, 0.15, (-9.0, 0.0), 0.04)
        return least
