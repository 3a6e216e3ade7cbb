"""The dynamics from one output to one PV, apart from the gain."""

from dataclasses import dataclass, replace
from math import exp, log, sqrt

import numpy as np

from agent.analysis.multifit.signals import Row

_MOST_DAMPING = 300.0


@dataclass(frozen=True)
class Pair:
    """`point` is the delay, minus the log of the lags' sum, and for two lags the log of their damping."""

    point: tuple[float, ...]
    integrating: bool = False
    least_damping: float = 0.2

    @classmethod
    def of(cls, delay: float, *lags: float, integrating: bool = False) -> "Pair":
        if len(lags) < 2:
            return cls((delay, *(-log(lag) for lag in lags)), integrating)
        mean = sqrt(lags[0] * lags[1])
        return cls((delay, -log(sum(lags)), log(sum(lags) / 2 / mean)))

    @property
    def delay(self) -> float:
        return self.point[0]

    @property
    def den(self) -> list[float]:
        terms = [exp(value) for value in self.point[1:]]
        if len(terms) == 2:
            rate, damping = terms
            terms = [4 * damping**2 * rate, (2 * damping * rate) ** 2]
        return [1.0, *terms] + [0.0] * self.integrating

    @property
    def lags(self) -> list[float]:
        """The time constants in seconds, longest first; an integrator has none."""
        return sorted((1 / abs(rate) for rate in rates_of(self.den) if rate), reverse=True)

    @property
    def rings(self) -> bool:
        """Whether its damping is below a half."""
        return len(self.point) == 3 and self.point[2] < log(0.5)

    def damped(self) -> "Pair":
        """The pair with real poles, from now on, and the same natural frequency."""
        if len(self.point) < 3 or self.point[2] >= 0:
            return replace(self, least_damping=1.0)
        return Pair((self.delay, self.point[1] + self.point[2], 0.0), least_damping=1.0)

    def moved(self, point: "np.typing.ArrayLike") -> "Pair":
        return replace(self, point=tuple(np.asarray(point).tolist()))

    def bounds(self, row: Row) -> list[tuple[float, float]]:
        rate = (-log(2 * row.duration), log(20 / row.interval))
        return [(0.0, row.duration / 4), rate, (log(self.least_damping), log(_MOST_DAMPING))][
            : len(self.point)
        ]

    def units(self, row: Row) -> list[float]:
        """A large change in each parameter."""
        return [10 * row.interval + self.delay, 1.0, 1.0][: len(self.point)]


def rates_of(den: list[float]) -> list[complex]:
    """Minus the roots of a monic polynomial of order one or two. A double root is split by a hair."""
    if len(den) == 2:
        return [den[1]]
    half = den[1] / 2
    gap = half * half - den[2]
    root = max(sqrt(abs(gap)), 1e-4 * half)
    if gap < 0:
        return [complex(half, root), complex(half, -root)]
    return [den[2] / (half + root), half + root]
