"""`relaytune export`: a stored run's samples as CSV."""

import argparse
import sys

from agent.cli.options.flags import show
from agent.cli.options.stored import add_run_options, find_run
from agent.files.export import record_as_csv


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    stored = find_run(args)
    if not stored["result"]["ok"]:
        print(f"This test failed. {stored['result']['message']}", file=sys.stderr)
    text = record_as_csv(stored["loop"], stored["id"], stored["record"])
    return show(args, {"ok": True, "run": stored["id"], "csv": text}, text.removesuffix("\n"))
