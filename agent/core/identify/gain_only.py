"""A plant that answers faster than it is logged, such as a flow. The data show its gain, and little else.

Each sample's output has then answered that sample's own noise, which misleads any fit of lags. The gain
comes from the levels before and after each move. The area between the PV and the scaled output is the
plant's dead time plus its lags (the method of moments: Astrom and Hagglund 2006, section 2.7).
"""

from math import sqrt

from ..refusal import RefusalError
from .feedback import pure_delay
from .recording import levels
from .series import Series

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..types import Result

    Span = tuple[float, float, float]  # the mean changes of the output and the PV, towards the move; seconds

_BLOCKS = 3  # into which the rest before a move, and that after it, are each cut
_PASSING = 0.3  # of the time after the last move: the loop is taken to be at rest from then on
_WIDEST_ERROR = 0.2  # of the gain, as a standard deviation
_SLOWEST = 3.0  # samples; a plant that plainly takes longer should have shown its lags


def describe_gain(record: "dict[str, Any]") -> "Result":
    """As `describe`, with the worst plant that the data allow: all of its lateness is dead time."""
    moves = [_Move(record, *each["marks"]) for each in record["stretches"] if each["settled"]]
    rise = sum(abs(move.rise) for move in moves)
    push = sum(move.push * (1 if move.rise > 0 else -1) for move in moves)
    if not (rise and push):
        raise _unsettled()
    gain, sample_time = rise / push, record["sample_time"]
    wander = sqrt(sum(move.wander(gain) ** 2 for move in moves) / len(moves))
    strays = sqrt(sum((move.rise - gain * move.push) ** 2 for move in moves))
    error = max(wander * sqrt(2 * len(moves)), strays) / rise
    lateness, doubt = _lateness([move.spans for move in moves], gain, wander, rise)
    whole, leeway = _lateness([move.whole for move in moves], gain, wander, rise)
    lateness = max(lateness, whole - leeway)  # in case noise has made the way seem short
    if error > _WIDEST_ERROR or lateness > _SLOWEST * sample_time + 2 * doubt:
        raise _unsettled()
    longest = max(lateness, 0.0) + 2 * doubt + sample_time
    model = pure_delay(gain, abs(gain) * error, longest, sample_time / 4)
    warning = (
        f"A sample every {sample_time:.3g} s shows the plant's gain, and only that it answers within "
        f"{longest:.2g} s. These cautious PI settings hold however it answers in that time. To tune it "
        "tightly, log it faster or run a test."
    )
    ratio = rise / len(moves) / (record["noise"] or wander)
    return {
        "ok": True,
        "method": record["method"],
        "gain_only": True,
        "warnings": [warning],
        "findings": [],
        "quality": {"signal_to_noise": ratio, "misfit": 0.0, "response_error": error, "doubts": [warning]},
        "model": model.to_dict(),
        "design_model": model.to_dict(with_spread=True),
        "uncertainty": model.deviations(),
        "fit_percent": Series(record).fit_percent(model),
        "noise": record["noise"],
        "sample_time": sample_time,
    }


def _lateness(spans: "list[list[Span]]", gain: float, wander: float, rise: float) -> tuple[float, float]:
    """The seconds by which the PV trails the output over these spans of each move, and their deviation."""
    area = sum((gain * u - y) * seconds for own in spans for u, y, seconds in own)
    return area / rise, wander * sqrt(sum(sum(span[2] for span in own) ** 2 for own in spans)) / rise


def _unsettled() -> RefusalError:
    return RefusalError(
        "too_little_excitation",
        "The output and the PV do not move from one steady level to another, so not even the gain is known. "
        "Record larger setpoint changes, and look for a sticking valve.",
    )


class _Move:
    """One stretch, by the times at which it starts, is first and last moved, and ends."""

    def __init__(
        self, record: "dict[str, Any]", start: float, began: float, moved: float, end: float
    ) -> None:
        rested = moved + _PASSING * (end - moved)
        self._rests = [_blocks(record, start, began), _blocks(record, rested, end)]
        (self._u, self._y), (u, y) = levels(record, start, began), levels(record, rested, end)
        self.push, self.rise = u - self._u, y - self._y
        # The area is taken only while the loop is on its way, since the load's wander adds to it as well.
        way = _SLOWEST * record["sample_time"]
        for rows, end_level, change in (
            (record["moves"], u, self.push),
            (zip(record["t"], record["y"]), y, self.rise),
        ):
            there = [
                time for time, level in rows if moved < time < rested and (level - end_level) * change > 0
            ]
            way = max(way, (there or [rested])[0] - moved)
        times = [began] + [time for time, _ in record["setpoints"] if began < time < end]
        self.spans = [self._span(record, a, min(a + way, b)) for a, b in zip(times, times[1:] + [end])]
        self.whole = [self._span(record, began, rested)]

    def wander(self, gain: float) -> float:
        """The standard deviation of what the output does not explain, from block to block at rest."""
        squares = 0.0
        for rest in self._rests:
            left = [y - gain * u for u, y in rest]
            squares += sum((each - sum(left) / _BLOCKS) ** 2 for each in left)
        return sqrt(squares / (2 * _BLOCKS - 2))

    def _span(self, record: "dict[str, Any]", start: float, end: float) -> "Span":
        (u, y), sign = levels(record, start, end), 1 if self.rise > 0 else -1
        return (u - self._u) * sign, (y - self._y) * sign, end - start


def _blocks(record: "dict[str, Any]", start: float, end: float) -> list[tuple[float, float]]:
    width = (end - start) / _BLOCKS
    return [levels(record, start + k * width, start + (k + 1) * width) for k in range(_BLOCKS)]
