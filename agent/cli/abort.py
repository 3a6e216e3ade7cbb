"""`relaytune abort`: end a loop's test, and wait until the controller has the loop again."""

import argparse

from agent.cli.client import ANSWER_TIME, RETAINED_TIME, Client, Payload, RemoteError
from agent.cli.flags import print_json
from agent.cli.remote import add_remote_flags, connect


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("loop", metavar="LOOP", help="a loop or group in the daemon's configuration")
    add_remote_flags(parser)


def run(args: argparse.Namespace) -> int:
    with connect(args) as client:
        run_id = abort(client, args.loop)
    if args.json:
        print_json({"ok": True, "run": run_id})
    elif run_id:
        print(f"Aborted run {run_id}. {handed_back(client, args.loop)}")
    else:
        print(f"No test was running on {args.loop}.")
    return 0


def abort(client: Client, loop: str) -> str | None:
    """Returns the id of the run that was ended, if there was one."""
    run_id: str | None = client.ask(loop, "abort").get("run")
    groups = [name for name, members in client.groups.items() if loop in members]

    def owner() -> str:
        """The run may be that of the loop's group, which then publishes its end."""
        return next(
            (name for name in groups if run_id and client.latest(name, "state").get("run") == run_id), loop
        )

    def state() -> Payload:
        return client.latest(owner(), "state")

    def settled() -> bool:
        if run_id and client.latest(owner(), "result").get("id") != run_id:
            return state().get("reason") == "hand_back_failed"
        return state().get("state") != "testing"

    client.wait(state, RETAINED_TIME)
    if not client.wait(lambda: settled() or not client.online, ANSWER_TIME):
        raise RemoteError(
            "no_answer",
            "The daemon took the abort, but has not confirmed the hand-back. Check the controller.",
        )
    if not settled():
        client.require_online()
    require_handed_back(state())
    return run_id


def handed_back(client: Client, loop: str) -> str:
    if loop in client.groups:
        return "The controllers have the loops again."
    return "The controller has the loop again."


def require_handed_back(state: Payload) -> None:
    if state.get("state") == "fault" and state.get("reason") == "hand_back_failed":
        raise RemoteError("hand_back_failed", f"THE LOOP MAY BE IN MANUAL. {state.get('message')}")
