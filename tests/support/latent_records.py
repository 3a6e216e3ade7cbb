"""Open-loop records of linear plants for dynamic PLS, simulated by SciPy."""

import numpy as np
from scipy.signal import lfilter

# Wood and Berry (1973): gain, time constant and dead time in minutes, with a row for each PV.
WOOD_BERRY = np.array([[(12.8, 16.7, 1), (-18.9, 21.0, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]])


def respond(plant, outputs):
    """The PVs, sampled once a time unit, from rest at zero."""

    def element(gain, lag, delay, output):
        pole = np.exp(-1 / lag)
        return lfilter([0] * (int(delay) + 1) + [gain * (1 - pole)], [1, -pole], output)

    return np.column_stack(
        [sum(element(*e, u) for e, u in zip(row, outputs.T, strict=True)) for row in plant]
    )


def noisy(pvs, rng, ratio=10.0):
    """With white noise at this ratio of signal variance to noise variance."""
    return pvs + rng.normal(size=pvs.shape) * pvs.std(axis=0) / np.sqrt(ratio)


def levels(rng, samples, hold, count=2):
    """Steps to random levels."""
    return np.repeat(rng.uniform(-1, 1, (samples // hold + 1, count)), hold, axis=0)[:samples]


def binary(rng, samples, hold, count=2):
    """A pseudo-random binary signal."""
    return np.sign(levels(rng, samples, hold, count))


def bumps(rng, samples, hold):
    """Each of two outputs in turn goes up, back, down and back."""
    pattern = np.kron(np.eye(2), [[0], [1], [0], [-1]])
    return np.resize(np.repeat(pattern, hold, axis=0), (samples, 2))
