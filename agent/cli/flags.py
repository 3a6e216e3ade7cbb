"""Flags that several commands share."""

import argparse
import json
import math
from collections.abc import Callable

from agent.core.autotuner import RULES
from agent.service.commands import CONTROLLERS, MS_RANGE


def number(lowest: float, highest: float) -> Callable[[str], float]:
    """An argparse type for a number within the limits."""

    def parse(text: str) -> float:
        value = _to_float(text)
        if not lowest <= value <= highest:
            raise argparse.ArgumentTypeError(f"give a number from {lowest:g} to {highest:g}, not {text!r}")
        return value

    return parse


def whole_number(lowest: int, highest: int) -> Callable[[str], int]:
    """An argparse type for a whole number within the limits."""

    def parse(text: str) -> int:
        if not (text.isdecimal() and lowest <= int(text) <= highest):
            raise argparse.ArgumentTypeError(f"give a whole number from {lowest} to {highest}, not {text!r}")
        return int(text)

    return parse


def positive(text: str) -> float:
    """An argparse type for a finite number above zero."""
    value = _to_float(text)
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"give a number above zero, such as 0.5, not {text!r}")
    return value


def _to_float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def add_design_flags(parser: argparse.ArgumentParser, defaults: str) -> None:
    """--controller, --ms and --rule; `defaults` tells in the help what holds without them."""
    group = parser.add_argument_group("design", f"By default, {defaults}.")
    group.add_argument("--controller", choices=CONTROLLERS, type=str.lower)
    group.add_argument(
        "--ms",
        type=number(*MS_RANGE),
        help="maximum sensitivity, from {:g} (gentle) to {:g}".format(*MS_RANGE),
    )
    group.add_argument("--rule", choices=RULES, type=str.lower, help="only 'optimal' designs for --ms")


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, for scripts")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))
