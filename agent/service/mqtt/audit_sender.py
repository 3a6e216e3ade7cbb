"""Carry audit entries from the disk to the broker: in order, and one at a time."""

import threading
from contextlib import suppress

from agent.service.messages.problem import Problem
from agent.service.mqtt.connection import Connection
from agent.service.storage.store import Store

RETRY_PERIOD = 0.5  # seconds
FAREWELL_TIME = 2.0  # seconds that a stopping daemon spends on what is left


class AuditSender(threading.Thread):
    """An entry counts as sent once the broker has acknowledged it."""

    def __init__(self, store: Store, connection: Connection) -> None:
        super().__init__(name="audit_sender", daemon=True)
        self._store = store
        self._connection = connection
        self._news = threading.Event()
        self._closing = False
        self._acknowledged: str | None = None  # not to be sent again if the disk fails to note it

    def wake(self) -> None:
        self._news.set()

    def close(self) -> None:
        self._closing = True
        self.wake()
        if self.is_alive():
            self.join(FAREWELL_TIME)

    def run(self) -> None:
        while True:
            self._news.clear()
            last_round, finished = self._closing, False
            with suppress(Problem):
                finished = self._connection.online and self._deliver_all()
            if last_round:
                return
            self._news.wait(None if finished else RETRY_PERIOD)

    def _deliver_all(self) -> bool:
        while (unsent := self._store.oldest_unsent()) is not None:
            loop, entry = unsent
            if entry["id"] != self._acknowledged and not self._connection.deliver(loop, "audit", entry):
                return False
            self._acknowledged = entry["id"]
            self._store.mark_sent(entry["id"])
        return True
