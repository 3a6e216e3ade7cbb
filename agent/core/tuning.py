"""From the record of a test to a result."""

from .checks import check_goal, default_rule
from .numeric.vectors import compactly, unload
from .refusal import RefusalError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from .types import Record, Result


def analyse(
    record: "Any",
    controller: str = "pid",
    ms: float = 1.4,
    rule: str | None = None,
    objective: str = "load",
    penalty: float = 0.0,
    overshoot: float | None = None,
    load: float | None = None,
    level_limit: float | None = None,
) -> "Any":
    """The Result of a test: its model and a controller, or the reason why there are none.

    The objective "variability" minimises the PV's variance plus `penalty` times that of the output's moves.
    With `overshoot`, in percent, the design is the fastest rise after a setpoint step within that.
    "averaging" gives the smoothest output that keeps the PV within `level_limit` after a step of `load`.
    """
    check_goal(controller, ms, rule)
    if objective != "load" or penalty or (overshoot, load, level_limit) != (None, None, None):
        from .design.objective import check_objective

        check_objective(objective, penalty, rule, overshoot, load, level_limit)
    try:
        if record.get("failure"):
            raise RefusalError(record["failure"]["reason"], record["failure"]["message"])
        sizes = penalty, load or 0.0, level_limit or 0.0
        return compactly(lambda: _analyse(record, controller, ms, rule, objective, sizes, overshoot))  # type: ignore[arg-type,return-value]
    except RefusalError as refusal:
        return refusal.result()


def analyse_recording(
    t: "Sequence[float]",
    u: "Sequence[float]",
    y: "Sequence[float]",
    controller: str = "pid",
    ms: float = 1.4,
    rule: str | None = None,
    objective: str = "load",
    penalty: float = 0.0,
    overshoot: float | None = None,
) -> "Result":
    """The result of a recorded test. Times are seconds and never fall; the output is held between them."""
    from .identify.recording import record_of

    result: Result = analyse(record_of(t, u, y), controller, ms, rule, objective, penalty, overshoot)
    return result


def _describe(record: "Record") -> "Result":
    if record.get("gain_only"):
        from .identify.gain_only import describe_gain

        return describe_gain(record)  # type: ignore[arg-type]
    from .identify.describe import describe

    return describe(record)


def _analyse(
    record: "Record",
    controller: str,
    ms: float,
    rule: str | None,
    objective: str,
    sizes: tuple[float, ...],
    overshoot: float | None,
) -> "Result":
    # Each half is loaded when its turn comes, so that a small board never holds the code of both.
    unload("design")
    result = _describe(record)
    unload("identify")
    unload("numeric.basis")
    result["rule"] = rule or default_rule("tau" in result, objective, overshoot)
    if record.get("cycle_time"):
        result["cycle_time"] = record["cycle_time"]
    loop = None
    if objective != "load":
        from .design.objective import goal_for
        from .identify.residual import add_disturbance
        from .loop.model import Model

        if objective == "variability":
            add_disturbance(result, record)  # type: ignore[arg-type]
        model = Model.from_dict(result["design_model"])
        loop = goal_for(result, result, model, record["sample_time"], objective, sizes)
    from .design.synthesis import add_controller

    derivative = controller == "pid" and "gain_only" not in result
    add_controller(result, record["output_span"], derivative, ms, loop, overshoot)
    result["verdict"] = "doubtful" if result["warnings"] else "good"
    return result
