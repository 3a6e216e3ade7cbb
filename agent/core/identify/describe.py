"""The first half of a result: the plant's model, and how far it can be trusted."""

from math import sqrt

from ..loop.model import Model
from ..refusal import RefusalError
from .best_fit import identify
from .series import Series
from .verdict import delay_warning, judge

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..types import Record, Result

_COARSE = 0.02  # of the PV's rms: a sensor whose steps make errors of this size is worth a remark


def describe(record: "Record") -> "Result":
    """The part of a result that is about the plant. RefusalError if the record gives no sound model."""
    if "setpoints" in record:
        from .feedback import BANDWIDTHS, believable, whitened

        series: Series = whitened(record)  # type: ignore[arg-type]
        bandwidths: tuple[float, ...] = BANDWIDTHS
    else:
        series = Series(record)  # type: ignore[arg-type]
        # A relay test has one time scale. A recording may have any.
        bandwidths = (0.7, 2.0, 6.0) if series.recorded else (2.0,)
    simple, best, rivals = identify(series, bandwidths, record.get("cycle_time") or 0.0)
    model, reported = best.model(), simple.model()
    if not (model.num[-1] and reported.num[-1]):
        raise RefusalError(
            "no_excitation", "The output's moves explain nothing of the PV. Use data with a step."
        )
    if "setpoints" in record:
        model = believable(model, record["moves"])
    white = sqrt(max(best.variance - best.misfit() ** 2, 0.0) * record["interval"] / record["sample_time"])
    # A coarse sensor can be silent at rest, and still jump by a whole step in use.
    noise = max(record.get("noise") or white * series.y_scale, record.get("resolution", 0.0) / sqrt(12))
    findings: list[dict[str, Any]] = []
    doubts: list[str] = []
    relay = "switches" in record or record.get("method") == "bump"
    if rivals or best.structure.effects or series.hold or series.grain > _COARSE:
        from .findings import allow_for

        noise = allow_for(best, rivals, [model, reported], record, noise, findings, doubts)  # type: ignore[arg-type]
    quality, warnings = judge(best, model, relay)
    if record.get("sign") == -model.sign:
        raise RefusalError(
            "wrong_sign",
            "The plant's gain has the opposite sign to the one given. Check the sign and the wiring.",
        )
    # The doubts are about the test, whatever the design.
    quality["doubts"] = warnings + doubts + (delay_warning(model) if best.order == 1 else [])
    result: Result = {
        "ok": True,
        "method": record.get("method", "recording"),
        "warnings": quality["doubts"][:],
        "findings": findings,
        "quality": quality,
        "design_model": model.to_dict(with_spread=True),
        "noise": noise,
        "sample_time": record["sample_time"],
    }
    if not _stands_for(reported, model):
        simple, reported = best, model
    if simple.order == 3:  # the named rules know two lags at most, so the fastest counts as dead time
        den = reported.den
        lower = Model(
            [c / den[1] for c in reported.num], [c / den[1] for c in den[1:]], reported.delay + 1 / den[1]
        )
        result["rule_model"] = lower.to_dict()
    result["model"], result["uncertainty"] = reported.to_dict(), reported.deviations()
    result["fit_percent"] = 100 * (1 - sqrt(simple.variance))
    if "setpoints" in record:  # the figure is for the PV as it was, and not as it was filtered
        errors = simple.errors(Series(record))  # type: ignore[arg-type]
        mean = sum(errors) / len(errors)
        result["fit_percent"] = 100 * (1 - sqrt(sum((e - mean) ** 2 for e in errors) / len(errors)))
    if result["method"] == "tau":
        from ..experiment.tau import cycle_model

        reported, result["tau"] = cycle_model(record)  # type: ignore[arg-type]
        result["model"], result["uncertainty"] = reported.to_dict(), None
        result["fit_percent"] = series.fit_percent(reported)
    return result


def _stands_for(simple: Model, model: Model) -> bool:
    """Whether the simpler model tells the same story as the one that the design uses."""
    w = model.reach() / 8
    return simple.sign == model.sign and 0.5 < abs(simple.at(w) / model.at(w)) < 2
