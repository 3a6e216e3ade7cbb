"""Bump tests and closed loops of independent zones, from closed forms and SciPy."""

import numpy as np
from scipy.signal import lfilter


def drift(rng, shape, c=(1, -0.75), sigma=1.0):
    """An integrated moving average that began before the recording did."""
    e = rng.normal(0, sigma, (shape[0] + 20, shape[1]))
    return lfilter(c, [1, -1], e, axis=0)[20:]


def step(t, at, gain=1.0, delay=60.0, lag=120.0):
    """The response to a unit step, which is a ramp if the lag is None."""
    since = np.maximum(t - at - delay, 0)
    return gain * (since if lag is None else 1 - np.exp(-since / lag))


def displayed(y, factor):
    return y[0] + lfilter([factor], [1, factor - 1], y - y[0], axis=0)


def bump(seed=0, zones=40, scans=100, size=30.0, c=(1, -0.75), sigma=1.0, **plant):
    """Zhang's Example 2 unless told otherwise, with a different baseline in each zone."""
    rng = np.random.default_rng(seed)
    t = 30.0 * np.arange(scans)
    y = size * step(t, t[20], **plant)[:, None] + drift(rng, (scans, zones), c, sigma)
    return t, 40 + size * (t >= t[20]), y + rng.normal(100, 20, zones)


def table_3_1(seed, zones=1, sigma=0.3 / 12**0.5):
    """Gain 1, delay 4 and lag 10 behind a display filter of 0.7. By default the noise spans 0.3."""
    t = np.arange(100.0)
    noise = np.random.default_rng(seed).uniform(-1, 1, (120, zones)) * sigma * 3**0.5
    return t, 1.0 * (t >= 20), step_displayed(t) + displayed(noise, 0.7)[20:]


def step_displayed(t):
    return displayed(step(t, 20, 1, 4, 10), 0.7)[:, None]


def run_loop(d, scan, plant, alpha, beta, own=None):
    """Outputs and PVs under the disturbance d, scan by scan. Models are (gain, delay, lag or None)."""
    gain, delay, lag = own or plant
    if lag is not None and own is None and beta < 1:
        lag -= scan / np.log(1 - beta)
    tau = 1.0 if lag is None else np.exp(-scan / lag)
    kc, wait = (1 - alpha) / (gain * (scan if lag is None else 1 - tau)), round(delay / scan)
    pole, reach = 1.0 if plant[2] is None else np.exp(-scan / plant[2]), int(plant[1] / scan) + 3
    pulse = lfilter([1, -1 - pole, pole], [1], step(scan * np.arange(reach), 0, *plant))
    u, y = np.zeros((len(d) + 50, d.shape[1])), np.zeros_like(d)
    x = error = np.zeros(d.shape[1])
    for k in range(len(d)):
        x = pole * x + pulse[1:] @ u[k - np.arange(1, reach)]
        y[k] = x + d[k]
        last, error = error, (1 - beta) * error - beta * y[k]
        u[k] = alpha * u[k - 1] + (1 - alpha) * u[k - wait - 1] + kc * (error - tau * last)
    return u[: len(d)], y
