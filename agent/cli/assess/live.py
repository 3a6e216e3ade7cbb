"""`relaytune assess --group`: have a daemon step a group's setpoints, and show how well it is controlled."""

import argparse

from agent.cli.options.flags import check_report
from agent.cli.options.remote import connect
from agent.cli.options.signals import stop_signals_interrupt
from agent.cli.report import write_run
from agent.cli.tune import attend, show_outcome
from agent.client.connection import RemoteError
from agent.client.runs import stored_run

OPTIONS = ("hold", "steps", "controller", "ms")


def assess_live(args: argparse.Namespace) -> int:
    """`args` has `group`, `report`, OPTIONS and the connection's flags. An assessment counts as done
    even if it leads to no proposal."""
    check_report(args.report)
    with stop_signals_interrupt(), connect(args) as client:
        client.require_online()
        if args.group not in client.groups:
            known = (
                f"Its groups are: {', '.join(client.groups)}."
                if client.groups
                else "Add one under 'groups' in its configuration."
            )
            raise RemoteError("unknown_loop", f"{client.device!r} has no group {args.group!r}. {known}")
        outcome = attend(client, args.group, "assess", {name: getattr(args, name) for name in OPTIONS})
        if args.report is not None:
            write_run(args.report, stored_run(client, args.group, outcome["result"]["id"]))
    return show_outcome(
        {**outcome, "ok": outcome["result"]["ok"]}, args.json, "The setpoints are back where they were."
    )
