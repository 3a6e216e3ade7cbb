"""Simulated control loops in routine operation, each built with one known fault or none."""

import numpy as np

KINDS = {
    "healthy": "fine",
    "tight": "retune",
    "sluggish": "retune",
    "sticking": "service_valve",
    "outside": "look_upstream",
}


def simulate(kind, integrating, seed, count=4000):
    """t, PV, output and setpoint of a PI loop on a random plant, one sample a second, and its dead time."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind), integrating])
    delay = int(rng.integers(2, 12))
    lag = delay * 10 ** rng.uniform(-0.3, 0.9)
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.4, 0.4) / (8 * delay if integrating else 1)
    if integrating:
        lag = rng.uniform(0.1, 0.8) * delay
    pole, late = np.exp(-1 / lag), delay + 0.5 + integrating * lag
    slope = gain if integrating else gain / lag
    kp = 1 / (slope * late * rng.uniform(2, 3.2))  # SIMC, from tight to smooth
    ti = 4 / (kp * slope) if integrating else min(lag, 4 / (kp * slope))

    w = np.linspace(0.002, 2, 4000)
    z = np.exp(1j * w)
    plant = gain * (1 - pole) / (z - pole) * z**-delay / ((1 - 1 / z) if integrating else 1)
    loop = plant * kp * (1 + 1 / (ti * (1 - 1 / z)))
    critical = np.argmax((np.unwrap(np.angle(loop)) < -np.pi) & (w > 0.5 / late))
    if kind == "tight":  # from ringing to unstable
        kp *= rng.choice([rng.uniform(0.85, 0.97), rng.uniform(1.03, 1.3)], p=[0.7, 0.3]) / abs(
            loop[critical]
        )
    if kind == "sluggish":
        kp, ti = kp / rng.uniform(1.5, 3), ti * rng.uniform(4, 8)
    band = rng.uniform(1, 5) * (kind == "sticking")
    jump = band * rng.uniform(0.4, 1)

    t = np.arange(count, dtype=float)
    steps = rng.choice([-1, 1], count) * rng.uniform(2, 5, count) * (t % 900 == 150)
    load = np.cumsum(rng.normal(0, 0.01, count)) + np.cumsum(steps) * (
        kind in ("healthy", "sluggish") or seed % 3 == 0
    )
    size = abs(gain) * (8 * delay if integrating else 1)
    sensor = rng.normal(0, size * 10 ** rng.uniform(-2.2, -1.3), count)
    if kind == "outside":
        sensor += (
            size
            * rng.uniform(0.5, 2)
            * np.sin(t * w[critical] * 10 ** rng.uniform(-0.7, 0) + rng.uniform(0, 6))
        )
    if kind == "tight":
        load += rng.normal(0, 0.5, count)
    setpoint = np.where((t > rng.uniform(0, 3 * count)), size * 2, 0.0) + size * band / 3

    pv, output, line = np.zeros(count), np.zeros(count), [0.0] * delay
    state = level = integral = valve = 0.0
    for k in range(count):
        pv[k] = (level if integrating else state) + sensor[k]
        error = setpoint[k] - pv[k]
        integral = min(max(integral + kp * error / ti, -50), 50)
        output[k] = u = min(max(kp * error + integral, -50), 50)
        if abs(u - valve) > band:  # stick and slip, after He, Wang, Pottmann and Qin (2007)
            valve = u - np.sign(u - valve) * (band - jump)
        line.append(valve + load[k])
        state = pole * state + (1 - pole) * gain * line.pop(0)
        level += state
    return t, 100 + pv, 50 + output, 100 + setpoint, delay
