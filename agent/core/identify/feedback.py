"""The fit of a loop in auto.

The controller answers every load, so there a plain fit blames the output for what the load did. It is sound
again once both sides pass through the filter that makes the disturbance white (the direct method: Ljung,
System Identification, 1999, section 13.5). The filter is Holt's damped trend, which covers the sensor's
noise and a load that wanders behind a lag or an integrator. Plant and filter are fitted in turn.
"""

from math import sqrt

from ..loop.model import Model
from ..numeric.basis import Basis
from ..numeric.vectors import dot, zeros
from .ladder import ladder, starts_for
from .series import Series
from .structure import Structure

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Smoothing = tuple[float, float, float]  # of the level and of the trend, and the trend's damping

BANDWIDTHS = (2.0, 8.0)  # the PV moves at the pace of the closed loop, and the plant's own may be far faster
_LEVELS = (0.03, 0.06, 0.12, 0.25, 0.45, 0.7, 1.0, 1.3)
_TRENDS = (0.05, 0.2, 0.5, 1.0)  # of the level's smoothing squared
_DAMPINGS = (0.6, 0.9, 1.0)
_LEAST_DRIFT = 2.0  # over the length of the data: a load may always have moved that slowly, unseen
_EVIDENCE = 3.0  # twice the log of the likelihood ratio that a livelier filter must bring
_ROUNDS = 3
_SHORTEST_LAG = 2.0  # cells
_STEPPED = 40  # an output with fewer moves really moved in steps
_TELLING_CELLS = 16  # the filter leaves of a response only its first cells, among many of noise


class Whitened(Series):
    """A series in which the PV, and all that is compared with it, has passed through the filter."""

    def __init__(self, record: "dict[str, Any]", smoothing: "Smoothing") -> None:
        self.smoothing, self._scale = (0.0, 0.0, 0.0), 1.0
        super().__init__(record)
        self.smoothing = smoothing
        rest = Basis([_innovations(self.ones, smoothing)]).split(_innovations(self.y, smoothing))[0]
        self._scale = 1 / sqrt(dot(rest, rest) / len(rest) + 1e-30)  # the fit's thresholds are for unit rms
        self.y, self.ones = (_innovations(each, smoothing, self._scale) for each in (self.y, self.ones))
        self.searched = "stretches" not in record  # everyday moves are too few to tell effects apart
        self.emphasis = sqrt(max(len(rest) / _TELLING_CELLS, 1.0))
        self.grain, self.slow_noise = self.grain * self._scale, 0.0

    def observed(self, column: list[float]) -> list[float]:
        return _innovations(super().observed(column), self.smoothing, self._scale)

    def copy(self) -> "Whitened":
        return Whitened(self._record, self.smoothing)


def whitened(record: "dict[str, Any]") -> Whitened:
    plain = Series(record)
    series = Whitened(record, (_LEAST_DRIFT / len(plain.y), 0.0, 0.0))
    structure = Structure(series.may_start_moving)
    for _ in range(_ROUNDS):
        fit = ladder(series, structure, starts_for(series, BANDWIDTHS, structure, []))[1]
        smoothing = _best_smoothing(fit.errors(plain), plain.ones, series.smoothing)
        if smoothing == series.smoothing:
            break
        series = Whitened(record, smoothing)
    return series


def believable(model: Model, moves: list[list[float]]) -> Model:
    """A lag about as short as the cells, or as the output's steps, may only be smoothing those.

    A derivative must not rely on it, so a plant with no longer lag is taken to be all dead time.
    """
    coarseness = max(model.interval, _step_length(moves))
    den, order = model.den, len(model.den) - 1
    if (
        model.integrating
        or max(den[-2] / den[-1], (den[0] / den[-1]) ** (1 / order)) > _SHORTEST_LAG * coarseness
    ):
        return model
    lead = model.num[0] / model.num[1] if len(model.num) == 2 else 0.0
    delay, deviations = model.delay + den[-2] / den[-1] - lead, model.deviations()
    return pure_delay(model.gain, deviations["gain"], max(delay, model.delay), model.interval)


def _step_length(moves: list[list[float]]) -> float:
    """The seconds between the output's moves, the large ones counting most. Zero if those are true steps."""
    if len(moves) < _STEPPED:
        return 0.0
    total = weights = 0.0
    for before, move, after in zip(moves, moves[1:], moves[2:]):
        weight = (move[1] - before[1]) ** 2
        total, weights = total + weight * min(move[0] - before[0], after[0] - move[0]), weights + weight
    return total / (weights or 1.0)


def pure_delay(gain: float, deviation: float, delay: float, interval: float) -> Model:
    """The worst that a plant of this gain can be, if it answers within this time."""
    rate = 50 / max(delay, interval)
    return Model([gain * rate], [1.0, rate], delay, [[deviation * rate, 0.0, 0.0, 0.0]], interval)


def _best_smoothing(errors: list[float], ones: list[float], best: "Smoothing") -> "Smoothing":
    def energy(smoothing: "Smoothing") -> float:
        rest = Basis([_innovations(ones, smoothing)]).split(_innovations(errors, smoothing))[0]
        return dot(rest, rest)

    least = energy(best) * (1 - _EVIDENCE / len(errors))
    for level in _LEVELS:
        trends = [
            (level, min(level, 1.0) ** 2 * trend, damping) for trend in _TRENDS for damping in _DAMPINGS
        ]
        for smoothing in [(level, 0.0, 0.0)] + trends:
            left = energy(smoothing) * (1 + _EVIDENCE * bool(smoothing[1]) / len(errors))
            if left < least:
                best, least = smoothing, left
    return best


def _innovations(signal: list[float], smoothing: "Smoothing", scale: float = 1.0) -> list[float]:
    """What each sample has beyond its forecast from those before."""
    alpha, beta, damping = smoothing
    out, level, trend = zeros(len(signal)), 0.0, 0.0
    for k in range(len(signal)):
        error = signal[k] - level
        trend = damping * (trend + beta * error)
        level += alpha * error + trend
        out[k] = error * scale
    return out
