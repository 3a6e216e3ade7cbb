"""The bump test beside the relay test, on the same plants with the same noise.

    OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.tuner_bump [--seed N] [--condition noisy] [--room 0.3]

The figures are those of tests.benchmarks.tuner.
"""

import argparse

from agent.core import Autotuner

from .tuner import show, timed
from .tuner_plants import SETS
from .tuner_trial import CONDITIONS, Trial

METHODS = ("bump", "nomad")


def outcome(trial, method, room):
    trial.settings["y_limit"] *= room
    return timed(trial, trial.run(Autotuner(**trial.settings, method=method)).result)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--condition", choices=CONDITIONS, action="append")
    parser.add_argument("--method", choices=METHODS, action="append")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every n-th plant")
    parser.add_argument("--room", type=float, default=1.0, help="scale the PV limit by this")
    options = parser.parse_args()
    plants = list(SETS["batch"].items())[:: options.every]
    for condition in options.condition or ("noisy", "drifting"):
        for method in options.method or METHODS:
            trials = (Trial(name, plant, CONDITIONS[condition], options.seed) for name, plant in plants)
            outcomes = [outcome(trial, method, options.room) for trial in trials]
            show(f"{method}, {condition}", outcomes)
            print("".join(f"{o}\n" for o in outcomes if o.weak), end="", flush=True)


if __name__ == "__main__":
    main()
