"""Pick the informative stretches out of a loop's samples, in fixed memory.

A stretch begins with something that a person did: a move of the setpoint, a step in manual, or a start from
cold. Noise and loads begin none, since under feedback alone the data describe the controller.
"""

from math import isfinite, sqrt

from ..experiment.buffer import SampleBuffer
from ..experiment.trace import OutputTrace
from ..numeric.vectors import median

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Row = tuple[float, float, float, float]  # time, PV, output, setpoint

LEAD = 96  # samples from before the move; a stretch runs at least as long after it
_FEWEST_LEAD = 16
_CELLS, _STEPS = 320, 128
_LONGEST = 30_000  # samples
_LONGEST_GAP = 10  # sample times; the output is unknown in a gap
_MOST_MOVES = 24  # apart from each other; a setpoint that never rests belongs to an outer loop
_SMALLEST_STEP = 0.5  # of the output in manual, in its own units, which are mostly percent
_FAINTEST = 0.5  # times the PV's noise, for a move of the setpoint
_STEADY = 0.1  # of a move: the most by which its signal may have varied before
_FULL = 99.0  # an output in percent that is full on
_COLD = 30.0  # times the noise, from the PV to the setpoint
_BLOCK_GROWTH = 1.26  # three blocks double the time since the move
_FLAT = 0.12  # of the PV's furthest change: what it may still move while that time doubles
_ANSWERED = 0.3  # of a setpoint's move


class StretchFinder:
    """`add` gives the record of a stretch when that ends. Times are seconds, and the output is sampled."""

    def __init__(self, sample_time: float) -> None:
        self._sample_time = sample_time
        self._rows: list[Row] = []
        self._stretch: _Stretch | None = None
        self._fresh = 0  # samples in auto since the loop was in manual, or out of sight

    def add(
        self, time: float, pv: float, output: float, setpoint: float, manual: bool | None = None
    ) -> "dict[str, Any] | None":
        """`manual` is None where the mode is not known. A sample with a NaN in it is left out."""
        rows, found = self._rows, None
        if not isfinite(time + pv + output + setpoint) or (rows and time <= rows[-1][0]):
            return None
        if rows and time - rows[-1][0] > _LONGEST_GAP * self._sample_time:
            found = self.interrupt()
        row = time, pv, output, setpoint
        self._fresh = 0 if manual else self._fresh + 1
        if self._stretch is None and len(rows) >= _FEWEST_LEAD:
            self._stretch = self._begun_by(row, manual)
        if self._stretch and not self._stretch.add(row, manual):
            found, self._stretch = self._stretch.record(), None
        rows.append(row)
        if len(rows) > LEAD:
            del rows[0]
        return found

    def interrupt(self) -> "dict[str, Any] | None":
        """The next sample does not follow on. Gives what there is of a stretch, if that is worth having."""
        stretch, self._stretch, self._fresh = self._stretch, None, 0
        del self._rows[:]
        return stretch.record() if stretch else None

    def _begun_by(self, row: "Row", manual: bool | None) -> "_Stretch | None":
        rows = self._rows
        kind = None
        if row[3] != rows[-1][3] and not manual and self._fresh > _FEWEST_LEAD:
            kind = "setpoint" if _is_move(rows[: len(rows) // 2], row, 3, _FAINTEST * _noise(rows)) else None
        elif row[2] != rows[-1][2] and (manual or (manual is None and rows[0][2] == rows[-1][2])):
            kind = "manual" if _is_move(rows[-_FEWEST_LEAD:], row, 2, _SMALLEST_STEP) else None
        if self._fresh == _FEWEST_LEAD + 1 and abs(row[3] - row[1]) > _COLD * _noise(rows):
            # Far from the setpoint with the output full on, or just out of manual.
            pinned = sum(abs(each[2]) >= _FULL for each in rows) > _FEWEST_LEAD // 4
            kind = "start" if pinned or len(rows) > _FEWEST_LEAD else None
        return _Stretch(kind, rows, self._sample_time) if kind else None


def _is_move(rows: "list[Row]", row: "Row", column: int, least: float) -> bool:
    """Whether a signal that stood still in these rows has moved. A setpoint may have been ramping since."""
    still = [each[column] for each in rows]
    move = abs(row[column] - still[-1])
    return move > least and max(still) - min(still) <= _STEADY * move


def _noise(rows: "list[Row]") -> float:
    """The PV's white noise by its second differences, or the rounding of one that seldom changes."""
    bends = [abs(a[1] - 2 * b[1] + c[1]) for a, b, c in zip(rows, rows[1:], rows[2:])]
    return median(bends) / 1.652 or min([bend for bend in bends if bend] or [0.0]) / sqrt(12)


class _Stretch:
    """It ends once the PV has answered the last move and come to rest."""

    def __init__(self, kind: str, lead: "list[Row]", sample_time: float) -> None:
        self._kind, self._sample_time, self._noise = kind, sample_time, _noise(lead)
        self._buffer, self._trace = SampleBuffer(sample_time, _CELLS, 0), OutputTrace(_STEPS)
        self._last = self._first = lead[0]
        for row in lead:
            self._keep(row)
        still = lead[: len(lead) // 2]
        self._level, self._u0 = (sum(row[k] for row in still) / len(still) for k in (1, 2))
        self._setpoints: list[list[float]] = []
        self._moves = self._count = self._changes = 0
        self._began = self._moved_at = self._last[0]
        self._begin_blocks()
        self._settled = self._spoiled = False

    def add(self, row: "Row", manual: bool | None) -> bool:
        """False when the stretch is over."""
        by_hand = self._kind == "manual" if manual is None else manual
        self._count += 1
        if by_hand and row[2] != self._last[2]:
            self._changes += 1
            self._move(row)
        elif not by_hand and abs(row[3] - self._target()) > _FAINTEST * self._noise / 2:
            if self._setpoints and row[0] - self._moved_at < LEAD / 8 * self._sample_time:
                self._setpoints.pop()  # a ramp counts as one move
            self._setpoints.append([row[0] - self._first[0], row[3]])
            self._move(row)
        self._keep(row)
        # With the mode unknown, an output that goes on moving was a controller's.
        self._spoiled = self._moves > _MOST_MOVES or (manual is None and self._changes > 3 + self._count / 20)
        self._settled = self._is_at_rest(row, by_hand)
        return not (self._spoiled or self._settled or self._count > _LONGEST)

    def record(self) -> "dict[str, Any] | None":
        if self._spoiled or self._count < _FEWEST_LEAD or (self._kind == "start" and not self._settled):
            return None
        record, origin = self._buffer.record(), self._first[0]
        record["t"], record["y"] = list(record["t"]), list(record["y"])
        record["moves"], record["u0"], record["noise"] = self._trace.moves(), self._u0, self._noise
        record["method"], record["setpoint"], record["setpoints"] = "routine", self._first[3], self._setpoints
        record["stretches"] = [
            {
                "kind": self._kind,
                "start": origin,
                "end": self._last[0],
                "settled": self._settled,
                "marks": [0.0, self._began - origin, self._moved_at - origin, self._last[0] - origin],
            }
        ]
        return record

    def _target(self) -> float:
        return self._setpoints[-1][1] if self._setpoints else self._first[3]

    def _keep(self, row: "Row") -> None:
        self._buffer.add(row[0] - self._first[0], row[1])
        self._trace.add(row[0] - self._first[0], (row[2] + self._last[2]) / 2)
        self._last = row

    def _move(self, row: "Row") -> None:
        self._moves += row[0] - self._moved_at > LEAD / 8 * self._sample_time
        self._moved_at, self._level = row[0], self._means[-1] if self._means else self._level
        self._begin_blocks()

    def _begin_blocks(self) -> None:
        self._means: list[float] = []  # of the PV, in the last four of ever longer blocks
        self._sum = self._furthest = 0.0
        self._summed = 0
        self._block_end = LEAD / 6 * self._sample_time

    def _is_at_rest(self, row: "Row", by_hand: bool) -> bool:
        self._sum, self._summed = self._sum + row[1], self._summed + 1
        if row[0] - self._moved_at < self._block_end:
            return False
        means = self._means = self._means[-3:] + [self._sum / self._summed]
        chance = 4 * self._noise / sqrt(self._summed)
        self._furthest = max(self._furthest, abs(means[-1] - self._level))
        self._sum, self._summed, self._block_end = 0.0, 0, self._block_end * _BLOCK_GROWTH
        least = 3 * chance if by_hand else _ANSWERED * abs(row[3] - self._level)
        flat = max(means) - min(means) < _FLAT * self._furthest + chance
        return flat and self._furthest > least and row[0] - self._moved_at >= LEAD * self._sample_time
