"""`relaytune apply`: show the waiting proposal, and have the daemon write it to the controller."""

import argparse
import sys

from agent.cli.options.flags import show
from agent.cli.options.remote import add_loop_flags, connect
from agent.cli.text import published as shown
from agent.cli.text import summary
from agent.client import alarms as manual
from agent.client.connection import RETAINED_TIME, WRITE_TIME, Client, RemoteError
from agent.errors import InputError
from agent.payloads import Payload


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "This changes the controller's settings. 'relaytune rollback' restores them."
    parser.add_argument("--yes", action="store_true", help="do not ask for confirmation")
    add_loop_flags(parser)
    parser.add_argument("proposal", metavar="PROPOSAL", nargs="?", help="its id (default: the waiting one)")


def run(args: argparse.Namespace) -> int:
    ask_first = not args.yes and sys.stdin is not None and sys.stdin.isatty()
    if not (ask_first or args.yes or args.proposal):
        raise InputError("There is no terminal to confirm on. Name the proposal, or add --yes.")
    with connect(args) as client:
        name = args.proposal
        if ask_first or name is None:
            proposal = _waiting(client, args.loop, name)
            name = proposal["id"]
            if ask_first:
                _confirm(args.loop, proposal)
        answer = ask_to_write(client, args.loop, "apply", proposal=name)
        kind = "group" if args.loop in client.groups else "loop"
    closing = f"The {kind} is on probation. 'relaytune rollback {args.loop}' restores the old settings."
    return show_change(args, answer, f"Applied proposal {name} to {args.loop}.", closing)


def ask_to_write(client: Client, loop: str, action: str, proposal: str | None = None) -> Payload:
    """Have settings written. Some controllers take them in manual; if that leaves the loop there, raise."""

    def state() -> Payload:
        return client.latest(loop, "state")

    client.require_loop(loop)
    client.wait(state, RETAINED_TIME)
    in_manual_before = manual.alarm(state())
    try:
        answer = client.ask(loop, action, patience=WRITE_TIME, proposal=proposal)
    except RemoteError as error:
        if not in_manual_before:
            manual.require_handed_back(
                loop, state(), "" if str(error) == state().get("message") else str(error)
            )
        raise
    if not in_manual_before:
        manual.require_handed_back(
            loop, state(), f"The settings are now {shown.settings_line(answer['after'])}."
        )
    elif manual.alarm(state()):
        print(manual.describe(loop, state()), file=sys.stderr)
    return answer


def show_change(args: argparse.Namespace, answer: Payload, heading: str, closing: str = "") -> int:
    change = shown.describe_change(answer["before"], answer["after"])
    text = summary.paragraphs(heading, change, answer.get("message") or "", closing)
    return show(args, {key: value for key, value in answer.items() if key != "id"}, text)


def _waiting(client: Client, loop: str, name: str | None) -> Payload:
    client.require_loop(loop)
    if not client.wait(lambda: client.latest(loop, "proposal"), RETAINED_TIME):
        raise RemoteError("unknown_proposal", f"{loop} has no waiting proposal. Tune or retune it first.")
    proposal = client.latest(loop, "proposal")
    if name not in (None, proposal["id"]):
        cure = f"See it with 'relaytune status {loop}'."
        raise RemoteError(
            "unknown_proposal", f"The waiting proposal is {proposal['id']}, not {name!r}. {cure}"
        )
    return proposal


def _confirm(loop: str, proposal: Payload) -> None:
    text = summary.paragraphs(
        f"Proposal {proposal['id']} of {proposal['time']}",
        shown.describe_proposal(proposal),
        summary.describe_warnings(*proposal["warnings"]),
        f"Write the proposed settings to {loop}? [y/N] ",
    )
    print(text, end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise RemoteError("declined", "Not confirmed. Nothing was written.")
