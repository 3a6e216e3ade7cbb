"""`relaytune rollback`: have the daemon restore the settings from before the last apply."""

import argparse

from agent.cli.apply import ask_to_write, show_change
from agent.cli.options.remote import add_loop_flags, connect


def configure(parser: argparse.ArgumentParser) -> None:
    add_loop_flags(parser)


def run(args: argparse.Namespace) -> int:
    with connect(args) as client:
        answer = ask_to_write(client, args.loop, "rollback")
    return show_change(args, answer, f"Restored the earlier settings of {args.loop}.")
