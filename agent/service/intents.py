"""What must be undone if the daemon dies: a small file for each loop that it holds.

These files stand apart from the database, so that a damaged database cannot keep a loop in manual and a
full disk cannot keep a finished test on the books.
"""

import json
import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from agent.service.problem import Problem

FOLDER = "intents"


@dataclass(frozen=True)
class Intent:
    """The mode and resting output to restore.

    `outputs` bounds what the test may write. It is None until the controller is seen to follow, because
    until then a strange output is no sign of an operator.
    """

    mode: float
    output: float
    outputs: tuple[float, float] | None = None


class IntentFile:
    """`address` names the controller, so that an intent is never carried out on another one."""

    def __init__(self, state_dir: Path, loop: str, address: str) -> None:
        self._path = state_dir / FOLDER / f"{loop}.json"
        self._address = address

    def save(self, intent: Intent) -> None:
        """Return only when the whole intent would outlast a power cut."""
        draft = self._path.with_suffix(".draft")
        try:
            self._path.parent.mkdir(exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                json.dump({"address": self._address, **asdict(intent)}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            _sync(self._path.parent)
            _sync(self._path.parent.parent)
        except OSError as error:
            raise self._storage_problem("write", error) from error

    def exists(self) -> bool:
        return os.path.lexists(self._path)

    def load(self) -> Intent | None:
        try:
            fields = json.loads(self._path.read_bytes())
            address, outputs = fields["address"], fields["outputs"]
            if outputs is not None:
                low, high = map(_finite, outputs)
                outputs = low, high
            intent = Intent(_finite(fields["mode"]), _finite(fields["output"]), outputs)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise self._storage_problem("read", error) from error
        except (ValueError, KeyError, TypeError) as error:
            raise self._unusable("is damaged") from error
        if address != self._address:
            raise self._unusable(
                f"is for the controller at {address}, but the loop is now at {self._address}"
            )
        return intent

    def clear(self) -> None:
        try:
            self._path.unlink(missing_ok=True)
            if self._path.parent.is_dir():
                _sync(self._path.parent)
        except OSError as error:
            raise self._storage_problem("delete", error) from error

    def _unusable(self, why: str) -> Problem:
        return Problem(
            "storage", f"{self._path} {why}. Restore the loop at the controller, then delete the file."
        )

    def _storage_problem(self, verb: str, error: OSError) -> Problem:
        return Problem(
            "storage", f"Cannot {verb} {self._path}: {error.strerror}. Check the disk and its rights."
        )


def pending(state_dir: Path) -> dict[str, Path]:
    """The intent files in a state folder, by loop."""
    return {path.stem: path for path in sorted((state_dir / FOLDER).glob("*.json"))}


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(value)
    return value


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
