"""Find a stored run, in a state folder or by asking its daemon."""

import argparse
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from agent.cli.options.remote import add_remote_flags, connect
from agent.client.runs import stored_run
from agent.errors import FailureError, InputError
from agent.payloads import Payload
from agent.service.messages.problem import Problem
from agent.service.storage.store import FILE_NAME, RUNS_KEPT, Store


def add_run_options(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    """LOOP, RUN, --state-dir and the connection's flags."""
    if optional:
        parser.add_argument("loop", metavar="LOOP", nargs="?", help="a loop whose stored run is the plant")
    else:
        parser.add_argument("loop", metavar="LOOP", help="a loop or group in the daemon's configuration")
    parser.add_argument("run_id", metavar="RUN", nargs="?", help="the run's id (default: the last finished)")
    parser.add_argument(
        "--state-dir", metavar="DIR", type=Path, help="read a daemon's state folder, and use no broker"
    )
    add_remote_flags(parser)


def find_run(args: argparse.Namespace) -> Payload:
    """A finished run's `loop`, `id`, `time`, `result`, `proposals` and `record`, which has samples."""
    run = _ask(args) if args.state_dir is None else _read(args.state_dir, args.loop, args.run_id)
    if run["result"] is None:
        raise FailureError(f"Run {run['id']} has not finished. Wait for it, or name another run.")
    record = run["record"] or {}
    if not all(part.get("t") for part in record.get("loops") or [record]):
        raise FailureError(f"Run {run['id']} ended with no samples. Name another run.")
    return {"loop": args.loop, **run}


def _ask(args: argparse.Namespace) -> Payload:
    with connect(args) as client:
        run_id = args.run_id
        if run_id is None:
            run_id = _last_finished(args.loop, client.ask(args.loop, "runs")["runs"])
        return stored_run(client, args.loop, run_id)


def _read(folder: Path, loop: str, run_id: str | None) -> Payload:
    """Work on a copy, because opening a store may upgrade it or set it aside under a running daemon."""
    with TemporaryDirectory() as scratch:
        _copy(folder / FILE_NAME, Path(scratch, FILE_NAME))
        try:
            with closing(Store(Path(scratch))) as store:
                if run_id is None:
                    run_id = _last_finished(loop, (run.summary() for run in store.latest(loop, RUNS_KEPT)))
                return store.get(loop, run_id).details()
        except Problem as problem:
            raise FailureError(problem.message.replace(scratch, str(folder))) from None


def _copy(source: Path, target: Path) -> None:
    try:
        with (
            closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=ro", uri=True)) as original,
            closing(sqlite3.connect(target)) as copy,
        ):
            original.backup(copy)
    except sqlite3.Error as error:
        raise InputError(
            f"{source} cannot be read ({error}). Give the daemon's state_dir, as a user who may use it."
        ) from None


def _last_finished(loop: str, summaries: Iterable[Payload]) -> str:
    for summary in summaries:
        if summary["ok"] is not None:
            return str(summary["id"])
    raise FailureError(f"{loop!r} has no finished run. Check its name, or start one with 'relaytune tune'.")
