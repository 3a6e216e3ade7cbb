"""From a loop's stretches to a result, if they bear one out."""

from ..identify.gain_only import describe_gain
from ..identify.verdict import delay_warning
from ..loop.model import Model
from ..refusal import RefusalError
from ..tuning import analyse
from .pooling import MOST_POOLED, agree, pooled, sort_out, spliced

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Mapping
    from typing import Any

    Fields = dict[str, Any]

FEWEST_WITNESSES = 2  # a load that comes with a move can fool one stretch, but hardly two alike
_RESOLVED = 3.0  # samples in the plant's response time, below which only its gain can be believed
_WIDEST_ERROR = 0.08  # of the response; nobody saw to it that these were good tests, so no more is forgiven


def response_time(result: "Mapping[str, Any]") -> float:
    """The dead time plus the lags, in seconds, an integrator apart. Zero without a model."""
    if not result["ok"]:
        return 0.0
    model = result["model"]
    den = model["den"] if model["den"][-1] else model["den"][:-1]
    lags = 0.0 if len(den) < 2 else max(den[-2] / den[-1], (den[0] / den[-1]) ** (1 / (len(den) - 1)))
    return float(model["delay"] + lags)


def by_levels(stretches: "list[Fields]") -> "tuple[Fields, float] | None":
    """If the plant is too quick for its samples: the record that gives its gain, and its longest response."""
    level = [
        each
        for each in stretches
        if each["stretches"][0]["settled"] and each["stretches"][0]["kind"] != "start"
    ]
    if not level:
        return None
    record = dict(spliced(level[-MOST_POOLED:]), gain_only=True)
    try:
        return record, response_time(describe_gain(record))
    except RefusalError:
        return None


def with_lags(
    stretches: "list[Fields]", method: "Callable[[Fields], Fields]"
) -> "tuple[Fields, Fields, int] | None":
    """The pooled record, the result that `method` gives of it, and how many stretches bear that out alone."""
    quick = by_levels(stretches)
    longest, resolved = quick[1] if quick else 1e30, _RESOLVED * stretches[0]["sample_time"]
    agreeing = sort_out(stretches)[0] if longest > 2 * resolved else []
    if not agreeing:
        return None
    record = pooled(agreeing)
    result = method(record)
    if not result["ok"] or result["quality"]["response_error"] > _WIDEST_ERROR:
        return None
    model = Model.from_dict(result["design_model"])
    if not (model.integrating or resolved <= response_time(result)) or response_time(result) > longest:
        return None
    return (
        record,
        result,
        sum(agree(model, Model.from_dict(each["model"])) for each in agreeing if each["model"]),
    )


def trusted(
    stretches: "list[Fields]", output_span: float = 100.0, **goal: "Any"
) -> "tuple[Fields, Fields] | None":
    """The pooled record and its result, if nothing casts doubt on that and several stretches bear it out."""

    def method(record: "Fields") -> "Fields":
        record["output_span"] = output_span
        result: Fields = analyse(record, **goal)
        return result

    if sum(bool(each["model"]) for each in sort_out(stretches)[0]) < FEWEST_WITNESSES:
        return None
    found = with_lags(stretches, method)
    if not found or found[2] < FEWEST_WITNESSES:
        return None
    # A dead time that is poorly known only makes the settings cautious.
    forgiven = delay_warning(Model.from_dict(found[1]["design_model"]))
    return found[:2] if all(doubt in forgiven for doubt in found[1]["quality"]["doubts"]) else None
