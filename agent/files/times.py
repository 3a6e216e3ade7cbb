"""Cells to seconds: elapsed, epoch, clock or ISO 8601 time."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

from agent.errors import InputError
from agent.files.numbers import NUMBER, to_number

DAY = 86400.0
SECONDS_IN = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanosecond nanoseconds",
        1e-6: "us \u03bcs usec micros microsecond microseconds",
        1e-3: "ms msec msecs millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        DAY: "d day days",
    }.items()
    for name in names.split()
}
TIME_WORDS = {"time", "timestamp", "datetime", "elapsed"}
NOT_UNITS = {"", "utc", "local", "unix", "epoch"}

CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
ISO_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")
ANY_TIME = re.compile(r"\d+:\d\d|\d+[-/.]\d+[-/.]\d+")
OTHER_CURE = "or give --sample-time if the samples are evenly spaced"


def words(name: str) -> list[str]:
    """The words of "Time (ms)", "time_ms" or "timeMs", in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds time. A capital T is more often a temperature."""
    parts = words(name)
    if parts[:1] == ["t"]:
        return name == "t" or (len(parts) == 2 and parts[1] in SECONDS_IN)
    if len(parts) == 1 and len(parts[0]) > 2 and parts[0] != "min" and parts[0] in SECONDS_IN:
        return True
    plain = re.sub(r"[(\[].*", "", name)
    known = TIME_WORDS | NOT_UNITS | set(SECONDS_IN) | {"date", "stamp", "in"}
    return bool(TIME_WORDS & set(parts)) and set(words(plain)) <= known


class TimeReader:
    """Reads the cells of one time column, in order, as seconds since the first."""

    def __init__(self, name: str, unit: str, first_cells: Sequence[str], mark: str) -> None:
        """`unit` is the cell under the name, if the file has a line of units."""
        self._mark = mark
        self._origin: float | None = None
        self._last_clock = 0.0
        self._midnights = 0
        self._has_zone: bool | None = None
        self._scale = 1.0
        numbers = [
            float(c.replace(",", ".").replace("\u2212", "-")) for c in first_cells if NUMBER.fullmatch(c)
        ]
        if len(numbers) > len(first_cells) / 2:
            self._read = self._number
            self._scale = _stated_scale(name, unit) or _implied_scale(name, numbers)
        else:
            self._read = self._clock if any(map(CLOCK.fullmatch, first_cells)) else self._calendar

    def __call__(self, cell: str) -> float:
        """Raises ValueError, with the cure, for a cell that is not such a time."""
        value = self._read(cell)
        if self._origin is None:
            self._origin = value
        return (value - self._origin) * self._scale

    def _number(self, cell: str) -> float:
        return to_number(cell, self._mark)

    def _clock(self, cell: str) -> float:
        match = CLOCK.fullmatch(cell)
        if not match:
            raise ValueError(f"is not hours:minutes:seconds like the other times. Correct it, {OTHER_CURE}")
        seconds = 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
        # A smaller fall could be a 12-hour clock going from 12:59 to 1:00, which the caller refuses.
        if self._last_clock - seconds > 0.75 * DAY:
            self._midnights += 1
        self._last_clock = seconds
        return seconds + DAY * self._midnights

    def _calendar(self, cell: str) -> float:
        try:
            moment = datetime.fromisoformat(cell if ISO_DATE_AND_TIME.fullmatch(cell) else "")
        except ValueError:
            raise ValueError(
                f"is not a time in seconds, as 13:05:00, or as 2024-03-31 13:05:00. Convert it, {OTHER_CURE}"
            ) from None
        has_zone = moment.tzinfo is not None
        if self._has_zone not in (None, has_zone):
            raise ValueError("and the times before it must all have a time zone, or all have none")
        self._has_zone = has_zone
        return (moment if has_zone else moment.replace(tzinfo=UTC)).timestamp()


def _stated_scale(name: str, unit: str) -> float | None:
    """Seconds in the unit that the header gives, if it gives one."""
    for word in reversed(words(name) + words(unit)):
        if word in SECONDS_IN:
            return SECONDS_IN[word]
    bracketed = re.search(r"[(\[](.*)[)\]]", name)
    stated = bracketed[1] if bracketed else unit
    if not set(words(stated)) <= NOT_UNITS | TIME_WORDS:
        raise InputError(f"the unit {stated!r} of column {name!r} is unknown. Use ms, s, min, h or days.")
    return None


def _implied_scale(name: str, values: Sequence[float]) -> float:
    """Seconds, unless the size of the values shows a finer Unix time or a spreadsheet's day number."""
    for smallest, scale in ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3)):
        if values[0] > smallest:
            return scale
    if 30_000 < values[0] < 60_000 and all(later - value < 0.05 for value, later in pairwise(values)):
        raise InputError(
            f"column {name!r} may hold seconds or a spreadsheet's day numbers. Put the unit in its name, "
            "as in 'Time (s)' or 'Time (days)'."
        )
    return 1.0
