"""`relaytune tune`: ask a daemon for a test, follow it, and show the proposal."""

import argparse
import sys
from typing import Any

from agent.cli.abort import abort, handed_back
from agent.cli.options.flags import (
    DESIGN_OPTIONS,
    add_design_flags,
    positive,
    print_json,
)
from agent.cli.options.remote import add_loop_flags, connect
from agent.cli.options.signals import stop_signals_interrupt
from agent.cli.text import published as shown
from agent.cli.text import summary
from agent.cli.text.progress import Progress
from agent.client.connection import Client, RemoteError
from agent.client.runs import follow, published_proposal
from agent.core.checks import METHODS
from agent.payloads import Payload

OPTIONS = ("step", "limit", "timeout", "method", "point", *DESIGN_OPTIONS)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The test moves the real output, or the real setpoint. Ctrl-C aborts it. No setting is written."
    )
    parser.add_argument("--method", choices=METHODS, type=str.lower, help="the test (default: as configured)")
    parser.add_argument(
        "--point", metavar="NAME", help="a name for this working point, such as 'small batch'"
    )
    add_loop_flags(parser)
    limits = parser.add_argument_group("limits", "These may narrow the configured limits, never widen them.")
    limits.add_argument("--step", type=positive, help="the output's largest distance from its resting value")
    limits.add_argument("--limit", type=positive, help="the PV's largest distance from where it started")
    limits.add_argument("--timeout", type=positive, metavar="S", help="the longest test, in seconds")
    add_design_flags(parser, "what the daemon is configured for")


def run(args: argparse.Namespace) -> int:
    with stop_signals_interrupt(), connect(args) as client:
        client.require_loop(args.loop)
        outcome = attend(client, args.loop, "tune", {name: getattr(args, name) for name in OPTIONS})
    return show_outcome(outcome, args.json, handed_back(client, args.loop))


def attend(client: Client, loop: str, action: str, options: Payload) -> Payload:
    """As `tune`, but an interrupt aborts the test."""
    try:
        return tune(client, loop, action, **options)
    except KeyboardInterrupt:
        abort(client, loop)  # before any output, since the terminal may be gone
        print(f"Aborted. {handed_back(client, loop)}", file=sys.stderr)
        raise


def show_outcome(outcome: Payload, as_json: bool, closing: str) -> int:
    """Returns the exit status."""
    if as_json:
        print_json(outcome)
        return 0 if outcome["ok"] else 1
    print_outcome(outcome)
    print(f"\n{closing} No setting was written.")
    return 0


def print_outcome(outcome: Payload) -> None:
    """Print what the run found. An outcome that is not ok is then raised."""
    if text := shown.describe_run(outcome["result"], outcome["proposal"]):
        print(f"\n{text}", flush=True)
    if "reason" in outcome:
        why = f"No proposal ({outcome['reason']}). {outcome['message']}"
        if not outcome["ok"]:
            raise RemoteError(outcome["reason"], why)
        print(f"\n{why}")


def tune(client: Client, loop: str, action: str = "tune", **options: Any) -> Payload:
    """Run a test to its end. Gives `ok`, `result` and `proposal`; on failure, `reason` and `message`."""
    run_id = client.ask(loop, action, **options)["run"]
    with Progress() as progress:
        result = follow(client, loop, run_id, progress.show)
    failure = summary.why_no_proposal(result)
    if failure:
        return {"ok": False, **failure, "result": result, "proposal": None}
    return {"ok": True, "result": result, "proposal": published_proposal(client, loop, result)}
