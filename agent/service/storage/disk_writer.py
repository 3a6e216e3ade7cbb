"""The one thread that waits for the disk, so that no sample and no abort has to."""

import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Callable

from agent.service.messages.problem import Problem

log = logging.getLogger(__name__)

RETRY_PERIOD = 2.0  # seconds
STALL_TIME = 10.0  # seconds in one call, after which the disk counts as failed
BACKLOG = 500  # writes that are held in memory while the disk fails

Call = Callable[[], object]


class DiskWriter(threading.Thread):
    """Makes calls in order. A write that fails is tried again, with those behind it, until it succeeds."""

    def __init__(self) -> None:
        super().__init__(name="disk_writer", daemon=True)
        self._calls: queue.SimpleQueue[Call | None] = queue.SimpleQueue()
        self._backlog: deque[Call] = deque()
        self._failure: Problem | None = None
        self._busy_since: float | None = None

    def submit(self, call: Call) -> None:
        self._calls.put(call)

    def write(self, call: Call, on_delay: Call = lambda: None) -> None:
        """`call` raises Problem if the disk fails. `on_delay` is called if it has to wait for another try."""

        def begin() -> None:
            if len(self._backlog) >= BACKLOG:
                log.error("the disk has failed for so long that the oldest unsaved record is dropped")
                self._backlog.popleft()
            self._backlog.append(call)
            self._flush()
            if self._backlog:
                on_delay()

        self.submit(begin)

    def trouble(self) -> Problem | None:
        """Why a write would not reach the disk now. Any thread may ask."""
        since = self._busy_since
        if since is not None and time.monotonic() - since > STALL_TIME:
            return Problem("storage", f"The disk has not answered for {STALL_TIME:g} s. Check it.")
        return self._failure

    def close(self) -> None:
        self._calls.put(None)
        if self.is_alive():
            self.join()
        if self._backlog:
            log.error("%d records could not be saved", len(self._backlog))

    def run(self) -> None:
        while (call := self._next()) is not None:
            self._busy_since = time.monotonic()
            try:
                self._flush()
                call()
            except Exception:
                log.exception("unexpected error in the store")
            self._busy_since = None
        self._flush()

    def _next(self) -> Call | None:
        try:
            return self._calls.get(timeout=RETRY_PERIOD if self._backlog else None)
        except queue.Empty:
            return lambda: None

    def _flush(self) -> None:
        while self._backlog:
            call = self._backlog.popleft()
            try:
                call()
            except Problem as problem:
                self._backlog.appendleft(call)
                if self._failure is None:
                    log.error("%s", problem.message)
                self._failure = problem
                return
            except Exception:
                log.exception("a record cannot be saved")
        if self._failure is not None:
            log.info("the store can be written again")
            self._failure = None
