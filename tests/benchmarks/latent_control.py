"""Latent-space designs on the true Wood-Berry column and pH tank, over seeds of noise and moves."""

import numpy as np

from agent.analysis.latent_control import design_control
from tests.support.latent_trials import column_cuts, column_ise, column_models, settled, tank_model, tank_step

SEEDS = range(10)


def main():
    models = [column_models(seed) for seed in SEEDS]
    for settling in (None, 2400.0):
        alone = [column_ise(design_control(m, (-2, 2), settling_time=settling), False) for m, _ in models]
        print(f"Wood-Berry, settling time {settling}: median ISE of feedback {np.median(alone, 0).round(1)}")
        cuts = 100 * np.array([column_cuts(*pair, settling) for pair in models])
        for k, kind in enumerate(("static", "dynamic")):
            median, least = np.median(cuts[:, k], axis=0).round(1), cuts[:, k].min(axis=0).round(1)
            print(f"  {kind} feedforward: % cut in ISE, median {median}, least {least}")
    for inner in ("hammerstein", "arx"):
        models = [tank_model(seed, inner) for seed in SEEDS]
        for settling in (300.0, 60.0):
            minutes = [float(settled(tank_step(model, settling))) for model in models]
            print(f"pH +1.5, {inner}, designed for {settling} s: minutes to settle (40 is never) {minutes}")


if __name__ == "__main__":
    main()
