"""`relaytune assess`: a loop's health from a recording of routine operation."""

import argparse
import math
import os
from collections.abc import Sequence

from agent.cli import summary
from agent.cli.flags import add_json_flag, add_recording_options, finite, number, print_json, read_columns
from agent.cli.summary import Payload, figure
from agent.core.health import assess
from agent.errors import InputError
from agent.files import report

# Each index, with its label and its unit.
INDICES = {
    "oscillating": ("Oscillating", ""),
    "period": ("Period", " s"),
    "amplitude": ("Amplitude", ""),
    "stiction": ("Signs of stiction", ""),
    "sluggish": ("Sluggish", ""),
    "idle_index": ("Idle index", ""),
    "harris_index": ("Harris index", ""),
    "error_rms": ("RMS error", ""),
    "frozen": ("Frozen sensor", ""),
    "invalid_fraction": ("Invalid samples", "%"),
    "manual_fraction": ("Time in manual", "%"),
    "saturated_fraction": ("Time saturated", "%"),
    "travel_per_hour": ("Output travel", " per hour"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "columns", "COL is a name, the end of one, or a number from 1."
    ).add_argument
    add("--pv", metavar="COL", required=True, help="the process value")
    add("--output", metavar="COL", required=True, help="the controller's output")
    add("--setpoint", metavar="COL", help="the setpoint (default: taken to be constant)")
    add("--mode", metavar="COL", help="the controller's mode, as a number; needs --auto")
    add("--auto", metavar="X", type=finite, action="append", help="a mode in which the loop is closed")
    add_recording_options(parser)
    parser.add_argument("--dead-time", metavar="S", type=number(0, 1e6), help="for the Harris index")
    parser.add_argument("--report", metavar="FILE", help="also write an HTML page")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    _check(args)
    roles = [role for role in ("pv", "output", "setpoint", "mode") if getattr(args, role) is not None]
    recording = read_columns(args, [getattr(args, role) for role in roles])
    signals = dict(zip(roles, recording.columns, strict=True))
    series = recording.time, signals["pv"], signals["output"], signals.get("setpoint")
    manual = _manual(signals["mode"], args.auto) if "mode" in signals else None
    health = assess(*series, manual, args.dead_time)
    if manual is None:
        health["manual_fraction"] = None
        health["unsupported"]["manual_fraction"] = "It needs the mode."
    if args.report is not None:
        report.write_health_report(args.report, os.path.basename(args.file), *series, health)
    if args.json:
        print_json(health)
        return 0
    pv, output = recording.names[:2]
    heading = f"{len(recording.time)} samples over {figure(health['duration'])} s"
    print(summary.paragraphs(f"PV {pv!r} against output {output!r}: {heading}", *_describe(health)))
    return 0


def _check(args: argparse.Namespace) -> None:
    if (args.mode is None) != (args.auto is None):
        raise InputError("--mode and --auto go together: give the column, and the number that means auto.")
    if args.report is not None:
        if os.path.realpath(args.report) == os.path.realpath(args.file):
            raise InputError("--report would overwrite the recording. Give it another name.")
        report.require(args.report)


def _manual(modes: Sequence[float], auto: list[float]) -> list[bool]:
    """An unreadable mode counts as the one before it."""
    manual, now = [], False
    for mode in modes:
        if not math.isnan(mode):
            now = mode not in auto
        manual.append(now)
    return manual


def _describe(health: Payload) -> list[str]:
    advice, unsupported = health["message"], health["unsupported"]
    if health.get("share", 1) < 1:
        advice += f" This holds for {health['share']:.0%} of the recording."
    rows = [
        (
            f"  {label}",
            f"cannot tell. {unsupported[key]}" if health[key] is None else _value(health[key], unit),
        )
        for key, (label, unit) in INDICES.items()
        if health[key] is not None or key in unsupported
    ]
    return [advice, summary.table(rows, numbers=False)]


def _value(value: float, unit: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.1%}" if unit == "%" else figure(value) + unit
