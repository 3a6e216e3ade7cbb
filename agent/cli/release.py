"""relaytune release: undo what a dead daemon left: loops in manual, and settings half written."""

import argparse

from agent.errors import FailureError
from agent.service import state_dir
from agent.service.config import load_config
from agent.service.release import hand_back_all


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", required=True, metavar="FILE", help="the file that the daemon ran with")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    with state_dir.claim(config.state_dir):
        outcomes = hand_back_all(config)
    if not outcomes:
        print("No loop is waiting to be handed back.")
    for outcome in outcomes:
        if outcome.ok:
            print(f"{outcome.loop}: {outcome.message}")
    if failures := [f"{outcome.loop}: {outcome.message}" for outcome in outcomes if not outcome.ok]:
        raise FailureError("\n".join(failures))
    return 0
