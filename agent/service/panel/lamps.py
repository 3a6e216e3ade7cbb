"""What the panel's lamps say, and how. A pattern tells from the time, in seconds, whether a lamp is lit."""

import math
from collections.abc import Callable
from enum import IntEnum

Pattern = Callable[[float], bool]

# Seconds.
FLASH, LONG_FLASH, GAP, PAUSE = 0.25, 1.0, 0.35, 1.5


class Code(IntEnum):
    """The number of flashes of the fault lamp. Those below 1 have a pattern of their own."""

    OTHER_IN_MANUAL = -2  # on, with a wink
    IN_MANUAL = -1  # steadily on
    ATTEND = 0  # a flicker without pause: the controller may not be as relaytune found it
    INTERRUPTED = 1
    BUS = 2
    SENSOR = 3
    LIMIT = 4
    NO_PROPOSAL = 5
    SETTINGS = 6
    BOX = 7
    BUTTON = 8
    OTHER_LOOP = 9


REASONS = {
    Code.IN_MANUAL: "left_in_manual",
    Code.ATTEND: "hand_back_failed restore_failed",
    Code.INTERRUPTED: "operator output_overridden shutdown interrupted stopping busy not_ready not_calm",
    Code.BUS: "bus_error write_ignored",
    Code.SENSOR: "bad_pv pv_frozen sensor_fault",
    Code.LIMIT: "pv_limit output_limit timeout",
    Code.SETTINGS: "oscillation settings_changed profile_mismatch would_bump",
    Code.BOX: "storage fit_failed internal_error",
}
_CODES = {reason: code for code, reasons in REASONS.items() for reason in reasons.split()}
_PAUSES_PROBATION = ("in_manual", "saturated")
_HARMLESS = (None, "aborted", "nothing_to_acknowledge", *_PAUSES_PROBATION)


def code_for(reason: str | None, otherwise: Code) -> Code | None:
    """None where nothing went wrong."""
    return None if reason in _HARMLESS else _CODES.get(str(reason), otherwise)


def blinking(period: float, on: float, off: float) -> Pattern:
    """Lit from `on` to `off` seconds into each period."""
    return lambda time: on <= time % period < off


dark = blinking(1.0, 0.0, 0.0)
steady = blinking(1.0, 0.0, math.inf)
slow = blinking(2.0, 0.0, 1.0)
flicker = blinking(0.2, 0.0, 0.1)
blip = blinking(2.0, 0.0, 0.15)
wink = blinking(2.0, 0.15, math.inf)


def flashes(short: int, long: int = 0) -> Pattern:
    """The long flashes, the short ones and a pause, over and over. It begins dark, to be countable."""
    lengths = [LONG_FLASH] * long + [FLASH] * short
    period = sum(lengths) + GAP * len(lengths) + PAUSE

    def lit(time: float) -> bool:
        time %= period
        for length in lengths:
            if time < GAP + length:
                return time >= GAP
            time -= GAP + length
        return False

    return lit


def fault_pattern(code: Code | None) -> Pattern:
    if code is None:
        return dark
    unbroken = {Code.OTHER_IN_MANUAL: wink, Code.IN_MANUAL: steady, Code.ATTEND: flicker}
    return unbroken.get(code) or flashes(code)


def number_pattern(number: int) -> Pattern:
    """A long flash counts five."""
    return flashes(number % 5, number // 5)
