"""The first half of a result: the plant's model, and how far it can be trusted."""

from math import sqrt

from .identify import identify
from .refusal import RefusalError
from .series import Series
from .verdict import delay_warning, judge

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def describe(record: "dict[str, Any]") -> "dict[str, Any]":
    """The part of a result that is about the plant. RefusalError if the record gives no sound model."""
    series = Series(record)
    # A relay test has one time scale. A recording may have any.
    simple, best = identify(series, (2.0,) if "method" in record else (0.7, 2.0, 6.0))
    model = best.model()
    quality, warnings = judge(best, model, "switches" in record or record.get("method") == "bump")
    if record.get("sign") == -model.sign:
        raise RefusalError(
            "wrong_sign",
            "The plant's gain has the opposite sign to the one given. Check the sign and the wiring.",
        )
    quality["doubts"] = warnings + delay_warning(model)  # about the test, whatever the design
    reported = model if simple is best else simple.model()
    white = sqrt(max(best.variance - best.misfit() ** 2, 0.0) * record["interval"] / record["sample_time"])
    result = {
        "ok": True,
        "method": record.get("method", "recording"),
        "warnings": quality["doubts"][:],
        "model": reported.to_dict(),
        "uncertainty": reported.deviations(),
        "fit_percent": 100 * (1 - sqrt(simple.variance)),
        "quality": quality,
        "design_model": model.to_dict(with_spread=True),
        "noise": record.get("noise") or white * series.y_scale,
        "sample_time": record["sample_time"],
    }
    if result["method"] == "tau":
        from .tau import cycle_model

        reported, result["tau"] = cycle_model(record)
        result["model"], result["uncertainty"] = reported.to_dict(), None
        result["fit_percent"] = series.fit_percent(reported)
    return result
