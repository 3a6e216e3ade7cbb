"""What a fitted model is made of, and the bounds on its parameters."""

from math import sqrt

from .numeric.vectors import clamp
from .series import Series

_FASTEST_LAG = 0.1  # of the interval
_MOST_CURVE = 0.6


class Structure:
    """What a model has beyond its poles and dead time."""

    def __init__(self, transient: bool) -> None:
        self.transient = transient  # an initial state and a constant load, rather than a start from rest
        self.zero = self.integrator = self.equal_lags = False
        self.load_step = self.curve = False  # at most one; its time or its size ends the point

    def but(self, name: str, value: bool) -> "Structure":
        other = Structure(self.transient)
        other.zero, other.integrator, other.equal_lags = self.zero, self.integrator, self.equal_lags
        other.load_step, other.curve = self.load_step, self.curve
        setattr(other, name, value)
        return other

    @property
    def extras(self) -> int:
        return self.load_step + self.curve


def lower_bounds(point: list[float], series: Series, structure: Structure) -> list[float]:
    order = len(point) - 3
    lowest = [0.0] * len(point)
    lowest[0] = _FASTEST_LAG * series.interval * point[1]
    for k in range(1, order):
        lowest[k] = 1e-4
    lowest[-1] = -_MOST_CURVE if structure.curve else 0.0
    return lowest


def bounded(point: list[float], series: Series, structure: Structure) -> list[float]:
    """The nearest point with a stable or integrating denominator, scaled so that its largest term is one."""
    largest = max(max(point[:-2]), 1e-9)
    den = [max(c / largest, 1e-4) for c in point[:-3]] + [max(point[-3] / largest, 0.0)]
    if structure.integrator or den[-1] < 1e-7:
        den[-1] = 0.0
    fastest = _FASTEST_LAG * series.interval
    for k in range(len(den) - 2, -1, -1):
        den[k] = max(den[k], fastest * den[k + 1] * (1 if k == 0 else 2))
    if len(den) > 2:
        den[-2] = max(den[-2], 0.02 * sqrt(den[-3] * den[-1]))
    if len(den) == 4:
        den[2] = max(den[2], 1.05 * den[0] * den[3] / den[1])  # Routh and Hurwitz
    if structure.equal_lags:
        den[2] = max(den[2], 1e-4)
        den[1] = 2 * sqrt(den[0] * den[2])
    longest = max(series.duration - series.times[0] - 2 * series.interval, 0.0)
    low, high = (-_MOST_CURVE, _MOST_CURVE) if structure.curve else (0.0, series.duration)
    extra = clamp(point[-1], low, high)
    return den + [clamp(point[-2], 0.0, longest), extra]
