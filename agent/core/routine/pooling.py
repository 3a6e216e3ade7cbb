"""Join the stretches that agree into one record, which is then fitted like a test's."""

from cmath import log
from math import sqrt

from ..experiment.buffer import SampleBuffer
from ..identify.describe import describe
from ..identify.recording import levels
from ..loop.model import Model
from ..refusal import RefusalError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Stretch = dict[str, Any]

MOST_POOLED = 4
_CELLS = 640
_SAME = 0.15  # two responses may differ by this share, beyond what their errors account for
_DEVIATIONS = 2.5
_WEAK = ("too_noisy", "too_little_excitation")  # such a stretch is sound, and only needs company
_WIDEST_RATIO = 4.0  # of two stretches' cells; the finer one would lose what it has to tell
_EDGE = 0.2  # of the time before the first move or after the last, over which an end's levels are taken


def weigh(stretch: "Stretch") -> None:
    """Fit a stretch by itself, once. It gets a `model`, or None and the `reason`."""
    if "model" not in stretch:
        try:
            result = describe(stretch)  # type: ignore[arg-type]
        except RefusalError as refusal:
            stretch["model"], stretch["reason"] = None, refusal.result()["reason"]
        else:
            stretch["model"] = result["design_model"]


def agree(one: Model, other: Model) -> bool:
    """Whether two models give the same response where a PID's robustness is decided."""
    reach = min(one.reach(), other.reach())
    return one.sign == other.sign and all(
        abs(log(one.at(w) / other.at(w)))
        < _SAME + _DEVIATIONS * sqrt(one.error(w) ** 2 + other.error(w) ** 2)
        for w in (reach / 6, reach / 2)
    )


def sort_out(stretches: "list[Stretch]") -> "tuple[list[Stretch], list[Stretch]]":
    """Those that agree with the latest model, oldest first, and those whose models are another plant's."""
    for stretch in stretches:
        weigh(stretch)
    modelled = [stretch for stretch in stretches if stretch["model"]]
    others = []
    if modelled:
        latest = Model.from_dict(modelled[-1]["model"])
        others = [each for each in modelled if not agree(Model.from_dict(each["model"]), latest)]
    sound = [each for each in stretches if each["model"] or (each["reason"] in _WEAK and not others)]
    return [each for each in sound if not any(each is other for other in others)], others


def pooled(stretches: "list[Stretch]") -> "dict[str, Any]":
    """One record of the latest stretches, end to end, each shifted to begin where the one before ended.

    That holds only between states of rest, so one that is not at rest at an end cannot be joined there.
    """
    best = [each for sound in (True, False) for each in stretches[::-1] if bool(each["model"]) == sound]
    finest = min(each["interval"] for each in best[:MOST_POOLED])
    best = [each for each in best if each["interval"] <= _WIDEST_RATIO * finest]
    first = [each for each in best if _about(each)["kind"] == "start"][:1]
    last = [each for each in best if not _about(each)["settled"]][:1]
    whole = [each for each in best if _about(each)["kind"] != "start" and _about(each)["settled"]]
    parts = first + whole[: MOST_POOLED - len(first + last)][::-1] + last
    return spliced(parts)


def spliced(parts: "list[Stretch]") -> "dict[str, Any]":
    sample_time = parts[0]["sample_time"]
    buffer = SampleBuffer(sample_time, _CELLS, 0)
    buffer.width = width = max(part["interval"] for part in parts)
    moves: list[list[float]] = []
    setpoints, stretches = [], []
    start, (u_end, y_end) = 0.0, levels(parts[-1], 0.0, _EDGE * _about(parts[-1])["marks"][1])
    u0 = u_end
    for part in parts:
        _, began, moved, end = marks = _about(part)["marks"]
        u, y = levels(part, 0.0, _EDGE * began)
        du, dy = u_end - u, y_end - y
        for time, value in zip(part["t"], part["y"]):
            buffer.add(start + time, value + dy)
        moves += [[start + time, level + du] for time, level in part["moves"]]
        setpoints += [
            [start + time, level + dy] for time, level in [[0.0, part["setpoint"]]] + part["setpoints"]
        ]
        stretches.append(dict(_about(part), marks=[start + mark for mark in marks]))
        u, y = levels(part, end - _EDGE * (end - moved), end)
        start, u_end, y_end = start + round(end / width + 0.5) * width, u + du, y + dy
    record = buffer.record()
    record["t"], record["y"], record["moves"], record["u0"] = list(record["t"]), list(record["y"]), moves, u0
    record["setpoint"], record["setpoints"], record["stretches"] = setpoints[0][1], setpoints[1:], stretches
    record["method"], record["noise"] = "routine", max(part["noise"] for part in parts)
    return record


def _about(stretch: "Stretch") -> "dict[str, Any]":
    about: dict[str, Any] = stretch["stretches"][0]
    return about
