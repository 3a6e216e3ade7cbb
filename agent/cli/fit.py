"""`relaytune fit`: a model and PID settings from a recorded test."""

import argparse
from itertools import pairwise

from agent.cli import summary
from agent.cli.flags import add_design_flags, add_json_flag, add_recording_options, print_json, read_columns
from agent.cli.summary import Payload, figure
from agent.core.forms import Controller
from agent.core.proposal import propose
from agent.core.recording import record_of
from agent.core.tuning import analyse
from agent.errors import FailureError
from agent.files import Recording
from agent.service.worker import analyse_for_proposal

DERIVATIVE_FILTER = 10  # Td / N
# Each form, with the units of its i and d, and the labels of its three settings.
FORMS = {
    "ideal": ("seconds", "seconds", ("K {}", "Ti {} s", "Td {} s")),
    "series": ("seconds", "seconds", ("K {}", "Ti {} s", "Td {} s")),
    "parallel": ("gain_per_second", "gain_seconds", ("kp {}", "ki {} /s", "kd {} s")),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_recording_options(parser)
    columns = parser.add_argument_group("columns", "COL is a name, in any letter case, or a number from 1.")
    columns.add_argument("--pv", metavar="COL", required=True, help="the process value")
    columns.add_argument("--output", metavar="COL", required=True, help="the controller's output")
    columns.add_argument("--setpoint", metavar="COL", help="the setpoint, to check for a loop left in auto")
    add_design_flags(parser, "the optimal PID for Ms 1.4")
    parser.set_defaults(controller="pid", ms=1.4)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    wanted = [args.pv, args.output] + ([] if args.setpoint is None else [args.setpoint])
    recording = read_columns(args, wanted)
    pv, output = recording.columns[:2]
    record = record_of(recording.time, output, pv)
    design = {"controller": args.controller, "ms": args.ms, "rule": args.rule}
    result = analyse(record, **design) if args.json else analyse_for_proposal(record, design)
    if result["ok"] and _only_feedback(recording):
        result["verdict"] = "doubtful"
        result["warnings"].append(
            "The setpoint never moves but the output keeps changing. If the loop was in auto, the model may "
            "describe the controller and not the plant. Record a setpoint change, or a step in manual."
        )
    if args.json:
        print_json(result)
        return 0 if result["ok"] else 1
    if not result["ok"]:
        raise FailureError(f"{args.file}: no settings. {result['message']}")
    proposals = {form: propose(result, _controller(form, record), None, **design) for form in FORMS}
    if not any(proposal["ok"] for proposal in proposals.values()):
        raise FailureError(f"{args.file}: no settings. {proposals['ideal']['message']}")
    print(_describe(result, proposals, recording, args))
    return 0


def _controller(form: str, record: Payload) -> Controller:
    """A usual controller of this form, which scans as often as the recording was sampled."""
    i, d, _ = FORMS[form]
    scan_time, span = record["sample_time"], record["output_span"]
    return Controller(form, "gain", i, d, DERIVATIVE_FILTER, scan_time, output_span=span)


def _only_feedback(recording: Recording) -> bool:
    """Whether this looks like a loop in auto that nothing but noise and loads excited."""
    _, output, *setpoints = recording.columns
    if not setpoints or min(setpoints[0]) != max(setpoints[0]):
        return False
    return sum(a != b for a, b in pairwise(output)) > len(output) / 2


def _describe(result: Payload, proposals: Payload, recording: Recording, args: argparse.Namespace) -> str:
    pv, output = recording.names[:2]
    sound = {form: proposal for form, proposal in proposals.items() if proposal["ok"]}
    figures = summary.figure_rows(*(proposal["predicted"]["proposed"] for proposal in sound.values()))
    first = next(iter(sound.values()))
    goal = f"for Ms up to {args.ms:g}" if first["rule"] == "optimal" else f"by the {first['rule']} rule"
    return summary.paragraphs(
        f"PV {pv!r} against output {output!r}: {len(recording.time)} samples over "
        f"{figure(recording.time[-1] - recording.time[0])} s",
        summary.describe_model(result, *sound.values()),
        f"{args.controller.upper()} settings {goal}\n{_describe_settings(result, sound)}",
        summary.table(
            [
                ["Predicted by the model", *map(str.title, sound)],
                *(["  " + label, *cells] for label, *cells in figures),
            ]
        ),
        summary.describe_advice(first, result["rules"]),
        summary.describe_warnings(
            *(warning for proposal in sound.values() for warning in proposal["warnings"]),
            *(f"No {form} settings. {p['message']}" for form, p in proposals.items() if not p["ok"]),
        ),
    )


def _describe_settings(result: Payload, proposals: Payload) -> str:
    """Each form's settings, digit for digit as they were checked. The sign is given as the action."""
    rows = []
    for form, proposal in proposals.items():
        values = (f"{proposal['settings'][term]:g}" for term in "pid")
        rows.append([f"  {form.title()}", *map(str.format, FORMS[form][2], values)])
    reverse = result["pid"]["kp"] + result["pid"]["ki"] > 0
    action = "reverse: the output falls" if reverse else "direct: the output rises"
    checked = f"a scan time of {result['sample_time']:.3g} s"
    if result["pid"]["kd"]:
        checked += f" and a derivative filter of Td/{DERIVATIVE_FILTER}"
    return "\n  ".join(
        [
            summary.table(rows, numbers=False),
            f"Action is {action} when the PV rises. Gains are in output units per PV unit.",
            f"Each is checked with {checked}.",
        ]
    )
