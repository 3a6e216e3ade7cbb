"""Dynamic PLS on the Wood-Berry column, beside the unrefined algorithm and a least-squares ARX model.

Run with `python -m tests.benchmarks.latent_fit [SEEDS]`.
"""

import sys
import time
from dataclasses import replace

import numpy as np

from agent.analysis.latent import fit_latent
from agent.analysis.latent.refine import Data
from agent.analysis.latent.starts import by_pls
from tests.support import ph_tank
from tests.support.latent_records import WOOD_BERRY, binary, bumps, levels, noisy, respond

SIGNALS = [
    (levels, 1500, 60),
    (levels, 500, 30),
    (binary, 2000, 5),
    (binary, 1000, 20),
    (binary, 300, 10),
    (bumps, 800, 100),
    (bumps, 400, 50),
]


def plain_gain(x, y):
    xs, ys = ((z - z.mean(axis=0)) / z.std(axis=0) for z in (x, y))
    components = by_pls(Data(xs.T, ys.T, np.ones(len(x), dtype=bool)), 2)
    return sum(np.outer(c.q * y.std(axis=0), c.r / x.std(axis=0)) for c in components)


def arx_gain(x, y, order=12):
    rows = []
    for pv in y.T:
        past = [np.column_stack([pv, x])[order - lag : -lag] for lag in range(1, order + 1)]
        fitted = np.linalg.lstsq(np.column_stack([*past, np.ones(len(x) - order)]), pv[order:], rcond=None)[0]
        sums = fitted[:-1].reshape(order, -1).sum(axis=0)
        rows.append(sums[1:] / (1 - sums[0]))
    return np.array(rows)


def tank(seeds):
    fresh, truth = ph_tank.record(seed=1000, snr=None)
    for inner in ("auto", "arx"):
        models = [fit_latent(*ph_tank.record(seed), ph_tank.SAMPLE_TIME, inner) for seed in range(seeds)]
        fits = [
            100 * (1 - np.sqrt(((m.simulate(fresh) - truth)[40:] ** 2).mean(axis=0)) / truth.std(axis=0))
            for m in models
        ]
        curved = sum(any(part.polynomial is not None for part in m.inner) for m in models)
        print(
            f"pH tank, {inner}: {curved} curved; median fit of level and pH, %:",
            np.median(fits, axis=0).round(),
        )


def main(seeds):
    print("Median error of the worst gain, %: model, control components, plain PLS, ARX; then CPU seconds")
    for signal, samples, hold in SIGNALS:
        rows = []
        for seed in range(seeds):
            rng = np.random.default_rng(seed)
            x = signal(rng, samples, hold)
            y = noisy(respond(WOOD_BERRY, x), rng)
            start = time.process_time()
            model = fit_latent(x, y, 60.0)
            spent = time.process_time() - start
            gains = model.gain(), replace(model, refined=None).gain(), plain_gain(x, y), arx_gain(x, y)
            rows.append([100 * np.abs(gain / WOOD_BERRY[..., 0] - 1).max() for gain in gains] + [spent])
        print(
            f"{signal.__name__:7}{samples:5} samples, hold {hold:3}:",
            np.median(rows, axis=0).round(1),
            flush=True,
        )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 15
    main(count)
    tank(count)
