"""The test in auto, from present settings that are poor but stable.

python -m tests.benchmarks.setpoint [--seed 1] [--every 1] [--plants batch] [--condition noisy] [--verbose]

Gain, sign, time scale, sample rate, PV limit and noise are drawn as in tests.benchmarks.tuner.
"""

import argparse
import math
import zlib
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from agent.core.setpoint_tuner import SetpointTuner
from tests.support.poor_settings import Controller, poor_law

from .tuner_plants import SETS
from .tuner_trial import U0, U_STEP, Condition, Trial

SETPOINT = 40.0


@dataclass(frozen=True)
class Trouble:
    noise: float = 0.03  # of the PV's swing at w180
    wander: float = 0.0  # the load's random walk in one ultimate period, as a share of the output step
    headroom: float = math.inf  # from rest to the output's limit, as a share of the output step
    ramp: float = 0.0  # the periods in which the controller's setpoint covers the PV limit


CONDITIONS = {
    "noisy": Trouble(),
    "quiet": Trouble(0.003),
    "drifting": Trouble(0.01, wander=0.03),
    "saturating": Trouble(headroom=0.3),
    "ramped": Trouble(ramp=3.0),
}


def run(trial, trouble, seed):
    """The tuner at the end of its test, and the figures of that."""
    rng = np.random.default_rng([seed, zlib.crc32(trial.name.encode()), 2])
    law, dt, limit = (
        poor_law(trial.plant.transfer, rng),
        trial.settings["sample_time"],
        trial.settings["y_limit"],
    )
    law = replace(law, gain=law.gain / trial.gain, ti=law.ti * trial.clock, td=law.td * trial.clock)
    ramp = limit / trouble.ramp / trial.period if trouble.ramp else math.inf
    controller = Controller(law, dt, SETPOINT, U0, (0.0, min(100.0, U0 + trouble.headroom * U_STEP)), ramp)
    tuner = SetpointTuner(SETPOINT, **trial.settings, present=law.present, sign=1 if trial.gain > 0 else -1)
    process, rows = trial.plant.process(dt / trial.clock), []
    y, load, setpoint, k = 0.0, 0.0, SETPOINT, -round(2 * trial.period / dt)
    while tuner.running:
        pv = SETPOINT + y + trouble.noise * trial.swing * rng.standard_normal()
        if k >= 0:
            setpoint = tuner.step(k * dt, pv, controller.output)
            rows.append((setpoint, controller.output, y))
        load += trouble.wander * U_STEP * math.sqrt(dt / trial.period) * rng.standard_normal()
        y, k = trial.gain * process.advance(controller(setpoint, pv) - U0 + load), k + 1
    setpoints, outputs, pvs = np.transpose(rows)
    outside = np.convolve(abs(outputs - U0) > U_STEP, np.ones(5), "valid")
    return tuner, {
        "writes": np.count_nonzero(np.diff(setpoints)),
        "periods": (len(rows) - np.argmax(setpoints != SETPOINT)) * dt / trial.period,
        "pv": max(abs(pvs)) / limit,
        "tripped": outside.max() >= 3,  # as the daemon's guard counts
        "restored": setpoints[-1] == SETPOINT,
        "law": law,
    }


def measure(name, plant, trouble, seed):
    trial = Trial(name, plant, Condition(trouble.noise), seed)
    tuner, figures = run(trial, trouble, seed)
    result = {"ok": False, "reason": "output_limit"} if figures["tripped"] else tuner.result()
    return trial.judge(result), figures, result


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--plants", choices=SETS, default="batch")
    parser.add_argument("--condition", choices=CONDITIONS, action="append")
    parser.add_argument("--verbose", action="store_true")
    args = parser.parse_args()
    for condition in args.condition or CONDITIONS:
        rows = []
        for name, plant in list(SETS[args.plants].items())[:: args.every]:
            score, figures, result = measure(name, plant, CONDITIONS[condition], args.seed)
            rows.append((score, figures, result.get("verdict")))
            if args.verbose:
                print(
                    f"{name:20} Ms {score.ms:5.2f} IAE {score.iae:5.2f} writes {figures['writes']} periods "
                    f"{figures['periods']:5.1f} PV {figures['pv']:.2f} {result.get('verdict', score.refusal)}"
                )
        scores, tests, verdicts = zip(*rows, strict=True)
        tuned = [score.ms for score in scores if not score.refusal]

        def at(values, share):
            return round(float(np.quantile(list(values), share, method="higher")), 2)

        summary = {
            "plants": len(rows),
            "refused": dict(Counter(score.refusal for score in scores if score.refusal)),
            "unstable": sum(map(math.isinf, tuned)),
            "ms_over_2": sum(int(ms > 2) for ms in tuned),
            "ms_p95": at(tuned, 0.95),
            **{f"iae_p{p}": at((score.iae for score in scores), p / 100) for p in (50, 90)},
            "good": verdicts.count("good"),
            **{f"periods_p{p}": at((test["periods"] for test in tests), p / 100) for p in (50, 90)},
            **{f"writes_p{p}": at((test["writes"] for test in tests), p / 100) for p in (50, 100)},
            "furthest_pv": at((test["pv"] for test in tests), 1),
            "restored": sum(int(test["restored"]) for test in tests),
        }
        print(condition, summary, flush=True)


if __name__ == "__main__":
    main()
