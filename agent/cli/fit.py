"""`relaytune fit`: a model and PID settings from a recorded test."""

import argparse
import sys
from itertools import pairwise

from agent.cli import summary
from agent.cli.flags import add_design_flags, add_json_flag, positive, print_json
from agent.cli.summary import Payload, figure
from agent.core.forms import Controller
from agent.core.tuning import analyse_recording
from agent.errors import FailureError
from agent.files import Recording, read_recording

# Each form, with the names and units of its three settings.
FORMS = {
    "Ideal": (Controller(form="ideal"), ("K {}", "Ti {} s", "Td {} s")),
    "Series": (Controller(form="series"), ("K {}", "Ti {} s", "Td {} s")),
    "Parallel": (
        Controller(form="parallel", i="gain_per_second", d="gain_seconds"),
        ("kp {}", "ki {} /s", "kd {} s"),
    ),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a CSV file with a row for each sample")
    columns = parser.add_argument_group("columns", "COL is a name, in any letter case, or a number from 1.")
    columns.add_argument("--pv", metavar="COL", required=True, help="the process value")
    columns.add_argument("--output", metavar="COL", required=True, help="the controller's output")
    columns.add_argument("--setpoint", metavar="COL", help="the setpoint, to check for a loop left in auto")
    timing = columns.add_mutually_exclusive_group()
    timing.add_argument("--time", metavar="COL", help="the time (default: the column named as time)")
    timing.add_argument("--sample-time", metavar="S", type=positive, help="the seconds between rows")
    add_design_flags(parser, "a PID for Ms 1.4")
    parser.set_defaults(controller="pid", ms=1.4)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    wanted = [args.pv, args.output] + ([] if args.setpoint is None else [args.setpoint])
    recording = read_recording(args.file, wanted, args.time, args.sample_time)
    for note in recording.notes:
        print(f"{args.file}: {note}", file=sys.stderr)
    pv, output = recording.columns[:2]
    result = analyse_recording(recording.time, output, pv, controller=args.controller, ms=args.ms)
    if result["ok"] and _only_feedback(recording):
        result["warnings"].append(
            "The setpoint never moves but the output keeps changing. If the loop was in auto, the model may "
            "describe the controller and not the plant. Record a setpoint change, or a step in manual."
        )
    if args.json:
        print_json(result)
        return 0 if result["ok"] else 1
    if not result["ok"]:
        raise FailureError(f"{args.file}: no settings. {result['message']}")
    print(_describe(result, recording, args))
    return 0


def _only_feedback(recording: Recording) -> bool:
    """Whether this looks like a loop in auto that nothing but noise and loads excited."""
    _, output, *setpoints = recording.columns
    if not setpoints or min(setpoints[0]) != max(setpoints[0]):
        return False
    return sum(a != b for a, b in pairwise(output)) > len(output) / 2


def _describe(result: Payload, recording: Recording, args: argparse.Namespace) -> str:
    pv, output = recording.names[:2]
    return summary.paragraphs(
        f"PV {pv!r} against output {output!r}: {len(recording.time)} samples over "
        f"{figure(recording.time[-1] - recording.time[0])} s",
        summary.describe_model(result),
        f"{args.controller.upper()} settings for Ms up to {args.ms:g}\n{_describe_settings(result['pid'])}",
        "Predicted by the model\n"
        + summary.table([["  " + label, cell] for label, cell in summary.figure_rows(result["predicted"])]),
        summary.describe_warnings(*result["warnings"]),
    )


def _describe_settings(pid: Payload) -> str:
    """The gains in each form, without their sign, which a controller takes as its action."""
    kp, ki, kd = abs(pid["kp"]), abs(pid["ki"]), abs(pid["kd"])
    rows, notes = [], []
    for name, (form, labels) in FORMS.items():
        try:
            settings = form.settings(kp, ki, kd)
        except ValueError:
            notes.append("The series form cannot hold these settings, since Ti < 4 Td. Try --controller pi.")
            continue
        cells = (label.format(figure(settings[term])) for label, term in zip(labels, "pid", strict=True))
        rows.append([f"  {name}", *cells])
    reverse = pid["kp"] + pid["ki"] > 0
    action = "reverse: the output falls" if reverse else "direct: the output rises"
    notes.append(f"Action is {action} when the PV rises. Gains are in output units per PV unit.")
    if pid["tf"]:
        notes.append(f"The figures assume a second-order PV filter with time constant {figure(pid['tf'])} s.")
    return "\n  ".join([summary.table(rows, numbers=False), *notes])
