"""Time `relaytune assess` on files of three sizes, beside Python's csv module reading their numbers."""

import csv
import json
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support.daemon import RELAYTUNE
from tests.support.loops import simulate

FLAGS = ["--pv", "pv", "--output", "op", "--setpoint", "sp", "--dead-time", "5", "--json"]


def write(path, rows):
    """A sticking loop, repeated, with calendar times as a historian writes them."""
    cells = [
        ",".join(f"{v:.4f}" for v in row) for row in zip(*simulate("sticking", False, 1)[1:4], strict=True)
    ]
    times = np.datetime_as_string(np.datetime64("2026-01-01T00:00:00") + np.arange(rows))
    with path.open("w") as file:
        file.write("time,pv,op,sp\n")
        file.writelines(f"{when},{cells[k % len(cells)]}\n" for k, when in enumerate(times))


def baseline(path):
    began = time.process_time()
    with path.open() as file:
        next(rows := csv.reader(file))
        sum(float(cell) for row in rows for cell in row[1:])
    return time.process_time() - began


def children_time():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main():
    with tempfile.TemporaryDirectory() as folder:
        for rows in (250_000, 500_000, 1_000_000):
            write(path := Path(folder, "loop.csv"), rows)
            began, used = time.perf_counter(), children_time()
            report = json.loads(subprocess.check_output([*RELAYTUNE, "assess", path, *FLAGS]))
            wall, used = time.perf_counter() - began, children_time() - used
            print(
                f"{rows} rows: {wall:.1f} s, CPU {used:.1f} s, csv {baseline(path):.2f} s, {report['advice']}"
            )


if __name__ == "__main__":
    main()
