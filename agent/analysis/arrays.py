"""The kinds of array that the methods pass around, plain least squares, and even samples from uneven ones."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def least_squares(causes: ArrayLike, effects: ArrayLike) -> Array:
    """The weights of the columns of `causes`, and the smallest answer if there are several."""
    return np.asarray(np.linalg.lstsq(np.asarray(causes), np.asarray(effects), rcond=None)[0])


def residual(causes: Array, effects: Array) -> Array:
    """What least squares leaves of the effects."""
    return np.asarray(effects - causes @ least_squares(causes, effects))


def held(signals: Array) -> Array:
    """Down each column, each NaN replaced by the value before it, or at the start by the first known one."""
    known = np.isfinite(signals)
    rows = np.where(known, np.indices(signals.shape)[0], known.argmax(0))
    return np.take_along_axis(signals, np.maximum.accumulate(rows), 0)


def usual_interval(t: Array) -> float:
    """The mean time between samples, gaps and repeated times apart."""
    steps = np.diff(t)[np.diff(t) > 0]
    usual = np.quantile(steps, 0.5, method="lower")
    return float(steps[abs(steps - usual) < usual / 2].mean())


def resampled(t: Array, signal: Array, known: Mask, interval: float, hold: bool) -> Array:
    """The signal every `interval` from the first time. Its `known` values are held, or else interpolated."""
    grid = t[0] + interval * np.arange(round((t[-1] - t[0]) / interval) + 1)
    latest = np.maximum(np.searchsorted(t[known], grid + interval / 2) - 1, 0)
    return np.asarray(signal[known][latest] if hold else np.interp(grid, t[known], signal[known]))
