"""The smallest MicroPython heap that holds a whole tune, and how well MicroPython agrees with CPython.

    python -m tests.benchmarks.tuner_memory [--micropython PATH]

A test is run once against a true plant. Its samples are then played again on standard input while
-X heapsize is bisected, to the kilobyte (1024 bytes). A heap passes if the result is the same as with plenty.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from agent.core import Autotuner
from tests.support.tools import ROOT, find_tool

from .tuner_board import RESULT, TEST, BoardTuner, interpreter
from .tuner_plants import SETS
from .tuner_trial import CONDITIONS, Trial

TARGET_KB, PLENTY_KB, TARGET_GAP = 160, 1024, 0.01
PLANTS = {**SETS["batch"], **SETS["other"]}
HEAP_PLANTS = ("P7 T=5 L=0.3", "P1 T=0.1", "P4 n=8", "P6 L=0.1", "P8 a=1.0", "damping=0.15 L=1")
EMPTY = "print(0)"


def smallest_heap(micropython, program, folder, samples=""):
    def output(kilobytes):
        command = [micropython, "-X", f"heapsize={kilobytes}K", "-c", program]
        done = subprocess.run(command, cwd=folder, input=samples, capture_output=True, text=True)
        return None if done.returncode else done.stdout

    expected, low, high = output(PLENTY_KB), 0, PLENTY_KB
    if expected is None or '"ok": false' in expected:
        sys.exit(f"There is no proposal even with {PLENTY_KB} KB, so there is no whole tune to measure.")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if output(middle) == expected else (middle, high)
    return high


def samples_of(micropython, name, stretch=1):
    """The input of a test that is sampled 100 * stretch times in an ultimate period."""
    trial = Trial(name, PLANTS[name], CONDITIONS["noisy"], seed=1)
    usual = trial.period / 100
    trial.settings.update(sample_time=usual / stretch, soft_start=32 * usual, timeout=100 * trial.period)
    tuner = trial.run(BoardTuner(micropython, **trial.settings))
    tuner.result()
    return "\n".join([*tuner.sent, ""])


def heaps(micropython, folder):
    """Prints the table, and gives the largest heap that the compiled package needed."""
    source, compiled = folder / "source", folder / "compiled"
    shutil.copytree(ROOT / "agent" / "core", source / "relaytune")
    build = [sys.executable, ROOT / "deploy" / "micropython" / "build.py", "--out", compiled]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    print(f".mpy files: {sum(path.stat().st_size for path in compiled.rglob('*.mpy')) / 1024:.0f} KB")
    print(f"heap for an empty program: {smallest_heap(micropython, EMPTY, folder)} KB")
    print(f"{'plant':20}{'samples':>8}{'source KB':>11}{'.mpy KB':>9}{'.mpy KB before result()':>25}")
    test, largest = TEST.format(package="relaytune"), 0
    for name, stretch in [(HEAP_PLANTS[0], 150), *((name, 1) for name in HEAP_PLANTS)]:
        samples = samples_of(micropython, name, stretch)
        runs = (test + RESULT, source), (test + RESULT, compiled), (test, compiled)
        sizes = [smallest_heap(micropython, program, place, samples) for program, place in runs]
        print(f"{name:20}{len(samples.splitlines()) - 1:8}{sizes[0]:11}{sizes[1]:9}{sizes[2]:25}", flush=True)
        largest = max(largest, sizes[1])
    return largest


def gap(micropython, trial):
    """The largest relative difference in kp, ki, kd and tf; infinite if only one of the two refuses."""
    board, desk = (
        trial.run(tuner).result()
        for tuner in (BoardTuner(micropython, **trial.settings), Autotuner(**trial.settings))
    )
    if not (board["ok"] and desk["ok"]):
        return 0.0 if board.get("reason") == desk.get("reason") else np.inf
    return max(abs(board["pid"][key] - value) / (abs(value) or 1) for key, value in desk["pid"].items())


def agreement(micropython, every):
    conditions = list(CONDITIONS.values())
    gaps = {
        name: gap(micropython, Trial(name, PLANTS[name], conditions[k % len(conditions)], seed=1))
        for k, name in enumerate(list(PLANTS)[::every])
    }
    worst = max(gaps, key=gaps.get)
    print(
        f"difference from CPython on {len(gaps)} plants: median {np.median(list(gaps.values())):.1e}, "
        f"largest {gaps[worst]:.1e} ({worst}), {sum(g > TARGET_GAP for g in gaps.values())} over 1%"
    )
    return gaps[worst]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    installed = find_tool("micropython") or "micropython"
    parser.add_argument("--micropython", type=interpreter, default=installed, metavar="PATH")
    parser.add_argument("--every", type=int, default=4, metavar="N", help="compare on every n-th plant")
    options = parser.parse_args()
    micropython = options.micropython
    with tempfile.TemporaryDirectory() as folder:
        largest = heaps(micropython, Path(folder))
    return int(agreement(micropython, options.every) > TARGET_GAP or largest > TARGET_KB)


if __name__ == "__main__":
    sys.exit(main())
