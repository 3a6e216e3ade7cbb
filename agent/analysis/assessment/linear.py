"""Discrete linear systems: their responses, and the Riccati and Lyapunov equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LONGEST_HORIZON = 2**50  # samples


@dataclass(frozen=True)
class System:
    """x[k+1] = a x[k] + b u[k], y[k] = c x[k]. Signals have a row for each sample."""

    a: Array
    b: Array
    c: Array

    @property
    def order(self) -> int:
        return len(self.a)

    @property
    def radius(self) -> float:
        """The largest magnitude of a pole: below one if the system is stable."""
        return float(abs(np.linalg.eigvals(self.a)).max())

    def free(self, count: int) -> Array:
        """c a^k for k below `count`, by doubling: (sample, output, state)."""
        rows, power, size = self.c, self.a, len(self.c)
        while len(rows) < count * size:
            rows = np.vstack([rows, rows[: count * size - len(rows)] @ power])
            power = power @ power
        return rows.reshape(count, size, -1)

    def respond(self, inputs: Array) -> Array:
        """The outputs from rest, by convolution with the impulse response."""
        count = len(inputs)
        length = 1 << (2 * count).bit_length()
        pulses = np.fft.rfft(self.free(count) @ self.b, length, axis=0)
        spectrum = np.einsum("kij,kj->ki", pulses, np.fft.rfft(inputs, length, axis=0))
        return np.vstack([np.zeros(len(self.c)), np.fft.irfft(spectrum, length, axis=0)[: count - 1]])

    def at(self, angles: Array) -> Array:
        """The frequency response at these radians per sample: (frequency, output, input)."""
        pencil = np.exp(1j * angles)[:, None, None] * np.eye(self.order) - self.a
        return np.asarray(self.c @ np.linalg.solve(pencil, self.b[None]))


def regress(causes: Array, effects: Array) -> Array:
    """Least squares, and the smallest answer if there are several."""
    return np.linalg.lstsq(causes, effects, rcond=None)[0]


def lyapunov(a: Array, q: Array) -> Array:
    """p = q + a' p a, by Smith's doubling. LinAlgError unless a is stable."""
    p, horizon = q, 1
    while _unfinished(a, horizon := 2 * horizon):
        p, a = p + a.T @ p @ a, a @ a
    return np.asarray((p + p.T) / 2)


def riccati(a: Array, b: Array, q: Array, r: Array) -> Array:
    """The stabilising p = q + a' p a - a' p b (r + b' p b)^-1 b' p a, or LinAlgError if there is none.

    By structure-preserving doubling (Anderson 1978), which allows the singular a of a dead time.
    """
    g, p, horizon = b @ np.linalg.solve(r, b.T), q, 1
    while _unfinished(a, horizon := 2 * horizon):
        ahead, spread = np.hsplit(np.linalg.solve(np.eye(len(a)) + g @ p, np.hstack([a, g])), 2)
        a, g, p = a @ ahead, g + a @ spread @ a.T, p + a.T @ p @ ahead
    return np.asarray((p + p.T) / 2)


def _unfinished(transition: Array, horizon: int) -> bool:
    """Whether anything is left of a state after the horizon. LinAlgError if it will never die out."""
    size = abs(transition).max()
    if not size < 1e30 or horizon > LONGEST_HORIZON:
        raise np.linalg.LinAlgError("the equation has no stable solution")
    return bool(size > 1e-10)
