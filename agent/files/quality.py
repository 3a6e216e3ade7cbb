"""Samples that a file marks as bad: by a quality column, or by a number that no sensor gives."""

import math
import re
from array import array
from collections.abc import Collection

from agent.files.table import Table
from agent.files.times import words

QUALITY_WORDS = {"quality", "qual", "status"}
BAD = re.compile(r"bad|uncertain|questionable|invalid|error|fault|fail|i/o|comm", re.IGNORECASE)
OPC_GOOD = "192"
# Loggers' usual codes. The positive ones are also the full scale of a register, so they need more evidence.
CODES = {-999.0, -999.25, -999.9, -9999.0, -9999.9, -99999.0, -999999.0, -32767.0, -32768.0}
CODES |= {9999.0, 9999.9, 99999.0, 999999.0, 32767.0, 65535.0}
OVERFLOW = 1e30  # instruments send 9.9e37, or the largest 32-bit float


def quality_column(signal: int, table: Table) -> int | None:
    """The column that grades this signal: one named after it, else the next, else the only one."""
    stems = {}
    for index, name in enumerate(table.names):
        parts = words(name)
        cells = {row.cells[index] for row in table.head if index < len(row.cells)}
        # Numbers in such a column have a known meaning only if they are OPC's.
        readable = OPC_GOOD in cells or not any(map(str.isdecimal, cells))
        if parts and parts[-1] in QUALITY_WORDS and index != signal and readable:
            stems[index] = parts[:-1]
    own = words(re.sub(r"[(\[].*", "", table.names[signal]))
    named = [index for index, stem in stems.items() if stem and own in (stem, [*stem, "value"])]
    bare = [index for index, stem in stems.items() if not stem]
    return next(iter(named + [index for index in bare if index == signal + 1 or len(bare) == 1]), None)


def is_bad(grade: str) -> bool:
    return float(grade) < int(OPC_GOOD) if grade.isdecimal() else bool(BAD.match(grade))


def blank_sentinels(values: "array[float]", given: Collection[float]) -> list[float]:
    """Turn the given numbers into NaN, and usual codes far from all other values. Return those codes."""
    suspects: set[float] = set()
    low, high = math.inf, -math.inf
    for index, value in enumerate(values):
        if value in given:
            values[index] = math.nan
        elif value in CODES or abs(value) >= OVERFLOW:
            suspects.add(value)
        elif not low <= value <= high and not math.isnan(value):
            low, high = min(low, value), max(high, value)
    span = high - low
    codes = {c for c in suspects if abs(c) >= OVERFLOW or c < min(low - 2 * span, 0)}
    codes |= {c for c in suspects if span > 0 and c > max(high + 5 * span, 0)}
    if codes:
        for index, value in enumerate(values):
            if value in codes:
                values[index] = math.nan
    return sorted(codes)[:5]
