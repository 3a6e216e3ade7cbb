"""The second half of a result: the library's controller for the model."""

from ..checks import RULES
from ..identify.verdict import too_uncertain
from ..loop.model import Model
from ..loop.pid import Pid, filtered
from ..loop.robustness import Margins
from .advice import check_rule, suggestions
from .figures import figures
from .optimiser import NOISE_LIMIT, candidates, near_noise_limit
from .rules import apply_rule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..types import Result
    from .averaging import Averaging
    from .optimiser import Shape
    from .variability import Variability

# Settings that doubt in the model has made this many times slower than a plain PI are no use to anyone.
_MOST_CAUTION = 3.0


def add_controller(
    result: "Result",
    output_span: float,
    derivative: bool,
    ms: float,
    loop: "Variability | Averaging | None" = None,
    overshoot: float | None = None,
) -> None:
    """Complete a result with the PID of its rule, and what that is predicted to do."""
    model = Model.from_dict(result["design_model"])
    simple = Model.from_dict(result.get("rule_model") or result["model"])
    simple.interval = model.interval
    tf = 1 / (5 * model.reach())
    nominal = Model(model.num, model.den, model.delay, None, model.interval)
    result["rules"], result["notes"], bound = {}, result.get("notes", []), None
    if overshoot is not None:
        from .overshoot import Bound

        bound = Bound(overshoot)
    for rule in RULES[1:]:
        gain, integral_time, derivative_time = apply_rule(rule, simple, derivative)
        law = filtered(gain * simple.sign, integral_time, derivative_time, tf)
        found = Margins(model, law) if rule == result["rule"] else Margins(nominal, law, 1.15)
        result["rules"][rule] = {"pid": _fields(law), "ms": found.peak if found.stable else None}
        if rule == result["rule"]:
            result["warnings"] += check_rule(rule, found, ms)
            pid, margins = law, found
    if result["rule"] == "optimal":
        most, scan, goal = NOISE_LIMIT * output_span, result["sample_time"], bound or loop

        def shape(noise: float) -> "Shape":
            def at(integral_time: float, derivative_time: float) -> tuple[list[Pid], float, float, float]:
                law = filtered(1.0, integral_time, derivative_time, tf)
                return [law], 0.0, most / (noise + 1e-30) / law.noise_gain(scan), 1.0

            return at

        noise = result["noise"]
        for gain, integral_time, derivative_time in candidates(model, shape(noise), ms, derivative, goal):
            pid = filtered(gain * model.sign, integral_time, derivative_time, tf)
            margins = Margins(model, pid)
            if margins.keeps(ms):
                break
        else:
            raise too_uncertain(result["quality"])
        timid = margins.peak < 1 + (ms - 1) / 2 and result["quality"]["doubts"]
        if timid and result["method"] != "recording":  # a live test can be run again
            gain, integral_time, _ = next(candidates(nominal, shape(noise), ms, False, goal))
            if gain / integral_time > _MOST_CAUTION * abs(pid.ki):
                raise too_uncertain(result["quality"])
        if near_noise_limit(pid, noise * pid.noise_gain(scan) / most, derivative):
            from .noise_limit import noise_notes

            result["notes"] += noise_notes(model, shape, ms, derivative, goal, pid)
    result["pid"] = _fields(pid)
    result["predicted"] = figures(model, pid, margins)
    if loop:
        result["predicted"].update(loop.figures([pid]))
        loop.remark(result["predicted"])
    if bound:
        bound.remark(result, result["predicted"], model, pid)
    result["suggested"] = suggestions(model, pid, margins)


def _fields(pid: Pid) -> dict[str, float]:
    return {"kp": pid.kp, "ki": pid.ki, "kd": pid.kd + 0.0, "tf": pid.f1}
