"""The controllers that `relaytune fit` designs for, as the keywords of a Controller."""

import argparse

import numpy as np
from numpy.typing import ArrayLike

from agent.core.types import Outcome
from agent.errors import InputError
from agent.payloads import Fields
from firmware_bridge.profile import load_profile

DERIVATIVE_FILTER = 10  # Td / N
# Each form, with the units of its i and d, and the labels of its three settings.
FORMS = {
    "ideal": ("seconds", "seconds", ("K {}", "Ti {} s", "Td {} s")),
    "series": ("seconds", "seconds", ("K {}", "Ti {} s", "Td {} s")),
    "parallel": ("gain_per_second", "gain_seconds", ("kp {}", "ki {} /s", "kd {} s")),
}
NOT_PERCENT = (
    "The recorded output does not look like percent. The settings hold only if it is in the "
    "controller's own units; if not, convert the column and fit again."
)
COOLING = (
    "The output is below zero, so these are the settings that cooling needs. If the controller has a cooling "
    "band or gain of its own, set that to match, and leave the heating's as it is."
)


def is_percent(output: ArrayLike) -> bool:
    return bool(1 < np.nanmax(np.abs(output)) <= 110)


def doubt_unless_percent(proposal: Outcome, *outputs: ArrayLike) -> None:
    if proposal["ok"] and not all(map(is_percent, outputs)):
        proposal["verdict"] = "doubtful"
        proposal["warnings"].append(NOT_PERCENT)


def profiled_controller(args: argparse.Namespace) -> Fields | None:
    """The keywords of the Controller for --profile, if one is named."""
    if args.profile is None:
        if args.pv_span or args.current:
            raise InputError("--pv-span and --current have a meaning only in a profile. Add --profile.")
        return None
    profile = load_profile(args.profile)
    if profile.pid.p == "band_percent" and not args.pv_span:
        raise InputError(
            f"{profile.name} has its band in percent of the PV's span. Give that with --pv-span."
        )
    points = [profile.points[term] for term in "pid"]
    for point, value in (pair for loop in args.current or () for pair in zip(points, loop, strict=True)):
        if value and not point.minimum <= value <= point.maximum:
            raise InputError(
                f"{profile.name} holds {point.name} from {point.minimum:g} to {point.maximum:g}, "
                f"not {value:g}. Give --current in the controller's own units."
            )
    limits = {point.name: (point.minimum, point.maximum, point.resolution) for point in points}
    return {**profile.algorithm, "pv_span": args.pv_span, "limits": limits}


def usual_controller(form: str, record: Fields) -> Fields:
    """A usual controller of this form, which scans as often as the recording was sampled."""
    i, d, _ = FORMS[form]
    units = {"form": form, "p": "gain", "i": i, "d": d, "derivative_filter": DERIVATIVE_FILTER}
    return {**units, "scan_time": record["sample_time"], "output_span": record["output_span"]}
