"""Runs and command ids, kept in SQLite."""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.service.problem import Problem
from agent.service.runs import Run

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
        proposal TEXT,
        withdrawn INTEGER NOT NULL,
        record TEXT,
        UNIQUE (loop, id)
    );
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
        result, proposal, record = (
            None if part is None else json.dumps(part) for part in (run.result, run.proposal, run.record)
        )
        with self._transaction() as db:
            db.execute(
                "INSERT INTO runs (loop, id, time, result, proposal, withdrawn, record) "
                "VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (loop, id) DO UPDATE SET "
                "result = excluded.result, proposal = excluded.proposal, withdrawn = excluded.withdrawn, "
                "record = coalesce(excluded.record, record)",
                (loop, run.id, run.time, result, proposal, run.withdrawn, record),
            )

    def latest(self, loop: str, count: int) -> list[Run]:
        """The newest runs first, without their records."""
        return self._select("NULL", "loop = ? ORDER BY number DESC LIMIT ?", (loop, count))

    def find(self, loop: str, run_id: str) -> Run | None:
        return next(iter(self._select("record", "loop = ? AND id = ?", (loop, run_id))), None)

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
        query = f"SELECT id, time, withdrawn, {record}, result, proposal FROM runs WHERE {condition}"
        with self._transaction() as db:
            return [
                Run(run_id, time, _load(record), _load(result), _load(proposal), bool(withdrawn))
                for run_id, time, withdrawn, record, result, proposal in db.execute(query, values)
            ]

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
