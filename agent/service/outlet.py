"""What a loop needs of the world around it."""

from collections.abc import Callable
from typing import Protocol

from agent.service.runs import Payload, Run
from agent.service.topics import Leaf


class Outlet(Protocol):
    """Where a loop's news goes. No method may block or raise."""

    def publish(self, leaf: Leaf, payload: Payload | None) -> None: ...

    def save(self, run: Run) -> None: ...

    def save_waiting(self, proposal: Payload | None) -> None:
        """Store the proposal as the one that waits, or note that none does."""

    def fit(self, job: Payload, done: Callable[[Payload], None]) -> None:
        """Have the worker do the job, and call `done` on the loop's own thread."""
