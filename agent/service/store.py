"""Runs, proposals and command ids, kept in SQLite."""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.service.problem import Problem
from agent.service.runs import Payload, Run

FILE_NAME = "relaytune.db"
COMMANDS_KEPT = 10_000

# Script n takes the schema from version n to n + 1. Add to the end; never change one that was released.
MIGRATIONS = (
    """
    CREATE TABLE runs (
        number INTEGER PRIMARY KEY,  -- gives the order, which the wall clock cannot be trusted for
        loop TEXT NOT NULL,
        id TEXT NOT NULL,
        time TEXT NOT NULL,
        result TEXT,
        origin TEXT,
        record TEXT,
        UNIQUE (loop, id)
    );
    CREATE TABLE proposals (
        number INTEGER PRIMARY KEY,
        loop TEXT NOT NULL,
        id TEXT NOT NULL,
        run TEXT NOT NULL,
        waiting INTEGER NOT NULL,  -- true for one of a loop's at most
        basis TEXT NOT NULL,  -- the configuration that gives its settings their meaning
        body TEXT NOT NULL,
        UNIQUE (loop, id)
    );
    CREATE INDEX proposals_of_run ON proposals (loop, run);
    CREATE TABLE commands (
        number INTEGER PRIMARY KEY,
        loop TEXT NOT NULL,
        id TEXT NOT NULL,
        UNIQUE (loop, id)
    );
    """,
)


class Store:
    """Safe to share between threads. Each method raises Problem if the database fails."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._lock = threading.Lock()
        try:
            self._db = sqlite3.connect(self._path, check_same_thread=False)
            self._migrate()
        except sqlite3.Error as error:
            raise InputError(
                f"{self._path}: cannot be used ({error}). Check the disk and its rights; if the file is "
                "damaged, move it away and a new one is made."
            ) from error

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def save(self, loop: str, run: Run) -> None:
        """Add the run, or bring it up to date."""
        parts = (None if part is None else json.dumps(part) for part in (run.result, run.origin, run.record))
        with self._transaction() as db:
            db.execute(
                "INSERT INTO runs (loop, id, time, result, origin, record) VALUES (?, ?, ?, ?, ?, ?) "
                "ON CONFLICT (loop, id) DO UPDATE SET "
                "result = excluded.result, record = coalesce(excluded.record, record)",
                (loop, run.id, run.time, *parts),
            )

    def save_waiting(self, loop: str, proposal: Payload | None, basis: object) -> None:
        """Make this the loop's waiting proposal. The one before it stays in its run's history."""
        with self._transaction() as db:
            db.execute("UPDATE proposals SET waiting = 0 WHERE loop = ? AND waiting", (loop,))
            if proposal is not None:
                db.execute(
                    "INSERT INTO proposals (loop, id, run, waiting, basis, body) VALUES (?, ?, ?, 1, ?, ?)",
                    (loop, proposal["id"], proposal["run"], json.dumps(basis), json.dumps(proposal)),
                )

    def waiting(self, loop: str, basis: object) -> Payload | None:
        """The loop's waiting proposal. One that was made on another basis is withdrawn."""
        with self._transaction() as db:
            db.execute(
                "UPDATE proposals SET waiting = 0 WHERE loop = ? AND waiting AND basis != ?",
                (loop, json.dumps(basis)),
            )
            row = db.execute("SELECT body FROM proposals WHERE loop = ? AND waiting", (loop,)).fetchone()
            return None if row is None else dict(json.loads(row[0]))

    def latest(self, loop: str, count: int) -> list[Run]:
        """The newest runs first, without their records."""
        return self._select("NULL", "loop = ? ORDER BY number DESC LIMIT ?", (loop, count))

    def get(self, loop: str, run_id: str) -> Run:
        """The whole run."""
        for run in self._select("record", "loop = ? AND id = ?", (loop, run_id)):
            return run
        raise Problem("unknown_run", f"{loop} has no run {run_id!r}. List its runs to find the id.")

    def is_new_command(self, loop: str, command_id: str) -> bool:
        """Note the id, and say whether this is the first time."""
        with self._transaction() as db:
            added = db.execute("INSERT OR IGNORE INTO commands (loop, id) VALUES (?, ?)", (loop, command_id))
            db.execute(
                "DELETE FROM commands WHERE number <= (SELECT max(number) FROM commands) - ?",
                (COMMANDS_KEPT,),
            )
            return added.rowcount == 1

    def _select(self, record: str, condition: str, values: tuple[object, ...]) -> list[Run]:
        query = f"SELECT loop, id, time, {record}, result, origin FROM runs WHERE {condition}"
        bodies = "SELECT body FROM proposals WHERE loop = ? AND run = ? ORDER BY number"
        runs = []
        with self._transaction() as db:
            for loop, run_id, time, *parts in db.execute(query, values).fetchall():
                proposals = tuple(_load(body) for (body,) in db.execute(bodies, (loop, run_id)))
                runs.append(replace(Run(run_id, time, *map(_load, parts)), proposals=proposals))
        return runs

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._db:
                yield self._db
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise Problem("storage", f"{self._path} failed ({error}). Check the disk.") from error

    def _migrate(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            raise InputError(
                f"{self._path}: has schema version {version}, and this relaytune knows up to "
                f"{len(MIGRATIONS)}. Upgrade relaytune, or use another state_dir."
            )
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            with self._db:
                self._db.executescript(f"BEGIN; {script}; PRAGMA user_version = {number};")


def _load(text: str | None) -> Any:
    return None if text is None else json.loads(text)
