"""Write column.csv: a simulated open-loop test of a distillation column, for `relaytune latent`.

The plant is that of Wood and Berry (1973), sampled each minute. Reflux and steam are stepped first, and then
the feed's flow and composition.
"""

import numpy as np

# Gain, time constant and dead time (minutes) from reflux, steam, feed flow and feed composition.
PLANT = [
    [(12.8, 16.7, 1), (-18.9, 21, 3), (3.8, 14.9, 8.1), (0.22, 22.8, 7.7)],
    [(6.6, 10.9, 7), (-19.4, 14.4, 3), (4.9, 13.2, 3.4), (0.14, 12.1, 9.2)],
]
STEPS = [0.06, 0.06, 0.3, 5.0]
REST = [1.95, 1.71, 2.45, 46.5, 94.0, 5.0]
MINUTES, NOISE = 1200, 0.1


def respond(signal, gain, lag, delay):
    step = -gain * np.expm1(-np.maximum(np.arange(MINUTES) - delay, 0) / lag)
    return np.convolve(np.diff(signal, prepend=0), step)[:MINUTES]


rng = np.random.default_rng(1)
inputs = np.array([size * np.repeat(rng.uniform(-1, 1, 30), MINUTES // 30) for size in STEPS])
inputs[:, :40] = inputs[:2, MINUTES // 2 :] = inputs[2:, : MINUTES // 2] = 0
pvs = np.array([sum(respond(u, *path) for u, path in zip(inputs, row, strict=True)) for row in PLANT])
rows = np.vstack([inputs, pvs + rng.normal(0, NOISE, pvs.shape)]).T + REST
np.savetxt(
    "column.csv",
    np.column_stack([60 * np.arange(MINUTES), rows]),
    fmt="%.6g",
    delimiter=",",
    header="time,reflux,steam,feed,composition,top,bottom",
    comments="",
)
