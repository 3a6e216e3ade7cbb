"""A test's record as CSV that the reader takes back."""

import re
from collections.abc import Mapping
from typing import Any

HEADER = "Time (s),PV,Output"


def record_as_csv(loop: str, run_id: str, record: Mapping[str, Any]) -> str:
    """A row for each PV sample, and one without a PV for each move of the output between samples."""
    # A spreadsheet sees a formula only at the start of a cell, so no character may begin a new one.
    title = re.sub(r"[^\w.-]", "_", f"Run_{run_id}_of_{loop}")
    samples, moves = dict(zip(record["t"], record["y"], strict=True)), dict(record["moves"])
    times = sorted({*samples, *moves})
    output = record["u0"]
    rows = [title, HEADER]
    if times[0] in moves:
        rows.append(f"{times[0]:.12g},,{output:.12g}")
    for time in times:
        output = moves.get(time, output)
        pv = f"{samples[time]:.12g}" if time in samples else ""
        rows.append(f"{time:.12g},{pv},{output:.12g}")
    return "\n".join(rows) + "\n"
