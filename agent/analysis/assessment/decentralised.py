"""Costs of single-loop PIDs on a known model, over an infinite horizon (Pannocchia and Scali 2007, 2.5).

The law is the paper's: u = kp e + ki sum(e) + kd (e - last e), with a gain of each kind for each loop.
"""

import numpy as np

from .benchmark import steady_state
from .linear import Array, System, lyapunov


def closed_loop(plant: System, gains: Array) -> System:
    """From a change of setpoints to the errors and the outputs' moves. The rows of `gains` are kp, ki, kd.

    The state is the plant's, the last outputs and the last two errors, each less its final value.
    """
    order, size = plant.b.shape
    kp, ki, kd = map(np.diag, gains)
    _, output, last, older = np.split(np.eye(order + 3 * size), order + size * np.arange(3))
    error = np.pad(-plant.c, ((0, 0), (0, 3 * size)))
    move = (kp + ki + kd) @ error - (kp + 2 * kd) @ last + kd @ older
    state = np.pad(plant.a, ((0, 0), (0, 3 * size))) + plant.b @ (output + move)
    start = np.pad(-steady_state(plant), ((0, 2 * size), (0, 0)))
    return System(np.vstack([state, output + move, error, last]), start, np.vstack([error, move]))


def step_costs(plant: System, gains: Array, weight: float) -> Array:
    """The cost of a unit step in each setpoint; infinite if the closed loop is unstable."""
    loop = closed_loop(plant, gains)
    weights = np.repeat([1.0, weight], len(plant.c))
    try:
        return np.diag(loop.b.T @ lyapunov(loop.a, loop.c.T * weights @ loop.c) @ loop.b)
    except np.linalg.LinAlgError:
        return np.full(len(plant.c), np.inf)
