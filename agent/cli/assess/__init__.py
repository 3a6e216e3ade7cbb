"""`relaytune assess`: a loop's health from routine operation, or a group's control from setpoint changes."""

import argparse
import math
import os
from collections.abc import Sequence

from agent.cli.assess.live import OPTIONS, assess_live
from agent.cli.options.flags import (
    add_recording_options,
    check_report,
    finite,
    number,
    positive,
    read_columns,
    refuse,
    show,
)
from agent.cli.options.remote import add_remote_flags
from agent.cli.text import group_summary, summary
from agent.cli.text.summary import figure
from agent.core.checks import CONTROLLERS, MS_RANGE
from agent.core.health import assess
from agent.errors import InputError
from agent.files import Recording, report
from agent.payloads import Fields, GroupResult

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
FILE_FLAGS = (
    *("pv", "output", "setpoint", "mode", "auto", "dead_time", "weight", "time", "sample_time"),
    *("start", "end", "encoding", "decimal", "date_order", "missing"),
)
CONNECTION = ("config", "device", "host", "port", "username", "password_file", "tls")
LIVE_FLAGS = (*OPTIONS, *CONNECTION, "ca_file", "cert_file", "key_file")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "columns", "COL is a name, the end of one, or a number from 1. For a group, give lists: --pv a,b."
    ).add_argument
    add("--pv", metavar="COL", help="the process value")
    add("--output", metavar="COL", help="the controller's output")
    add("--setpoint", metavar="COL", help="the setpoint (default for one loop: taken to be constant)")
    add("--mode", metavar="COL", help="the controller's mode, as a number; needs --auto")
    add("--auto", metavar="X", type=finite, action="append", help="a mode in which the loop is closed")
    add_recording_options(parser, optional=True)  # --group may stand in its place
    parser.add_argument("--dead-time", metavar="S", type=number(0, 1e6), help="for the Harris index")
    parser.add_argument(
        "--weight", metavar="X", type=number(1e-9, 1e9), help="a group's cost of output moves (default: 1)"
    )
    parser.add_argument("--report", metavar="FILE", help="also write an HTML page")
    add = parser.add_argument_group(
        "a running group", "In place of FILE. It moves the setpoints."
    ).add_argument
    add("--group", metavar="NAME", help="have a daemon step this group's setpoints, and propose settings")
    add("--hold", metavar="S", type=positive, help="the seconds that the loops need to settle after a step")
    add("--steps", metavar="X", type=finite, nargs="+", help="each setpoint's step, in its PV's units")
    add("--controller", choices=CONTROLLERS, type=str.lower, help="for the proposal")
    add("--ms", type=number(*MS_RANGE), help="the proposal's multivariable maximum sensitivity")
    add_remote_flags(parser)


def run(args: argparse.Namespace) -> int:
    if args.group is not None:
        _check_live(args)
        return assess_live(args)
    _check(args)
    roles = [role for role in ("pv", "output", "setpoint", "mode") if getattr(args, role) is not None]
    recording = read_columns(args, [getattr(args, role) for role in roles])
    if max(recording.counts) > 1:
        return _assess_group(args, recording)
    _forbid(args, ["weight"], "is for a group. Give a list of columns for each signal, as in --pv a,b.")
    signals = dict(zip(roles, recording.columns, strict=True))
    series = recording.time, signals["pv"], signals["output"], signals.get("setpoint")
    manual = _manual(signals["mode"], args.auto) if "mode" in signals else None
    health = assess(*series, manual, args.dead_time)
    if manual is None:
        health["manual_fraction"] = None
        health["unsupported"]["manual_fraction"] = "It needs the mode."
    if args.report is not None:
        report.write_health_report(args.report, os.path.basename(args.file), *series, health)
    pv, output = recording.names[:2]
    heading = f"{len(recording.time)} samples over {figure(health['duration'])} s"
    text = summary.paragraphs(f"PV {pv!r} against output {output!r}: {heading}", *_describe(health))
    return show(args, health, text)


def _assess_group(args: argparse.Namespace, recording: Recording) -> int:
    from agent.analysis.assessment import assess_group  # a single loop needs no NumPy

    _forbid(args, ["mode", "dead_time"], "is for one loop. For a group, choose a time when all were in auto.")
    if args.setpoint is None:
        raise InputError(
            "A group is assessed on its setpoint changes. Add --setpoint, with a column for each loop."
        )
    size = recording.counts[0]
    if set(recording.counts) != {size}:
        raise InputError(
            "--pv, --output and --setpoint name {}, {} and {} columns. ".format(*recording.counts)
            + "Give one of each for every loop, in the same order."
        )
    pvs, outputs, setpoints = (recording.columns[k : k + size] for k in range(0, 3 * size, size))
    series, names = (recording.time, setpoints, outputs, pvs), recording.names[:size]
    found: GroupResult = assess_group(*series, args.weight or 1.0)
    if args.report is not None:
        report.write_group_assessment_report(args.report, os.path.basename(args.file), names, *series, found)
    if not found["ok"]:
        return refuse(args, found, "assessment")
    span, fits = recording.time[-1] - recording.time[0], found["fit_percent"]
    heading = (
        f"{size} loops: {len(recording.time)} samples over {figure(span)} s, judged every "
        f"{figure(found['sample_time'])} s.\nA model of order {found['order']} fits "
        f"{', '.join(f'{name} {fit:.1f}%' for name, fit in zip(names, fits, strict=True))}."
    )
    return show(
        args, found, summary.paragraphs(heading, group_summary.describe_assessment(found, None, names))
    )


def _forbid(args: argparse.Namespace, flags: Sequence[str], why: str) -> None:
    for flag in flags:
        if (value := getattr(args, flag)) is not None and value is not False:
            raise InputError(f"--{flag.replace('_', '-')} {why}")


def _check_live(args: argparse.Namespace) -> None:
    if args.file is not None:
        raise InputError("Give FILE to assess a recording, or --group to move a running group, but not both.")
    _forbid(args, FILE_FLAGS, "is for a recording. Leave it out, or give FILE in place of --group.")
    if args.hold is None:
        raise InputError(
            "--group needs --hold: the seconds that the loops need to settle after a setpoint step."
        )


def _check(args: argparse.Namespace) -> None:
    if args.file is None:
        raise InputError("Give a recording as FILE, or a daemon's group with --group.")
    _forbid(args, LIVE_FLAGS, "is for a running group. Leave it out, or give --group in place of FILE.")
    if args.pv is None or args.output is None:
        raise InputError("A recording needs --pv and --output: the columns of the PV and of the output.")
    if (args.mode is None) != (args.auto is None):
        raise InputError("--mode and --auto go together: give the column, and the number that means auto.")
    check_report(args.report, args.file)


def _manual(modes: Sequence[float], auto: list[float]) -> list[bool]:
    """An unreadable mode counts as the one before it."""
    manual, now = [], False
    for mode in modes:
        if not math.isnan(mode):
            now = mode not in auto
        manual.append(now)
    return manual


def _describe(health: Fields) -> list[str]:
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
