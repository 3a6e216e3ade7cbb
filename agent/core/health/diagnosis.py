"""From a monitor's snapshot to the indices, and one line of advice."""

from math import sqrt

from .harris import harris_index
from .idle import idle_index
from .oscillation import Oscillation, find_oscillation, follows_setpoint
from .signals import Window
from .stiction import by_model, in_cycles, straight_swings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FEWEST = 100  # samples in auto
_FROZEN = 60  # samples, at the least
_STEADY = 0.15  # the spread of the cycles' sizes below which something outside the loop drives them
_INDICES = ("oscillating", "period", "amplitude", "stiction", "idle_index", "sluggish", "harris_index")


def diagnose(snapshot: "dict[str, Any]") -> "dict[str, Any]":
    """The health report. An index that the data cannot support is None, and `unsupported` says why."""
    report = _from_totals(snapshot)
    unsupported = report["unsupported"]
    windows = [Window(scale, snapshot["has_setpoint"]) for scale in snapshot["scales"]]
    oscillation = None
    if report["frozen"] or not windows or len(windows[0].pv) < _FEWEST:
        why = "The PV is frozen." if report["frozen"] else f"It needs {_FEWEST} valid samples in auto."
        for name in ("oscillating", "stiction", "idle_index", "harris_index"):
            unsupported[name] = why
    else:
        oscillation = find_oscillation(windows)
        _add_shapes(report, windows, oscillation)
        covariances = snapshot["covariances"]
        report["harris_index"] = harris_index(covariances) if covariances else None
        if report["harris_index"] is None:
            unsupported["harris_index"] = (
                "It needs the dead time."
                if snapshot["dead_time"] is None
                else "It needs an error that varies, over 300 samples and 20 dead times."
            )
    report["advice"], report["score"], report["message"] = _advise(report, oscillation)
    return report


def _from_totals(snapshot: "dict[str, Any]") -> "dict[str, Any]":
    samples, invalid, manual, saturated, travel, changes, squares = snapshot["totals"]
    valid = samples - invalid
    report: dict[str, Any] = {name: None for name in _INDICES}  # noqa: C420
    report["duration"], report["unsupported"] = snapshot["duration"], {}
    report["invalid_fraction"] = invalid / samples if samples else None
    report["manual_fraction"] = manual / valid if valid > 0 else None
    report["saturated_fraction"] = saturated / valid if valid > 0 else None
    report["travel_per_hour"] = 3600 * travel / (valid * snapshot["sample_time"]) if valid > 0 else None
    known = snapshot["has_setpoint"] and valid - manual >= 1
    report["error_rms"] = sqrt(squares / (valid - manual)) if known else None
    if not known:
        report["unsupported"]["error_rms"] = "It needs the setpoint, and time in auto."
    # A coarse sensor also holds still, so compare with how long this one usually does.
    still, stillest = snapshot["still"]
    long = max(_FROZEN, 30 * (valid - stillest) / (changes + 1))
    report["frozen"] = still > long or stillest > max(long, valid / 10)
    if not (report["frozen"] or changes) or valid < _FROZEN:
        report["frozen"] = None
        report["unsupported"]["frozen"] = "Neither the PV nor the output has moved for long enough."
    return report


def _add_shapes(report: "dict[str, Any]", windows: list[Window], oscillation: Oscillation | None) -> None:
    unsupported = report["unsupported"]
    report["oscillating"] = oscillation is not None
    if oscillation:
        report["period"], report["amplitude"] = oscillation.period, oscillation.amplitude
        unsupported["idle_index"] = "The loop oscillates."
        if not follows_setpoint(oscillation):
            finer = [window for window in windows if window.interval < oscillation.period / 12]
            report["stiction"] = any(straight_swings(window) for window in finer) or in_cycles(oscillation)
        if report["stiction"] is None:
            unsupported["stiction"] = (
                "The cycles are too fast, noisy or clipped to show it, or follow the setpoint."
            )
        return
    whole = [window for window in windows if len(window.pv) >= 2 * _FEWEST or window is windows[0]]
    for window in whole:
        report["period"] = report["period"] or (straight_swings(window) if window.steady() else None)
    report["oscillating"] = report["period"] is not None
    if report["oscillating"] or any(by_model(window) for window in whole):
        report["stiction"] = True
        unsupported["idle_index"] = "The valve sticks."
        return
    if max(windows[0].output) > min(windows[0].output):
        report["stiction"] = False
    else:
        unsupported["stiction"] = "The output has not moved."
    idle = idle_index(windows)
    if idle is None:
        unsupported["idle_index"] = "It needs an abrupt load change that stands out from the noise."
    else:
        report["idle_index"], report["sluggish"] = idle


def _advise(report: "dict[str, Any]", oscillation: Oscillation | None) -> tuple[str, float, str]:
    """The advice, a score from 0 (fine) to 1 for ranking loops, and the line for people."""
    if report["frozen"]:
        return "check_sensor", 1.0, "Check the sensor: the PV stood still while the output moved."
    if (report["invalid_fraction"] or 0) > 0.25:
        return "check_sensor", 0.95, "Check the sensor: many of its readings are invalid."
    if (report["manual_fraction"] or 0) > 0.9:
        return "unknown", 0.3, "The loop is nearly always in manual. Ask the operators why."
    if report["oscillating"] is None or report["frozen"] is None:
        return "unknown", 0.0, "There is too little movement in auto to judge the loop yet."
    weight = 0.2 * min(oscillation.share, 1.0) if oscillation else 0.0
    if report["stiction"]:
        return "service_valve", 0.7 + weight, "Service the valve: it sticks, and tuning does not cure that."
    if oscillation:
        cycle = (
            f"every {oscillation.period:.3g} s"
            if oscillation.period < 999
            else f"every {oscillation.period:.0f} s"
        )
        if follows_setpoint(oscillation):
            return "look_upstream", 0.4 + weight, f"Look upstream: the setpoint cycles {cycle}."
        if oscillation.unsteadiness < _STEADY and not oscillation.clipped():
            return (
                "look_upstream",
                0.4 + weight,
                f"Look upstream: a steady cycle {cycle} seems to come from outside.",
            )
        return "retune", 0.6 + weight, f"Retune: the loop rings, with a cycle {cycle}."
    if report["saturated_fraction"] > 0.5:
        return (
            "look_upstream",
            0.5,
            "Look upstream: the output is mostly at its limit, which tuning does not cure.",
        )
    if report["sluggish"]:
        return (
            "retune",
            0.3 + 0.2 * report["idle_index"],
            "Retune: the loop recovers slowly from load changes.",
        )
    harris = report["harris_index"]
    return "fine", 0.0 if harris is None else 0.2 * (1 - harris), "Fine: no sign of a fault."
