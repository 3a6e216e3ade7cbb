"""The tuner's robustness, performance and speed on true plants, beside a SciPy baseline on the same records.

    OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.tuner [--seed N] [--condition noisy] [--set batch]

ms is max(Ms, Mt) on the true plant, where the design asks for 1.4. iae is the load-step IAE over that of the
best PID for the true plant, and infinite for a refusal. filter is tf over 1 / (5 w180). periods is the time
from the first move to the end, in ultimate periods. over_limit counts tests whose true PV passed y_limit.
Times are processor time. The first run also finds the best PIDs, and keeps their IAE under build/.
"""

import argparse
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from agent.core import Autotuner

from . import tuner_baseline
from .tuner_board import BoardTuner, interpreter
from .tuner_plants import SETS
from .tuner_trial import CONDITIONS, Score, Trial

WEAK_MS, WEAK_IAE = 1.6, 1.5


@dataclass
class Outcome:
    trial: Trial
    score: Score
    seconds: float

    @property
    def weak(self):
        return self.score.ms > WEAK_MS or self.score.iae > WEAK_IAE or self.trial.excursion > 1

    def __str__(self):
        trial, score = self.trial, self.score
        return (
            f"  {trial.name:24} ms {score.ms:5.2f}  iae {score.iae:6.2f}  periods {trial.periods:5.1f}"
            f"  PV/limit {trial.excursion:4.2f}  {score.refusal}"
        )


def timed(trial, tune):
    started = time.process_time()
    result = tune()
    seconds = time.process_time() - started
    return Outcome(trial, trial.judge(result), seconds)


def quantile(values, share):
    return float(np.quantile(values, share, method="higher")) if values else np.nan


def figures(outcomes):
    scores = [outcome.score for outcome in outcomes]
    tuned = [score for score in scores if not score.refusal]
    peaks, errors = [score.ms for score in tuned], [score.iae for score in scores]
    return {
        "plants": len(scores),
        "refused": len(scores) - len(tuned),
        "unstable": peaks.count(np.inf),
        "ms_over_2": sum(peak > 2 for peak in peaks),
        "ms_p50": quantile(peaks, 0.5),
        "ms_p95": quantile(peaks, 0.95),
        "iae_p50": quantile(errors, 0.5),
        "iae_p90": quantile(errors, 0.9),
        "filter_p50": quantile([score.filter for score in tuned], 0.5),
        "periods_p50": quantile([outcome.trial.periods for outcome in outcomes], 0.5),
        "over_limit": sum(outcome.trial.excursion > 1 for outcome in outcomes),
    }


def show(label, outcomes):
    print(f"{label:20}", *(f"{name} {value:.4g}" for name, value in figures(outcomes).items()), sep="  ")


def measure(trials, options):
    """The tuner's outcomes, and pairs of its outcome and the baseline's for the same record."""
    make = partial(BoardTuner, options.micropython) if options.micropython else Autotuner
    outcomes, pairs = [], []
    for k, trial in enumerate(trials):
        tuner = trial.run(make(**trial.settings))
        outcomes.append(timed(trial, tuner.result))
        if options.baseline_every and k % options.baseline_every == 0 and not options.micropython:
            pairs.append((outcomes[-1], timed(trial, partial(tuner_baseline.tune, tuner.record()))))
    return outcomes, pairs


def compare(pairs):
    print("\nOn the records that both were given:")
    sides = dict(zip(("relaytune", "SciPy baseline"), zip(*pairs, strict=True), strict=True))
    for label, outcomes in sides.items():
        show(label, outcomes)
    ours, theirs = (np.median([outcome.seconds for outcome in side]) for side in sides.values())
    print(
        f"median time: result() {ours * 1e3:.0f} ms, SciPy {theirs * 1e3:.0f} ms, ratio {theirs / ours:.1f}"
    )


def parse():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--condition", choices=CONDITIONS, action="append")
    parser.add_argument("--set", choices=SETS, action="append")
    parser.add_argument("--plant", default="", help="only plants with this in their name")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every n-th plant")
    parser.add_argument("--baseline-every", type=int, default=10, metavar="N", help="0 for no baseline")
    parser.add_argument("--micropython", type=interpreter, metavar="PATH", help="run the tuner in this")
    parser.add_argument("--verbose", action="store_true", help="list every plant, not only the weak results")
    return parser.parse_args()


def main():
    options, compared = parse(), []
    for group in options.set or SETS:
        plants = [item for item in SETS[group].items() if options.plant in item[0]][:: options.every]
        for condition in (options.condition or CONDITIONS) if plants else ():
            trials = [Trial(name, plant, CONDITIONS[condition], options.seed) for name, plant in plants]
            outcomes, pairs = measure(trials, options)
            compared += pairs
            show(f"{group}, {condition}", outcomes)
            print("".join(f"{o}\n" for o in outcomes if o.weak or options.verbose), end="", flush=True)
    if compared:
        compare(compared)


if __name__ == "__main__":
    main()
