"""Recordings of a known plant, 2 exp(-5 s) / (20 s + 1), sampled exactly every second."""

import numpy as np
from scipy.signal import lfilter

GAIN, LAG, DELAY = 2.0, 20.0, 5
POLE = np.exp(-1 / LAG)
NUM, DEN = np.array([0.0] * (DELAY + 1) + [GAIN * (1 - POLE)]), np.array([1, -POLE])


def steps(count, hold, seed, levels=None):
    """A signal that takes a new random level every `hold` samples."""
    random = np.random.default_rng(seed)
    size = count // hold + 1
    return np.repeat(random.choice(levels, size) if levels else random.normal(0, 5, size), hold)[:count]


def open_loop(moves, noise=0.05, seed=0):
    """Time, output and PV."""
    pv = 60 + lfilter(NUM, DEN, moves) + np.random.default_rng(seed).normal(0, noise, len(moves))
    return np.arange(len(moves), dtype=float), 40.0 + moves, pv


def closed_loop(setpoint, load, noise=0.05, seed=0, gain=0.8):
    """Time, output, PV and setpoint under a PI controller. The load adds to the output."""
    law, integrator = gain * np.array([1 + 1 / LAG, -1]), [1, -1]
    add = np.polynomial.polynomial.polyadd
    closed = add(np.convolve(DEN, integrator), np.convolve(NUM, law))
    outside = lfilter(NUM, DEN, load) + np.random.default_rng(seed).normal(0, noise, len(load))
    output = lfilter(np.convolve(law, DEN), closed, setpoint - outside)
    pv = lfilter(NUM, DEN, output) + outside
    return np.arange(len(load), dtype=float), 40 + output, 60 + pv, 60.0 + setpoint


def parameters(result):
    """Gain, the sum of the lags, and dead time."""
    model = result["model"]
    return [model["gain"], model["den"][-2] / (model["den"][-1] or 1e-9), model["delay"]]
