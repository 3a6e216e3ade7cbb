"""The optimal multivariable controller, which a group is judged by (Pannocchia and Scali 2007, 2.3)."""

import numpy as np

from agent.analysis.arrays import Array
from agent.analysis.linear.state_space import System, close_loop, lyapunov, riccati


class Benchmark:
    """The LQR for the sum of error^2 + weight * (move of the output)^2. LinAlgError if there is none.

    Its state is the plant's state and the last output, each less its value at the new setpoint.
    """

    def __init__(self, plant: System, weight: float) -> None:
        self.weight, self._target = weight, steady_state(plant)
        pv, output, move = np.split(np.eye(3 * len(plant.c)), 3)
        moved = close_loop(plant, output + move, output + move, pv)  # from the outputs' moves to the PVs
        a, b, c, r = moved.a, moved.b, moved.c, weight * np.eye(len(pv))
        self._cost = riccati(a, b, c.T @ c, r)
        gain = -np.asarray(np.linalg.solve(r + b.T @ self._cost @ b, b.T @ self._cost @ a), float)
        loop = close_loop(System(a, b, np.eye(len(a))), np.zeros((0, len(a))), gain, np.vstack([-c, gain]))
        self._loop = System(loop.a, -self._target, loop.c)  # from a change of setpoints to errors and moves

    def step_costs(self) -> Array:
        """The cost of a unit step in each setpoint, over an infinite horizon."""
        return np.diag(self._target.T @ self._cost @ self._target)

    def costs(self, setpoints: Array) -> Array:
        """Each loop's cost at each sample under state feedback, from rest at the first setpoints."""
        changes = np.diff(setpoints, axis=0, append=setpoints[-1:])
        errors, moves = np.hsplit(self._loop.respond(changes), 2)
        return np.asarray(errors**2 + self.weight * moves**2)

    def noise_costs(self, observer: Array, innovations: Array) -> Array:
        """What output feedback adds to each loop's cost at each sample, on average.

        The state then comes from a Kalman predictor with the gain `observer`. Its innovations are white, with
        the covariance given, and independent of the setpoints, so the two costs add.
        """
        entry = np.vstack([observer, np.zeros_like(innovations)])
        states = lyapunov(self._loop.a.T, entry @ innovations @ entry.T)
        errors, moves = np.split(np.diag(self._loop.c @ states @ self._loop.c.T), 2)
        return np.asarray(errors + np.diag(innovations) + self.weight * moves)


def steady_state(plant: System) -> Array:
    """The state above the outputs that hold each PV at one and the others at zero: a column for each PV."""
    order, size = plant.b.shape
    balance = np.block([[np.eye(order) - plant.a, -plant.b], [plant.c, np.zeros((size, size))]])
    return np.linalg.solve(balance, np.eye(order + size)[:, order:])
