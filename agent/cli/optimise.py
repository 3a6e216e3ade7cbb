"""`relaytune optimise`: tune several controllers against the user's own goals, in simulation."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from agent.analysis.scenario import UnstableError
from agent.analysis.scenario.robust import Restraint
from agent.analysis.scenario.search import optimise
from agent.cli.options.flags import (
    check_report,
    print_json,
    whole_number,
)
from agent.cli.options.remote import connect
from agent.cli.options.stored import add_run_options, find_run
from agent.cli.text import published as shown
from agent.cli.text import summary
from agent.client.runs import published_proposal
from agent.core.refusal import RefusalError
from agent.errors import FailureError, InputError
from agent.files import report
from agent.files.report.optimise_rows import comparison_tables, headline
from agent.files.scenario.task import Task, read_task
from agent.payloads import Fields
from agent.service.worker import pool

DEFAULT_MS = 1.4


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Only a model is simulated. Nothing is written to a controller."
    add = parser.add_argument
    add("file", metavar="FILE", help="a YAML file of controllers, events and quality measures")
    add_run_options(parser, optional=True)
    add("--propose", action="store_true", help="have LOOP's daemon check the outcome and propose it")
    add("--iterations", metavar="N", type=whole_number(1, 10_000), default=50, help="at most (default: 50)")
    add("--seed", metavar="N", type=whole_number(0, 2**32), default=0, help="(default: 0)")
    add("--workers", metavar="N", type=whole_number(1, 256), help="processes (default: one for each core)")
    add("--report", metavar="FILE", help="also write an HTML page")


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    stored = None if args.loop is None else find_run(args)
    task = read_task(args.file, stored, args.seed)
    outcome = _search(task, stored, args)
    if args.report is not None:
        ends = (task.scenario.respond(outcome[end]["parameters"]) for end in ("before", "after"))
        report.write_optimise_report(args.report, Path(args.file).name, outcome, *ends)
    if not args.json:
        print(_describe(outcome))
    if args.propose:
        outcome["proposal"] = _propose(args, outcome, task.ms)
    if args.json:
        print_json(outcome)
    elif args.propose:
        heading = f"Proposal {outcome['proposal']['id']}, from run {outcome['run']}"
        print(f"\n{heading}\n\n{shown.describe_proposal(outcome['proposal'])}\n\nNo setting was written.")
    elif stored:
        print("\nNothing was sent. Add --propose to make this the loop's proposal.")
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    if args.loop is None and (args.propose or args.state_dir or args.config or args.device or args.host):
        raise InputError("These flags are about a stored run. Name its LOOP after FILE.")
    if args.propose and args.state_dir is not None:
        raise InputError("--propose needs the daemon, and --state-dir uses no broker. Give --config instead.")
    check_report(args.report)


def _search(task: Task, stored: Fields | None, args: argparse.Namespace) -> dict[str, Any]:
    scenario, start, bounds = task.scenario, task.parameters.start, task.parameters.bounds
    restraint = Restraint(scenario, stored["result"], bounds, task.ms or DEFAULT_MS) if stored else None
    steps = iter(range(args.iterations + 1))

    def show(entry: Fields) -> None:
        with suppress(OSError):
            line = f"Step {next(steps)}: cost {entry['cost']:.4f} after {entry['simulations']} simulations"
            print(line, file=sys.stderr, flush=True)

    try:
        outcome = optimise(
            scenario,
            start,
            bounds,
            restraint,
            iterations=args.iterations,
            workers=args.workers,
            progress=show,
        )
    except (UnstableError, RefusalError) as error:
        refusal = error.result() if isinstance(error, RefusalError) else _bad_start(error)
        if args.json:
            print_json({key: refusal[key] for key in ("ok", "reason", "message")})
        raise FailureError(f"{args.file}: {refusal['message']}") from None
    if stored:
        outcome["warnings"] += stored["result"]["quality"]["doubts"]
    return {**outcome, "run": stored["id"]} if stored else outcome


def _bad_start(error: UnstableError) -> Fields:
    cure = "Check the sign of each p, and start from a lower gain or a longer integral time."
    return {"ok": False, "reason": "bad_start", "message": f"At the start, {error}. {cure}"}


def _propose(args: argparse.Namespace, outcome: Fields, ms: float | None) -> Fields:
    """Without an `ms` from the file, the daemon holds the settings to its own."""
    settings = {key: outcome["after"]["settings"][args.loop][key] for key in "pid"}
    with connect(args) as client:
        options = {"run": outcome["run"], "settings": settings, "ms": ms}
        answer = client.ask(args.loop, "retune", patience=pool.TIMEOUT, **options)
        return published_proposal(client, args.loop, answer["result"])


def _describe(outcome: Fields) -> str:
    tables = map(summary.titled_table, comparison_tables(outcome))
    lead = f"{headline(outcome)}\nSimulated in samples of {outcome['sample_time']:.3g} s."
    return summary.paragraphs(lead, *tables, summary.describe_warnings(*outcome["warnings"]))
