"""The SQLite file: open it, upgrade it, and set it aside when it is damaged."""

import json
import logging
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from agent.errors import InputError
from agent.service.messages.problem import Problem

log = logging.getLogger(__name__)

_FAILURES = (sqlite3.Error, json.JSONDecodeError, UnicodeDecodeError, OSError)
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_FAILS_CHECK = "it fails SQLite's check"
_DAMAGE_WORDS = ("no such ", "has no column", "Could not decode", "unsupported file format", _FAILS_CHECK)


class Database:
    """Safe to share between threads. `on_damage` is told, in a sentence, of each file that is set aside.

    A file that cannot be opened, as on a full disk, is tried again at each transaction.
    """

    def __init__(self, path: Path, migrations: Sequence[str], on_damage: Callable[[str], None]) -> None:
        self.path = path
        self._migrations = migrations
        self._on_damage = on_damage
        self._lock = threading.Lock()
        self._db: sqlite3.Connection | None = None
        try:
            with self.transaction():
                pass
        except Problem as problem:
            log.error("%s", problem.message)

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Raises Problem if the database fails."""
        with self._lock:
            try:
                with self._connection() as db:
                    yield db
            except _FAILURES as error:
                if _is_damage(error):
                    raise self._replace(error) from error
                cure = "Check the disk's free space and rights."
                raise Problem("storage", f"{self.path} failed ({error}). {cure}") from error

    def verify(self) -> None:
        """Read every page, so that damage shows now and not when a result must be saved."""
        with self.transaction() as db:
            if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError(_FAILS_CHECK)

    def _connection(self) -> sqlite3.Connection:
        if self._db is None:
            db = sqlite3.connect(self.path, check_same_thread=False)
            try:
                db.execute("PRAGMA cache_size = -64")  # KB; the kernel caches the file already
                self._migrate(db)
            except BaseException:
                db.close()
                raise
            self._db = db
        return self._db

    def _migrate(self, db: sqlite3.Connection) -> None:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > len(self._migrations):
            raise InputError(
                f"{self.path}: has schema version {version}, and this relaytune knows up to "
                f"{len(self._migrations)}. Upgrade relaytune, or use another state_dir."
            )
        for number, script in enumerate(self._migrations[version:], version + 1):
            try:
                with db:
                    db.executescript(f"BEGIN; {script}; PRAGMA user_version = {number};")
            except sqlite3.Error as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_ERROR or _is_damage(error):
                    raise
                raise InputError(
                    f"{self.path}: cannot be upgraded ({error}). Move it away, and a new one is made."
                ) from error

    def _replace(self, cause: object) -> Problem:
        self._disconnect()
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        kept = Path(f"{self.path}.damaged-{stamp}-{os.urandom(3).hex()}")
        try:
            if (journal := Path(f"{self.path}-journal")).exists():
                journal.rename(f"{kept}-journal")
            self.path.rename(kept)
        except OSError as error:
            return Problem(
                "storage", f"{self.path} is damaged and cannot be moved ({error.strerror}). Check the disk."
            )
        message = (
            f"{self.path} was damaged ({cause}). It is kept as {kept.name}; a new one takes its place, "
            "without the earlier runs and audit trail. Check the disk."
        )
        log.error("%s", message)
        self._on_damage(message)
        return Problem("storage", "The database was damaged, and has been replaced. Try again.")

    def _disconnect(self) -> None:
        if self._db is not None:
            self._db.close()
            self._db = None


def _is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return (
        isinstance(error, ValueError) or code in _DAMAGE_CODES or any(w in str(error) for w in _DAMAGE_WORDS)
    )
