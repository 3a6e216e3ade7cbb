"""From the record of a test to a result."""

from .autotuner import check_goal
from .numeric.vectors import compactly
from .refusal import RefusalError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any


def analyse(
    record: "dict[str, Any]", controller: str = "pid", ms: float = 1.4, rule: str | None = None
) -> "dict[str, Any]":
    """The result of a test: its model and a controller, or the reason why there are none."""
    check_goal(controller, ms, rule)
    try:
        if record.get("failure"):
            raise RefusalError(record["failure"]["reason"], record["failure"]["message"])
        return compactly(lambda: _analyse(record, controller, ms, rule))
    except RefusalError as refusal:
        return refusal.result()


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


def _analyse(record: "dict[str, Any]", controller: str, ms: float, rule: str | None) -> "dict[str, Any]":
    # Each half is loaded when its turn comes, so that a small board never holds the design's code and the
    # fit's data together.
    from .describe import describe

    result = describe(record)
    result["rule"] = rule or ("amigo" if "tau" in result else "optimal")
    from .synthesis import add_controller

    add_controller(result, record["output_span"], controller == "pid", ms)
    result["verdict"] = "doubtful" if result["warnings"] else "good"
    return result
