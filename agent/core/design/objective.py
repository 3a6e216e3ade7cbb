"""What a design minimises: a load's error, the variability, the output's roughness, or the rise time."""

from ..checks import require

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..loop.model import Model
    from ..types import Outcome, Result
    from .averaging import Averaging
    from .variability import Variability

OBJECTIVES = ("load", "variability", "averaging")
LARGEST_PENALTY = 1e12
LARGEST_OVERSHOOT = 100.0  # percent


def check_objective(
    objective: str,
    penalty: float,
    rule: str | None,
    overshoot: float | None = None,
    load: float | None = None,
    level_limit: float | None = None,
) -> None:
    require(objective in OBJECTIVES, "objective must be one of " + ", ".join(OBJECTIVES))
    require(
        isinstance(penalty, (int, float)) and 0 <= penalty <= LARGEST_PENALTY,
        "penalty must be a number from 0 to 1e12",
    )
    require(
        objective == "variability" or not penalty,
        "a penalty needs the variability objective; ask for that too, or leave the penalty out",
    )
    require(
        objective == "load" or rule in (None, "optimal"),
        "a named rule cannot design for " + objective + "; leave out the rule or the objective",
    )
    for name, value in (("load", load), ("level_limit", level_limit)):
        if objective == "averaging":
            given = isinstance(value, (int, float)) and 0 < value < 1e30
            require(given, "the averaging objective needs a " + name + ", as a number above zero")
        else:
            require(
                value is None,
                "a " + name + " needs the averaging objective; ask for that too, or leave it out",
            )
    if overshoot is not None:
        number = isinstance(overshoot, (int, float)) and not isinstance(overshoot, bool)
        require(
            number and 0 <= overshoot <= LARGEST_OVERSHOOT, "overshoot must be a percentage from 0 to 100"
        )
        require(
            rule in (None, "optimal"),
            "a named rule cannot keep a bound on overshoot; leave out the rule or the overshoot",
        )
        require(
            objective == "load",
            "a design for " + objective + " cannot keep a bound on overshoot; leave out one of the two",
        )


def goal_for(
    answer: "Outcome",
    result: "Result",
    model: "Model",
    scan: float,
    objective: str,
    sizes: "tuple[float, ...]",
) -> "Variability | Averaging | None":
    """What to design for, other than a load step. `sizes` are the penalty, the load and the level's limit."""
    if objective == "averaging":
        from .averaging import Averaging

        return Averaging(answer, model, sizes[1], sizes[2])
    if objective == "variability":
        from .variability import choose

        return choose(answer, result, scan, sizes[0])
    return None
