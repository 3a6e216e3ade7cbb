"""From the record of a test to a result."""

from math import sqrt

from .advice import check_rule, suggestions
from .autotuner import RULES, check_goal
from .design import NOISE_LIMIT, candidates
from .figures import figures
from .identify import identify
from .model import Model
from .pid import Pid, filtered
from .refusal import RefusalError
from .robustness import Margins
from .rules import apply_rule
from .series import Series
from .verdict import delay_warning, judge

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from .design import Shape


def analyse(
    record: "dict[str, Any]", controller: str = "pid", ms: float = 1.4, rule: str | None = None
) -> "dict[str, Any]":
    """The result of a test: its model and a controller, or the reason why there are none."""
    check_goal(controller, ms, rule)
    try:
        if record.get("failure"):
            raise RefusalError(record["failure"]["reason"], record["failure"]["message"])
        result = _describe(record)
        result["rule"] = rule or ("amigo" if "tau" in result else "optimal")
        _design(result, record["output_span"], controller == "pid", ms)
        result["verdict"] = "doubtful" if result["warnings"] else "good"
    except RefusalError as refusal:
        return refusal.result()
    return result


def analyse_recording(
    t: "Sequence[float]",
    u: "Sequence[float]",
    y: "Sequence[float]",
    controller: str = "pid",
    ms: float = 1.4,
    rule: str | None = None,
) -> "dict[str, Any]":
    """The result of a recorded test. Times are seconds and never fall; the output is held between them."""
    from .recording import record_of

    return analyse(record_of(t, u, y), controller, ms, rule)


def _describe(record: "dict[str, Any]") -> "dict[str, Any]":
    series = Series(record)
    # A relay test has one time scale. A recording may have any.
    simple, best = identify(series, (2.0,) if "method" in record else (0.7, 2.0, 6.0))
    model = best.model()
    quality, warnings = judge(best, model)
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


def _design(result: "dict[str, Any]", output_span: float, derivative: bool, ms: float) -> None:
    model, simple = Model.from_dict(result["design_model"]), Model.from_dict(result["model"])
    simple.interval = model.interval
    tf = 1 / (5 * model.reach())
    result["rules"] = {}
    for rule in RULES[1:]:
        gain, integral_time, derivative_time = apply_rule(rule, simple, derivative)
        law = filtered(gain * simple.sign, integral_time, derivative_time, tf)
        found = Margins(model, law)
        result["rules"][rule] = {"pid": _fields(law), "ms": found.peak if found.stable else None}
        if rule == result["rule"]:
            result["warnings"] += check_rule(rule, found, ms)
            pid, margins = law, found
    if result["rule"] == "optimal":
        quiet = NOISE_LIMIT * output_span / (result["noise"] + 1e-30)

        def shape(integral_time: float, derivative_time: float) -> tuple[list[Pid], float, float, float]:
            law = filtered(1.0, integral_time, derivative_time, tf)
            return [law], 0.0, quiet / law.noise_gain(result["sample_time"]), 1.0

        pid, margins = _optimal(model, shape, tf, derivative, ms)
    result["pid"] = _fields(pid)
    result["predicted"] = figures(model, pid, margins)
    result["suggested"] = suggestions(model, pid, margins)


def _optimal(model: Model, shape: "Shape", tf: float, derivative: bool, ms: float) -> tuple[Pid, Margins]:
    for gain, integral_time, derivative_time in candidates(model, shape, ms, derivative):
        pid = filtered(gain * model.sign, integral_time, derivative_time, tf)
        margins = Margins(model, pid)
        if margins.keeps(ms):
            return pid, margins
    raise RefusalError(
        "too_little_excitation",
        "No controller keeps its Ms over the model's uncertainty. Test again with a larger output step.",
    )


def _fields(pid: Pid) -> dict[str, float]:
    return {"kp": pid.kp, "ki": pid.ki, "kd": pid.kd + 0.0, "tf": pid.f1}
