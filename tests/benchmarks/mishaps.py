"""Tests under random quirks, faults, operator actions and crashes, in simulated time.

python -m tests.benchmarks.mishaps [--trials 10000] [--tunes 200] [--seed 0] [--method nomad]
"""

import argparse
import logging
import random
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from agent.service.worker.single import work
from tests.support.mishaps import make_bench, play, read_back_quirks

MEMORY_DISK = "/dev/shm" if Path("/dev/shm").is_dir() else None  # each trial flushes a dozen files


def true_ms(process, gain, integral_time, derivative_time):
    s = 1j * np.logspace(-3, 1.5, 2000)
    plant = np.polyval(process.num, s) / np.polyval(process.den, s) * np.exp(-s * process.delay)
    pid = gain * (1 + 1 / (s * integral_time) + s * derivative_time / (1 + s * derivative_time / 10))
    return float(np.max(1 / np.abs(1 + plant * pid)))


def tuned_with_read_back_quirks(folder, seed):
    rng = random.Random(seed)
    bench = make_bench(folder, rng, read_back_quirks(rng))
    bench.tune()
    bench.finish()
    if not bench.jobs:
        return bench.last("result")["reason"]
    proposal = work(bench.jobs[0][0])["proposal"]
    if not proposal or not proposal["ok"]:
        return "no proposal"
    p, i, d = (proposal["settings"][name] for name in "pid")
    gain = p if bench.config.profile.pid.p == "gain" else 100 / p
    return "sound" if true_ms(bench.standin.plant.process, gain, i, d) < 1.6 else "unsound"


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--tunes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", choices=("nomad", "setpoint"), default="nomad")
    args = parser.parse_args()
    logging.disable(logging.CRITICAL)
    endings, faults, notes, tunes = Counter(), Counter(), Counter(), Counter()
    for seed in range(args.seed, args.seed + args.trials):
        with tempfile.TemporaryDirectory(dir=MEMORY_DISK) as folder:
            story = play(Path(folder), seed, args.method)
        endings[story.ending] += 1
        faults.update(story.faults)
        notes.update(story.notes)
        if story.faults:
            print(story)
    for seed in range(args.seed, args.seed + args.tunes):
        with tempfile.TemporaryDirectory(dir=MEMORY_DISK) as folder:
            tunes[tuned_with_read_back_quirks(Path(folder), seed)] += 1
    print(f"{args.trials} trials\n  broken promises: {dict(faults)}\n  unavoidable: {dict(notes)}")
    print(f"  endings: {dict(endings.most_common())}")
    print(f"{args.tunes} tunes with read-back quirks alone: {dict(tunes)}")


if __name__ == "__main__":
    main()
