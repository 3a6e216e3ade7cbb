"""A test's record as CSV that the reader takes back."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence

from agent.payloads import Fields


def record_as_csv(loop: str, run_id: str, record: Fields) -> str:
    """A row for each PV sample, and one without a PV for each move of the output between samples.

    A group's columns are numbered in the order of its loops.
    """
    # A spreadsheet sees a formula only at the start of a cell, so no character may begin a new one.
    title = re.sub(r"[^\w.-]", "_", f"Run_{run_id}_of_{loop}")
    if record.get("method") == "assess":
        names = _numbered(("PV", "Output", "Setpoint"), len(record["pvs"]))
        rows = list(zip(record["t"], *record["pvs"], *record["outputs"], *record["setpoints"], strict=True))
    elif "loops" in record:
        names, rows = _numbered(("PV", "Output"), len(record["loops"])), list(_relay_rows(record["loops"]))
    else:
        names, rows = ["PV", "Output"], list(_relay_rows([record]))
        if "setpoints" in record:
            times, levels = zip((-1.0, record["setpoint"]), *record["setpoints"], strict=True)
            names.append("Setpoint")
            rows = [(*row, levels[bisect_right(times, row[0]) - 1]) for row in rows]
    lines = (",".join("" if value is None else f"{value:.12g}" for value in row) for row in rows)
    return "\n".join([title, ",".join(["Time (s)", *names]), *lines]) + "\n"


def _numbered(roles: Sequence[str], count: int) -> list[str]:
    return [f"{role}{number}" for role in roles for number in range(1, count + 1)]


def _relay_rows(loops: Sequence[Fields]) -> Iterator[tuple[float | None, ...]]:
    """The time, each PV and each output."""
    samples = [dict(zip(loop["t"], loop["y"], strict=True)) for loop in loops]
    moves = [dict(loop["moves"]) for loop in loops]
    times = sorted({time for each in (*samples, *moves) for time in each})
    outputs = [loop["u0"] for loop in loops]
    if any(times[0] in each for each in moves):
        yield times[0], *[None] * len(loops), *outputs
    for time in times:
        outputs = [each.get(time, output) for each, output in zip(moves, outputs, strict=True)]
        yield time, *(each.get(time) for each in samples), *outputs
