"""Checks of what a caller passes. Each failure is a ValueError that gives the cure."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_start(start: Any) -> dict[str, float]:
    if not isinstance(start, Mapping) or not start:
        raise ValueError("start must be a dict of at least one parameter, such as {'kp': 1.0}.")
    for name, value in start.items():
        if not is_number(value) or math.isinf(value):
            raise ValueError(f"start[{name!r}] must be a finite number, not {value!r}.")
    return {name: float(value) for name, value in start.items()}


def check_bounds(bounds: Any, start: dict[str, float]) -> list[tuple[float, float]]:
    """The low and high end of each parameter, infinite where there is none."""
    given = _named("bounds", bounds, start)
    ends = [_ends(name, given.get(name), value) for name, value in start.items()]
    if all(low == high for low, high in ends):
        raise ValueError("The bounds fix every parameter. Give at least one some room.")
    return ends


def _ends(name: str, pair: Any, value: float) -> tuple[float, float]:
    try:
        low, high = (None, None) if pair is None else pair
    except (TypeError, ValueError):
        low = high = math.nan
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if not (is_number(low) and is_number(high) and low <= high):
        raise ValueError(f"bounds[{name!r}] must be (low, high), each a number or None, not {pair!r}.")
    if not low <= value <= high:
        raise ValueError(f"{name!r} starts at {value:g}, outside its bounds {pair!r}. Move one or the other.")
    return float(low), float(high)


def check_weights(weights: Any, measures: Collection[str]) -> list[float]:
    """The weight of each measure: 1 where none is given."""
    given = _named("weights", weights, measures)
    for name, value in given.items():
        if not is_number(value) or not 0 <= value < math.inf:
            raise ValueError(f"weights[{name!r}] must be a finite number, zero or more, not {value!r}.")
    found = [float(given.get(name, 1.0)) for name in measures]
    if not any(found):
        raise ValueError("Every weight is zero. Give at least one measure a positive weight.")
    return found


def _named(argument: str, given: Any, known: Collection[str]) -> Mapping[str, Any]:
    if given is None:
        return {}
    names = ", ".join(map(repr, known))
    if not isinstance(given, Mapping):
        raise ValueError(f"{argument} must be a dict with keys among {names}.")
    for name in given:
        if name not in known:
            raise ValueError(f"{argument} names {name!r}, which is unknown. Choose among {names}.")
    return given
