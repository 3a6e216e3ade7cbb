"""Learning from everyday operation: simulated days with and without an operator.

python -m tests.benchmarks.learning [--days 200] [--first-seed 0] [--verbose]

tests/support/operation.py says how plants, loads and moves are drawn.
"""

import argparse
import json
import pickle
from itertools import islice

import numpy as np

from agent.service.controller.sample import Sample
from agent.service.health.learning import Learner
from agent.service.messages.runs import make_job
from agent.service.worker.single import work
from tests.support.operation import DAY, Day
from tests.support.poor_settings import Law
from tests.support.process import true_iae, true_peak

UNITS = {"form": "ideal", "p": "gain", "i": "seconds", "d": "seconds", "pv_span": None}


class Watcher:
    """A loop's side of the learner, with the worker in this process."""

    def __init__(self, day):
        self.proposals, self.fits = [], 0
        current = {"p": day.law.gain, "i": day.law.ti, "d": float(day.law.td)}
        job = make_job(None, {"controller": "pid", "ms": 1.4}, UNITS | {"scan_time": day.dt}, current)
        self.learner = Learner(day.dt, self, lambda output: dict(job), self._take)

    def fit(self, job, done):
        self.fits += 1
        done(json.loads(json.dumps(work(json.loads(json.dumps(job))))))

    def _take(self, answer):
        self.proposals += [answer["proposal"]] if "proposal" in answer else []
        return True

    def watch(self, samples):
        for time, pv, output, setpoint, manual in samples:
            self.learner.observe(Sample(time, pv, setpoint, output, output, manual), manual)
        return self


def judged(day, proposal):
    """The true Ms, and the error after a load over that of the present settings, with the scan's hold."""
    plant = type(day.plant)(day.plant.num, day.plant.den, day.plant.delay + day.dt / 2)
    law = Law(*(proposal["settings"][term] for term in "pid"))
    return true_peak(plant, law), true_iae(plant, law) / true_iae(plant, day.law)


def memory(days=6):
    """The kB of data that the learner holds at the end of each day, as pickle writes them."""
    day, sizes = Day(0), []
    watcher, samples = Watcher(day), day.samples(days * DAY)
    for _ in range(days):
        held = vars(watcher.watch(islice(samples, int(DAY / day.dt))).learner).values()
        sizes.append(sum(len(pickle.dumps(x)) for x in held if x is not watcher and not callable(x)) // 1000)
    return sizes


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--days", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--memory", action="store_true", help="measure only what the learner holds")
    args = parser.parse_args()
    if args.memory:
        print("kB held at the end of each day:", memory())
        return
    seeds, scores, proposed = range(args.first_seed, args.first_seed + args.days), [], 0
    for seed in seeds:
        day = Day(seed)
        watcher = Watcher(day).watch(day.samples())
        found = [judged(day, proposal) for proposal in watcher.proposals]
        scores, proposed = scores + found, proposed + bool(found)
        if args.verbose:
            print(seed, watcher.fits, "stretches", np.round(found, 2).tolist(), flush=True)
    peaks, errors = np.transpose(scores)
    print(
        f"With an operator: {proposed} of {args.days} days end in a proposal. Of {len(peaks)} proposals, "
        f"{sum(peaks > 2)} have a true Ms over 2; the median is {np.median(peaks):.2f} and the worst "
        f"{max(peaks):.2f}. The median error after a load is {np.median(errors):.2f} of the present one."
    )
    quiet = [Watcher(day).watch(day.samples()) for day in (Day(seed, moves=False) for seed in seeds)]
    print(
        f"With loads and noise alone: {sum(bool(each.proposals) for each in quiet)} of {args.days} days end "
        f"in a proposal, and {sum(each.fits for each in quiet)} stretches are fitted."
    )


if __name__ == "__main__":
    main()
