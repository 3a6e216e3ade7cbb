"""The test in auto through the daemon's loop, on controllers that share no code with the stand-in.

python -m tests.benchmarks.setpoint_foreign [--loops 100] [--first-seed 0]

Plants, laws and habits are drawn as in tests.benchmarks.law. The true Ms counts the controller's filters.
"""

import argparse
import logging
import random
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.benchmarks.law import between, draw_loop
from tests.support.foreign_pid import ForeignPid, ForeignRig
from tests.support.loop_rig import SETPOINT
from tests.support.process import Transfer, true_peak


def trial(seed, folder):
    """The true Ms of the proposal, or why there is none."""
    draw = random.Random(seed)
    process, law, habits, sample_time, pace = draw_loop(draw, draw.random() < 0.5)
    settings = dict(zip("pid", law, strict=True))
    controller = ForeignPid(process, law, settings, habits, between(draw, 0.005, 0.1), seed)
    form, action = "series" if habits.series else "ideal", "reverse" if process.gain > 0 else "direct"
    rig = ForeignRig(
        folder, controller, sample_time, form=form, action=action, derivative_filter=habits.ratio
    )
    rig.config = replace(rig.config, method="setpoint")
    rig.restart()
    rig.run(3 * pace)
    proposal = rig.propose()
    assert controller.values["setpoint"] == SETPOINT and len(controller.writes) <= 8
    if not proposal:
        result = rig.last("result") or {}
        return result.get("no_proposal", result).get("reason", "not started")
    gain, ti, td = (proposal["settings"][term] for term in "pid")

    def pid(w):
        s = 1j * np.asarray(w)
        reset, lead = 1 / (s * ti), s * td / (1 + s * td / habits.ratio)
        filters = (1 + s * habits.pv_filter) * (1 + s * habits.output_filter)
        return np.sign(process.gain) * gain * (1 + reset + lead + habits.series * reset * lead) / filters

    return true_peak(Transfer(tuple(process.num), tuple(process.den), process.delay + habits.scan / 2), pid)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--loops", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    logging.disable(logging.ERROR)
    outcomes = {}
    for seed in range(args.first_seed, args.first_seed + args.loops):
        with tempfile.TemporaryDirectory() as folder:
            outcomes[seed] = trial(seed, Path(folder))
    peaks = {seed: round(float(x), 2) for seed, x in outcomes.items() if not isinstance(x, str)}
    print("refused:", dict(Counter(x for x in outcomes.values() if isinstance(x, str))))
    print(
        "true Ms: median, 95th percentile, worst:", np.quantile(list(peaks.values()), [0.5, 0.95, 1]).round(2)
    )
    print("over 1.6, by seed:", {seed: ms for seed, ms in peaks.items() if ms > 1.6})


if __name__ == "__main__":
    main()
