"""What an engineer would write with SciPy: least squares from 30 random starts, then SLSQP.

Half the starts fit a first-order model and half a second-order one, both with delay and initial state.
Responses are in closed form over all samples and moves at once. Gain, offset and initial state are solved
linearly (variable projection), which leaves least_squares only the delay and the poles.
"""

import numpy as np
from scipy.optimize import least_squares

from tests.support.process import Transfer, optimal_pid

STARTS = 30


class Record:
    """A test's record, with its duration as the unit of time. x is (delay, log of each den coefficient)."""

    def __init__(self, record):
        self.duration = record["t"][-1]
        self.t = np.array(record["t"]) / self.duration
        self.scale = np.std(record["y"])
        self.y = (record["y"] - np.mean(record["y"])) / self.scale
        times, levels = np.transpose(record["moves"])
        self.ages = self.t[:, None] - times / self.duration
        self.steps = np.diff(levels, prepend=record["u0"])
        self.least_delay = record["sample_time"] / self.duration / 10

    def columns(self, x):
        """The response of 1 / den(s) to the moves, the free responses, and a constant."""
        ages = np.maximum(self.ages - x[0], 0)
        if len(x) == 2:
            pole = -np.exp(x[1])
            forced, free = np.expm1(pole * ages) / pole, [np.exp(pole * self.t)]
        else:
            half, product = np.exp(x[1]) / 2, np.exp(x[2])
            p = -half - np.emath.sqrt(half * half - product or 1e-12)
            q = product / p
            forced = (np.expm1(p * ages) / p - np.expm1(q * ages) / q) / (p - q)
            first, second = np.exp(p * self.t), np.exp(q * self.t)
            free = [first + second, (first - second) / (p - q)]
        return np.column_stack([forced @ self.steps, *free, np.ones_like(self.t)]).real

    def solve(self, x):
        columns = self.columns(x)
        weights = np.linalg.lstsq(columns, self.y, rcond=None)[0]
        return columns @ weights - self.y, weights[0]

    def fit(self, order, rng):
        rates = rng.uniform(np.log(0.3), np.log(100), order)
        poles = rates if order == 1 else [np.logaddexp(*rates), rates.sum()]
        return least_squares(
            lambda x: self.solve(x)[0],
            [rng.uniform(self.least_delay, 0.25), *poles],
            bounds=([self.least_delay, *[-7] * order], [0.5, 8, 16][: order + 1]),
            ftol=1e-5,
            xtol=1e-5,
            max_nfev=50,
        )

    def model(self, x):
        den = np.exp([0, *x[1:]]) / self.duration ** np.arange(len(x))
        gain = self.solve(x)[1] * self.scale / self.duration ** (len(x) - 1)
        return Transfer((gain,), tuple(den), x[0] * self.duration)


def tune(record):
    """A result like the library's. The order is chosen by the Bayesian information criterion."""
    if record["failure"]:
        return {"ok": False, "reason": record["failure"]["reason"]}
    data, rng = Record(record), np.random.default_rng(0)
    fits = [data.fit(1 + k % 2, rng) for k in range(STARTS)]
    count = len(data.t)
    best = min(fits, key=lambda fit: count * np.log(fit.cost) + 2 * len(fit.x) * np.log(count))
    model = data.model(best.x)
    pid = optimal_pid(model, start=[0.2, 0.03, 0.1])[0] or optimal_pid(model)[0]
    return {"ok": True, "pid": pid} if pid else {"ok": False, "reason": "no_design"}
