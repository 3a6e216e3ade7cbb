"""A recorded test, put in the shape of a live test's record."""

from array import array
from math import isfinite

from ..experiment.buffer import SampleBuffer
from ..numeric.vectors import typical_interval

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

CELLS = 1280
USUAL_SPAN = 100.0  # an output is taken to be in percent, unless it moved further than that allows


def record_of(t: "Sequence[float]", u: "Sequence[float]", y: "Sequence[float]") -> "dict[str, Any]":
    """Times in seconds, never falling; the output is held between them. A PV of NaN is left out."""
    t, u, y = (array("d", column) for column in (t, u, y))  # plain floats, whatever came in
    seen = array("d", (t[k] for k in range(len(t)) if isfinite(y[k])))
    origin = seen[0] if len(seen) else 0.0
    buffer = SampleBuffer(typical_interval(seen), CELLS, 0)
    for k in range(len(t)):
        t[k] -= origin
        if isfinite(y[k]):
            buffer.add(t[k], y[k])
    record = buffer.record()
    if sum(u[k] != u[k - 1] for k in range(1, len(t))) > CELLS:
        record["moves"] = _averaged(t, u, buffer.width)
    else:
        record["moves"] = [[t[k], u[k]] for k in range(1, len(t)) if u[k] != u[k - 1]]
    record["u0"] = u[0] if len(u) else 0.0
    record["output_span"] = max(USUAL_SPAN, max(u) - min(u)) if len(u) else USUAL_SPAN
    return record


def _averaged(t: "Sequence[float]", u: "Sequence[float]", width: float) -> list[list[float]]:
    """The output's mean over spans of about `width`, for one that moves at every sample."""
    moves, start, area = [], t[0], 0.0
    for k in range(1, len(t)):
        area += u[k - 1] * (t[k] - t[k - 1])
        if t[k] - start >= 0.99 * width:
            moves.append([start, area / (t[k] - start)])
            start, area = t[k], 0.0
    return moves


def levels(record: "dict[str, Any]", start: float, end: float) -> tuple[float, float]:
    """The means of the output and of the PV between two times."""
    half, moves = record["interval"] / 2, record["moves"]
    values = [y for time, y in zip(record["t"], record["y"]) if start - half <= time <= end + half]
    area, end = 0.0, max(end, start + half)
    for k, (time, level) in enumerate(moves):
        until = min(moves[k + 1][0], end) if k + 1 < len(moves) else end
        area += level * max(until - max(time, start), 0.0)
    nearest = min(zip(record["t"], record["y"]), key=lambda cell: abs(cell[0] - start))[1]
    return area / (end - start), sum(values) / len(values) if values else nearest
