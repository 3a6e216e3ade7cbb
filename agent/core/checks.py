"""The checks of arguments that every part of the core shares. Each raises ValueError with the cure."""

from math import isfinite

METHODS = ("nomad", "tau", "bump", "setpoint")
CONTROLLERS = ("pi", "pid")
MS_RANGE = (1.1, 2.0)
RULES = ("optimal", "amigo", "simc", "lambda", "ziegler-nichols")


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


def number(name: str, value: float) -> float:
    """The value as a plain float, whether it came as an int or from an array library."""
    try:
        return float(value + 0.0)
    except TypeError:
        raise ValueError(name + " must be a number") from None


def positive(name: str, value: float) -> float:
    value = number(name, value)
    require(isfinite(value) and value > 0, name + " must be a number above zero")
    return value


def check_goal(controller: str, ms: float, rule: str | None = None) -> None:
    require(rule is None or rule in RULES, "rule must be one of " + ", ".join(RULES))
    require(controller in CONTROLLERS, 'controller must be "pi" or "pid"')
    require(
        isinstance(ms, (int, float)) and MS_RANGE[0] <= ms <= MS_RANGE[1],
        "ms must be from 1.1 (cautious) to 2 (tight)",
    )


def default_rule(by_tau: bool, objective: str, overshoot: float | None) -> str:
    """The tau method comes with AMIGO, which knows no goal but a load step."""
    return "amigo" if by_tau and objective == "load" and overshoot is None else "optimal"


def checked_sign(sign: int | None) -> int | None:
    require(sign in (None, 1, -1), "sign must be 1, -1 or None")
    return int(sign) if sign else None
