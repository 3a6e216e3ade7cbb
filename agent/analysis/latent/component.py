"""One component while it is being fitted, in parameters that keep its inner model stable."""

from dataclasses import dataclass, field, replace

import numpy as np

from agent.analysis.arrays import Array, Complex
from agent.analysis.linear.filters import Filter, transform

NUDGE = 1e-5


@dataclass(frozen=True)
class Component:
    """The scaled PVs get q G f(r . x), where G has unit gain.

    `shape` holds the dead time in samples and the log of the time constant; for second order, also the
    log of the damping ratio; and, with a zero, also the lead over the time constant. `curve` holds the
    coefficients of t^2, t^3, ... in f. `before` is f before the record began. A component with a `pv`
    keeps its r and acts on that PV alone.
    """

    r: Array
    q: Array
    shape: Array
    curve: Array = field(default_factory=lambda: np.zeros(0))
    before: float = 0.0
    pv: int | None = None

    @property
    def polynomial(self) -> Array:
        return np.concatenate([self.curve[::-1], [1.0, 0.0]])

    def response(self, x: Array) -> Array:
        """The output score for scaled outputs x, which have a row for each direction."""
        z = transform(x.shape[1])
        drive = np.polyval(self.polynomial, self.r @ x) - self.before
        return z.back(z.forward(drive) * z.response(coefficients(self.shape))) + self.before

    def sensitivities(self, x: Array) -> tuple[Array, Array]:
        """The Jacobian in factors: a parameter moves the PVs by its signal times its direction.

        The parameters are, in order: curve, r, before, shape, q.
        """
        z, t = transform(x.shape[1]), self.r @ x
        slope = np.polyval(np.polyder(self.polynomial), t) * (self.pv is None)
        drive = np.polyval(self.polynomial, t) - self.before
        powers = np.vander(t, len(self.curve) + 2, increasing=True).T[2:]
        spectra = z.forward(np.vstack([powers, slope * x, -np.ones_like(t), drive]))
        dynamics = z.response(coefficients(self.shape))
        nudged: list[Complex] = [
            (z.response(coefficients(self.shape + step)) - dynamics) / NUDGE * spectra[-1]
            for step in NUDGE * np.eye(len(self.shape))
        ]
        signals = z.back(np.vstack([spectra[:-1] * dynamics, *nudged, spectra[-1] * dynamics]))
        signals[len(self.curve) + len(self.r)] += 1.0
        free = np.diag([float(self.pv in (None, pv)) for pv in range(len(self.q))])
        return (
            np.vstack([signals[:-1], np.tile(signals[-1] + self.before, (len(free), 1))]),
            np.vstack([np.tile(self.q, (len(signals) - 1, 1)), free]),
        )

    def moved(self, step: Array, samples: int) -> "Component":
        """The component after a step in its parameters, kept to what a record of this length can show."""
        curve, r, before, shape, q = np.split(
            step, np.cumsum([len(self.curve), len(self.r), 1, len(self.shape)])
        )
        low, high = [0.0, -2.0, -2.5, -20.0], [samples / 3, np.log(3.0 * samples), 3.0, 20.0]
        return replace(
            self,
            r=self.r + r,
            q=self.q + q,
            shape=np.clip(self.shape + shape, low[: len(shape)], high[: len(shape)]),
            curve=self.curve + curve,
            before=self.before + float(before[0]),
        )

    @property
    def size(self) -> int:
        return len(self.curve) + len(self.r) + 1 + len(self.shape) + len(self.q)


def coefficients(shape: Array) -> Filter:
    """The filter of a shape. A fraction of a sample is shared between two taps of B."""
    whole, fraction = divmod(float(shape[0]), 1.0)
    lag, b = np.exp(shape[1]), np.array([1.0 - fraction, fraction])
    if len(shape) == 2:
        a = np.array([1.0, -np.exp(-1.0 / lag)])
    else:
        damping = np.exp(shape[2])
        poles = np.exp((-damping + np.array([1, -1]) * np.sqrt(complex(damping**2 - 1))) / lag)
        a = np.array([1.0, -poles.sum().real, poles.prod().real])
    if len(shape) == 4:
        b = np.convolve(b, [1.0 + shape[3] * lag, -shape[3] * lag])
    return Filter(b * a.sum(), a, int(whole) + 1)


def time_constant(shape: Array) -> float:
    """The slowest time constant, in samples."""
    return coefficients(shape).lag
