"""A small JSON file that outlasts a power cut.

These files stand apart from the database, so that a damaged database cannot keep anything from being undone.
"""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from agent.service.problem import Problem

Content = TypeVar("Content")


class DurableFile:
    """`address` names the controller, so that the content is never used on another one.

    Every method but `exists` raises Problem if the disk fails.
    """

    def __init__(self, path: Path, address: str) -> None:
        self.path = path
        self._address = address

    def beside(self, folder: str, detail: str) -> "DurableFile":
        """The same loop's file in another folder. `detail` adds to the address."""
        return DurableFile(self.path.parent.parent / folder / self.path.name, f"{self._address} {detail}")

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def write(self, fields: dict[str, Any], flush: bool = True) -> None:
        """Return only when the whole content is on disk. Without `flush` it need not outlast a reboot."""
        draft = self.path.with_suffix(".draft")
        try:
            self.path.parent.mkdir(exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                json.dump({"address": self._address, **fields}, file)
                if flush:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(self.path)
            if flush:
                _sync(self.path.parent, self.path.parent.parent)
        except OSError as error:
            raise self._storage_problem("write", error) from error

    def read(self, parse: Callable[[dict[str, Any]], Content]) -> Content | None:
        """None if there is no file."""
        try:
            fields = json.loads(self.path.read_bytes())
            address, content = fields["address"], parse(fields)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise self._storage_problem("read", error) from error
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
            raise self._unusable("is damaged") from error
        if address != self._address:
            raise self._unusable(
                f"is for the controller at {address}, but the loop is now at {self._address}"
            )
        return content

    def move_to(self, other: "DurableFile") -> None:
        """Replace the other file with this one in a single step, which a full disk allows."""
        try:
            other.path.parent.mkdir(exist_ok=True)
            self.path.replace(other.path)
            _sync(other.path.parent, self.path.parent, self.path.parent.parent)
        except OSError as error:
            raise self._storage_problem("move", error) from error

    def clear(self) -> None:
        try:
            if self.exists():
                self.path.unlink()
                _sync(self.path.parent)
        except OSError as error:
            raise self._storage_problem("delete", error) from error

    def _unusable(self, why: str) -> Problem:
        return Problem(
            "storage", f"{self.path} {why}. Restore the loop at the controller, then delete the file."
        )

    def _storage_problem(self, verb: str, error: OSError) -> Problem:
        return Problem(
            "storage", f"Cannot {verb} {self.path}: {error.strerror}. Check the disk and its rights."
        )


def finite(value: float) -> float:
    """For a parser: ValueError or TypeError unless this is a finite number."""
    if not math.isfinite(value):
        raise ValueError(value)
    return value


def _sync(*folders: Path) -> None:
    for folder in folders:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
