"""How often recordings of a known plant give that plant, and how reading and fitting scale with length."""

import csv
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.signal import lfilter

from agent.analysis.recorded import fit_recording
from agent.files import read_recording
from tests.support.recorded import DELAY, GAIN, LAG, closed_loop, open_loop, parameters, steps

COUNT, SEEDS = 400, 8


def cases(seed):
    random = np.random.default_rng(seed)
    k, quiet = np.arange(COUNT), np.zeros(COUNT)
    loop = {"noise": random.uniform(0.02, 0.3), "seed": seed, "gain": random.uniform(0.3, 1.5)}
    drift = lfilter([0.1], [1, -0.98], steps(COUNT, 1, seed + 100))
    unsteady = open_loop(steps(2 * COUNT, 15, seed), loop["noise"], seed)
    yield "manual, not steady", [column[COUNT:] for column in unsteady]
    yield "auto, setpoint steps", closed_loop(steps(COUNT, 100, seed), 0.1 * drift, **loop)
    yield "auto, noise", closed_loop(quiet, quiet, **loop)[:3]
    yield "auto, load step", closed_loop(quiet, 5.0 * (k > random.uniform(20, 300)), **loop)[:3]
    yield "auto, drifting load", closed_loop(quiet, drift, **loop)[:3]


def outcome(result):
    if not result["ok"]:
        return "refused"
    gain, lag, delay = parameters(result)
    close = np.allclose([gain, lag + delay], [GAIN, LAG + DELAY], rtol=0.15)
    return "within 15%" if close else f"wrong ({result['verdict']})"


def true_peak(result):
    """Ms of the result's controller on the true plant."""
    s, pid = 1j * np.geomspace(1e-3, 10, 3000), result["pid"]
    law = (pid["kp"] + pid["ki"] / s + pid["kd"] * s) / (1 + pid["tf"] * s + (pid["tf"] * s) ** 2 / 2)
    return max(abs(1 / (1 + law * GAIN * np.exp(-DELAY * s) / (LAG * s + 1))))


def scaling(path, rows):
    np.savetxt(path, np.transpose(open_loop(steps(rows, 60, 1))), "%.3f", ",", header="Time,Out,PV")
    start = time.process_time()
    with path.open() as file:
        sum(1 for _ in csv.reader(file))
    split = time.process_time()
    recording = read_recording(path, ["out", "pv"])
    read = time.process_time()
    result = fit_recording(recording.time, *recording.columns).result
    fit = time.process_time() - read
    print(
        f"{rows} rows: csv alone {split - start:.1f} s, read {read - split:.1f} s, fit {fit:.1f} s", end=", "
    )
    print(outcome(result), flush=True)


def main():
    results = [(name, fit_recording(*data).result) for seed in range(SEEDS) for name, data in cases(seed)]
    tally = Counter((name, outcome(result)) for name, result in results)
    print(f"highest true Ms: {max(true_peak(result) for _, result in results if result['ok']):.2f}")
    for (name, what), count in sorted(tally.items()):
        print(f"{name}: {count} {what}", flush=True)
    with TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            scaling(Path(folder, "long.csv"), rows)


if __name__ == "__main__":
    main()
