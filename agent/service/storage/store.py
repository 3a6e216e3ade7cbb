"""Runs, proposals, the audit trail and command ids, kept in a store of bounded size."""

import json
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from agent.payloads import AuditEntry, RunProposal
from agent.service.messages.problem import Problem
from agent.service.messages.runs import Run
from agent.service.storage.command_ids import CommandIds
from agent.service.storage.database import Database

FILE_NAME = "relaytune.db"
LEDGER_NAME = "commands.ids"
RESERVE = 2_000_000  # free bytes below which nothing new is begun
COMMANDS_KEPT = 10_000
# For each loop.
RUNS_KEPT = 100
PROPOSALS_KEPT = 300
AUDIT_KEPT = 1000  # of each kind, so that refusals cannot push out the changes of settings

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
    CREATE TABLE audit (
        number INTEGER PRIMARY KEY,
        loop TEXT NOT NULL,
        id TEXT NOT NULL UNIQUE,
        of_settings INTEGER NOT NULL,
        sent INTEGER NOT NULL,
        body TEXT NOT NULL
    );
    CREATE INDEX audit_of_loop ON audit (loop, of_settings);
    CREATE INDEX audit_unsent ON audit (number) WHERE NOT sent;
    """,
)


class Store(Database):
    """Safe to share between threads. Each method raises Problem if the database fails."""

    def __init__(self, state_dir: Path, on_damage: Callable[[str], None] = lambda message: None) -> None:
        self._folder = state_dir
        super().__init__(state_dir / FILE_NAME, MIGRATIONS, on_damage)
        self._command_ids = CommandIds(state_dir / LEDGER_NAME, COMMANDS_KEPT)

    def shortage(self) -> Problem | None:
        """Why there may be no room for another run. This does not wait for the database."""
        try:
            free = shutil.disk_usage(self._folder).free
        except OSError as error:
            return Problem("storage", f"{self._folder} cannot be used ({error.strerror}). Check the disk.")
        if free < RESERVE:
            return Problem(
                "storage", f"The disk of {self._folder} is full. Free {RESERVE / 1e6:g} MB or more."
            )
        return None

    def save(self, loop: str, run: Run) -> None:
        """Add the run, or bring it up to date."""
        parts = (None if part is None else json.dumps(part) for part in (run.result, run.origin, run.record))
        with self.transaction() as db:
            db.execute(
                "INSERT INTO runs (loop, id, time, result, origin, record) VALUES (?, ?, ?, ?, ?, ?) "
                "ON CONFLICT (loop, id) DO UPDATE SET "
                "result = excluded.result, record = coalesce(excluded.record, record)",
                (loop, run.id, run.time, *parts),
            )
            if db.execute(_prune("runs", "loop = ?1"), (loop, RUNS_KEPT)).rowcount:
                db.execute(
                    "DELETE FROM proposals WHERE loop = ?1 AND NOT waiting "
                    "AND run NOT IN (SELECT id FROM runs WHERE loop = ?1)",
                    (loop,),
                )

    def save_waiting(self, loop: str, proposal: RunProposal | None, basis: object) -> None:
        """Make this the loop's waiting proposal. The one before it stays in its run's history."""
        with self.transaction() as db:
            db.execute("UPDATE proposals SET waiting = 0 WHERE loop = ? AND waiting", (loop,))
            if proposal is not None:
                db.execute(
                    "REPLACE INTO proposals (loop, id, run, waiting, basis, body) VALUES (?, ?, ?, 1, ?, ?)",
                    (loop, proposal["id"], proposal["run"], json.dumps(basis), json.dumps(proposal)),
                )
                db.execute(_prune("proposals", "loop = ?1"), (loop, PROPOSALS_KEPT))

    def waiting(self, loop: str, basis: object) -> RunProposal | None:
        """The loop's waiting proposal. One that was made on another basis is withdrawn."""
        with self.transaction() as db:
            db.execute(
                "UPDATE proposals SET waiting = 0 WHERE loop = ? AND waiting AND basis != ?",
                (loop, json.dumps(basis)),
            )
            row = db.execute("SELECT body FROM proposals WHERE loop = ? AND waiting", (loop,)).fetchone()
            return None if row is None else cast(RunProposal, dict(json.loads(row[0])))

    def latest(self, loop: str, count: int) -> list[Run]:
        """The newest runs first, without their records."""
        return self._select("NULL", "loop = ? ORDER BY number DESC LIMIT ?", (loop, count))

    def get(self, loop: str, run_id: str) -> Run:
        """The whole run."""
        for run in self._select("record", "loop = ? AND id = ?", (loop, run_id)):
            return run
        raise Problem("unknown_run", f"{loop} has no run {run_id!r}. List its runs to find the id.")

    def add_audit(self, loop: str, entry: AuditEntry, sent: bool = False) -> None:
        of_settings = entry.get("after") not in (None, entry.get("before"))
        with self.transaction() as db:
            db.execute(
                "INSERT OR IGNORE INTO audit (loop, id, of_settings, sent, body) VALUES (?, ?, ?, ?, ?)",
                (loop, entry["id"], of_settings, sent, json.dumps(entry)),
            )
            db.execute(_prune("audit", "loop = ?1 AND of_settings = ?3"), (loop, AUDIT_KEPT, of_settings))

    def audit_trail(self, loop: str, count: int) -> list[AuditEntry]:
        """The newest entries first."""
        query = "SELECT body FROM audit WHERE loop = ? ORDER BY number DESC LIMIT ?"
        with self.transaction() as db:
            return [_load(body) for (body,) in db.execute(query, (loop, count)).fetchall()]

    def oldest_unsent(self) -> tuple[str, AuditEntry] | None:
        """The loop and the audit entry that the broker should get next."""
        with self.transaction() as db:
            row = db.execute("SELECT loop, body FROM audit WHERE NOT sent ORDER BY number LIMIT 1").fetchone()
            return None if row is None else (row[0], _load(row[1]))

    def mark_sent(self, entry_id: str) -> None:
        with self.transaction() as db:
            db.execute("UPDATE audit SET sent = 1 WHERE id = ?", (entry_id,))

    def is_new_command(self, loop: str, command_id: str, *, urgent: bool = False) -> bool:
        """Note the id, and say whether this is the first time. Call this from one thread only.

        A file and the database each keep the ids, and either is enough to know a repeat. Only an urgent
        command may go ahead while the database fails.
        """
        if (key := f"{loop}/{command_id}") in self._command_ids:
            return False
        in_ledger = self._command_ids.add(key)
        try:
            with self.transaction() as db:
                row = db.execute(
                    "INSERT OR IGNORE INTO commands (loop, id) VALUES (?, ?)", (loop, command_id)
                )
                db.execute(_prune("commands", "true"), (None, COMMANDS_KEPT))
                return row.rowcount == 1
        except Problem:
            if not (urgent and in_ledger):
                raise
        return True

    def _select(self, record: str, condition: str, values: tuple[object, ...]) -> list[Run]:
        query = f"SELECT loop, id, time, {record}, result, origin FROM runs WHERE {condition}"
        bodies = "SELECT body FROM proposals WHERE loop = ? AND run = ? ORDER BY number"
        runs = []
        with self.transaction() as db:
            for loop, run_id, time, *parts in db.execute(query, values).fetchall():
                proposals = tuple(_load(body) for (body,) in db.execute(bodies, (loop, run_id)))
                runs.append(replace(Run(run_id, time, *map(_load, parts)), proposals=proposals))
        return runs


def _prune(table: str, among: str) -> str:
    """SQL that keeps the newest ?2 of the rows that meet the condition."""
    newest_to_go = f"SELECT number FROM {table} WHERE {among} ORDER BY number DESC LIMIT 1 OFFSET ?2"
    return f"DELETE FROM {table} WHERE {among} AND number <= ({newest_to_go})"


def _load(text: str | None) -> Any:
    return None if text is None else json.loads(text)
