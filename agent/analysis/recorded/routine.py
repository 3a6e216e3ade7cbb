"""Fit everyday operation: the stretches around an operator's moves, as the daemon learns from them."""

from collections import deque
from collections.abc import Callable

from agent.analysis.recorded.stretch import Stretch
from agent.core.identify.recording import USUAL_SPAN
from agent.core.numeric.vectors import typical_interval
from agent.core.routine.learning import FEWEST_WITNESSES, by_levels, with_lags
from agent.core.routine.pooling import sort_out
from agent.core.routine.stretches import StretchFinder
from agent.payloads import Payload

MOST_STRETCHES = 12  # the latest; each is fitted by itself
_CHUNK = 50_000  # rows that are Python's floats at one time
_ALONE = (
    "Only one stretch of the recording bears the model out, and a load at that moment would have spoiled it. "
    "Fit a recording with more setpoint changes."
)
_OTHERS = (
    "The settings are for the latest plant, and {} of the stretches show another. Fit those with --start "
    "and --end, and compare."
)


def find_stretches(whole: Stretch) -> list[Payload]:
    assert whole.setpoint is not None
    finder = StretchFinder(typical_interval(whole.time[:_CHUNK].tolist()))
    found: deque[Payload] = deque(maxlen=MOST_STRETCHES)
    for start in range(0, len(whole), _CHUNK):
        part = slice(start, start + _CHUNK)
        columns = (column[part].tolist() for column in (whole.time, whole.pv, whole.output, whole.setpoint))
        found.extend(filter(None, map(finder.add, *columns)))
    found.extend(filter(None, [finder.interrupt()]))
    return list(found)


def fit_stretches(whole: Stretch, method: Callable[[Payload], Payload]) -> tuple[Payload, Payload] | None:
    """The record and the result, if the stretches give one. The result lists all that were found."""

    def spanned(record: Payload) -> Payload:
        record["output_span"] = max(USUAL_SPAN, float(whole.output.max() - whole.output.min()))
        return method(record)

    if not (stretches := find_stretches(whole)):
        return None
    if full := with_lags(stretches, spanned):
        record, result, witnesses = full
        others = len(sort_out(stretches)[1])
        add_doubts(
            result, [_ALONE] * (witnesses < FEWEST_WITNESSES) + [_OTHERS.format(others)] * bool(others)
        )
    elif not ((quick := by_levels(stretches)) and (result := spanned(record := quick[0]))["ok"]):
        return None
    used = {each["start"] for each in record["stretches"]}
    result["stretches"] = [
        {key: about[key] for key in ("kind", "start", "end")} | {"used": about["start"] in used}
        for each in stretches
        for about in each["stretches"]
    ]
    return record, result


def add_doubts(result: Payload, warnings: list[str]) -> None:
    if warnings:
        result["warnings"] += warnings
        result["quality"]["doubts"] += warnings
        result["verdict"] = "doubtful"
