"""Read chosen columns of a file into arrays, and say what was left out."""

import math
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from agent.errors import InputError
from agent.files.columns import find_column, find_time_column
from agent.files.decode import open_lines
from agent.files.numbers import decimal_mark, is_missing, to_number
from agent.files.table import Row, Table, filled_width, is_data, is_value, split_table
from agent.files.times import OTHER_CURE, TimeReader

LINES_NAMED = 5  # in a note on skipped lines
LONG_GAP = 20  # times the mean interval


@dataclass(frozen=True)
class Recording:
    """Samples with a finite value in every column, at times that never fall."""

    time: Sequence[float]  # seconds since the first sample
    columns: list[Sequence[float]]  # in the order asked for
    names: list[str]  # of those columns, as the file spells them
    notes: list[str]  # what a person should know about how the file was read


def read_recording(
    path: str | Path, columns: Sequence[str], time: str | None = None, sample_time: float | None = None
) -> Recording:
    """Read the columns, each given by name or by number from 1, at eight bytes a value.

    Times come from `sample_time` (seconds), else from the column `time`, else from the column named as time.
    """
    if sample_time is not None and not 0 < sample_time < math.inf:
        raise InputError(f"The sample time must be a number of seconds above zero, not {sample_time}.")
    try:
        with open_lines(Path(path)) as lines:
            table = split_table(lines)
            reader = _Reader(table, columns, time, sample_time)
            for row in table.rows:
                reader.add(row)
        return reader.finish()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@dataclass
class _Skipped:
    """Counts lines, and remembers the first few."""

    count: int = 0
    lines: list[int] = field(default_factory=list)

    def add(self, line: int) -> None:
        self.count += 1
        if self.count <= LINES_NAMED:
            self.lines.append(line)

    def __str__(self) -> str:
        more = f" and {self.count - LINES_NAMED} more" if self.count > LINES_NAMED else ""
        return f"line{'s' * (self.count > 1)} {', '.join(map(str, self.lines))}{more}"


class _Reader:
    """Takes a table's rows one at a time."""

    def __init__(
        self, table: Table, columns: Sequence[str], time: str | None, sample_time: float | None
    ) -> None:
        self.table = table
        self.sample_time = sample_time or 0.0
        self.signals = [find_column(column, table.names) for column in columns]
        self.time_index: int | None = None
        if sample_time is None:
            self.time_index = (
                find_time_column(table.names, self.signals)
                if time is None
                else find_column(time, table.names)
            )
        self.used = self.signals if self.time_index is None else [*self.signals, self.time_index]
        for index in self.used:
            if self.used.count(index) > 1:
                raise InputError(f"column {self.name(index)!r} is chosen twice. Give each signal its own.")

        self.width = max(table.width, max(self.used) + 1)
        cells = (cell for index in self.used for cell in self.first_cells(index))
        self.mark = decimal_mark(cells, table.delimiter)
        if self.time_index is not None:
            index = self.time_index
            self.to_seconds = TimeReader(
                self.name(index), table.units[index], self.first_cells(index), self.mark
            )
        # Where samples begin with a value, a row that begins with a word is a total or an average.
        leading = self.first_cells(0)
        self.begins_with_value = 0 not in self.signals and sum(map(is_value, leading)) > len(leading) / 2

        self.time = array("d")
        self.values = [array("d") for _ in self.signals]
        self.text, self.incomplete = _Skipped(), _Skipped()
        for line in table.title_lines:
            self.text.add(line)
        self.lacking: Counter[int] = Counter()  # rows skipped for each column
        self.ticks = 0  # sample times since the first sample

    def name(self, index: int) -> str:
        return self.table.names[index] or str(index + 1)

    def first_cells(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.table.head if index < len(row.cells) and row.cells[index]]

    def add(self, row: Row) -> None:
        cells = row.cells
        if len(cells) > len(self.table.names) and is_data(cells):
            self.check_width(row)
        if self.is_text(cells):
            self.text.add(row.line)
            return
        sample = self.sample(row) if len(cells) >= self.width else None
        if sample is None:
            self.incomplete.add(row.line)
        else:
            self.time.append(self.time_of(row, sample))
            for values, value in zip(self.values, sample, strict=False):
                values.append(value)
        self.ticks += bool(self.time)

    def check_width(self, row: Row) -> None:
        found, expected = filled_width(row.cells), len(self.table.names)
        if found > expected:
            raise InputError(
                f"line {row.line} has {found} cells, but the table has {expected} columns. Name every "
                "column, and put quotation marks around cells that hold the delimiter."
            )

    def is_text(self, cells: list[str]) -> bool:
        """Whether the row is a remark, units, a header or a total, and so takes up no time."""
        first = cells[0]
        if first[:1].isdigit() and len(cells) >= self.width:
            return False
        if (self.begins_with_value and first[:1].isalpha()) or (
            first.startswith("#") and not first.isupper()
        ):
            return True
        if any(map(is_value, cells)):
            return False
        return not self.time or len(cells) < self.width or cells == self.table.names

    def sample(self, row: Row) -> list[float] | None:
        """The values of the columns in use, or None if one is missing."""
        values = []
        for index in self.used:
            cell = row.cells[index]
            try:
                values.append(
                    self.to_seconds(cell) if index == self.time_index else to_number(cell, self.mark)
                )
            except ValueError as error:
                if is_missing(cell) or not any(map(is_value, row.cells)):
                    self.lacking[index] += 1
                    return None
                raise InputError(f"line {row.line}, column {self.name(index)!r}: {cell!r} {error}.") from None
        return values

    def time_of(self, row: Row, sample: list[float]) -> float:
        if self.time_index is None:
            return self.ticks * self.sample_time
        if self.time and sample[-1] < self.time[-1]:
            raise InputError(
                f"line {row.line}: the time {row.cells[self.time_index]!r} in column "
                f"{self.name(self.time_index)!r} is before that of the row above. Sort the rows with the "
                "oldest first, and keep one test in a file."
            )
        return sample[-1]

    def finish(self) -> Recording:
        names = [self.name(index) for index in self.signals]
        if self.incomplete.count > len(self.time):
            worst = max([max(self.used), *self.used], key=lambda index: self.lacking[index])
            raise InputError(
                f"most rows lack a number in column {self.name(worst)!r} ({self.incomplete}). Choose another "
                "column, or fill the cells in."
            )
        if len(self.time) < 2:
            raise InputError("the file has fewer than two samples. Give a recording of the whole test.")
        notes = [f"Skipped as text: {self.text}."] if self.text.count else []
        if self.incomplete.count:
            notes.append(f"Skipped for a missing value: {self.incomplete}.")
        return Recording(self.time, list(self.values), names, notes + _check_intervals(self.time))


def _check_intervals(time: Sequence[float]) -> list[str]:
    """Notes on repeated times and gaps. Times too coarse to tell the samples apart are refused."""
    intervals = len(time) - 1
    repeats = sum(earlier == later for earlier, later in pairwise(time))
    if repeats > 0.6 * intervals:
        raise InputError(f"most rows have the time of the row above. Export finer times, {OTHER_CURE}.")
    notes = [f"{repeats} rows have the time of the row above."] if repeats > 0.1 * intervals else []
    gap, start = max((later - earlier, earlier) for earlier, later in pairwise(time))
    if gap > LONG_GAP * time[-1] / intervals:
        notes.append(f"There are no samples for {gap:.6g} s, starting {start:.6g} s into the recording.")
    return notes
