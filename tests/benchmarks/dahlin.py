"""The Dahlin tuner's speed, and its accuracy on Zhang's table 3.1, beside least squares in SciPy."""

import time

import numpy as np
from scipy.optimize import least_squares

from agent.analysis.dahlin import tune_zones
from agent.analysis.dahlin.identify import identify
from agent.analysis.dahlin.zones import read_zones
from agent.core.refusal import RefusalError
from tests.support.zones import bump, displayed, step, table_3_1

SEEDS = 200


def plain_fit(t, y, start, display_filter=1.0):
    """Gain, delay and lag by unweighted least squares, started at the truth."""

    def misfit(p):
        rest = y - displayed(step(t, t[20], *p), display_filter)
        return rest - rest.mean()

    return least_squares(misfit, start, bounds=(0, np.inf)).x


def speed():
    t, u, y = bump(zones=300)
    jobs = {
        "tune_zones": lambda: tune_zones(t, u, y)["alpha"],
        "tune_zones, robust": lambda: tune_zones(t, u, y, robust=True)["alpha"],
        "baseline, only a fit of each zone": lambda: [plain_fit(t, zone, (30, 60, 120)) for zone in y.T],
    }
    for name, job in jobs.items():
        wall, cpu = time.perf_counter(), time.process_time()
        job()
        print(f"300 zones, {name}: {time.perf_counter() - wall:.2f} s, {time.process_time() - cpu:.2f} s CPU")


def accuracy(zones, sigma):
    ours, plain, truth = [], [], np.array([1.0, 4, 10])
    for seed in range(SEEDS):
        t, u, y = table_3_1(seed, zones, sigma)
        plain.append(plain_fit(t, y.mean(1), truth, 0.7))
        try:
            model = identify(read_zones(t, u, y), 0.7, integrating=False).model
        except RefusalError:
            continue
        ours.append([model.gain, model.delay, 1 / model.den[1]])
    for name, found in (("identify", ours), ("baseline", plain)):
        errors = 100 * (np.array(found) / truth - 1)
        print(
            f"{zones} zones, sigma {sigma:.2g}, {name}, {len(found)} fits: gain, delay, lag: mean error "
            f"{errors.mean(0).round(1)}%, mean absolute error {abs(errors).mean(0).round(1)}%"
        )


if __name__ == "__main__":
    speed()
    accuracy(1, 0.3 / 12**0.5)
    accuracy(68, 0.3 / 12**0.5)
    accuracy(1, 0.3)
