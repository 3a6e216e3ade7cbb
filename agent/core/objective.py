"""What a design minimises: the error after a load step, or the variability under a disturbance."""

from .autotuner import require

OBJECTIVES = ("load", "variability")
LARGEST_PENALTY = 1e12


def check_objective(objective: str, penalty: float, rule: str | None) -> None:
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
        "a named rule cannot design for variability; leave out the rule or the objective",
    )
