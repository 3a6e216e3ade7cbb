"""The one proposal that waits for a person's decision."""

import math

from agent.service.outlet import Outlet
from agent.service.runs import Payload
from agent.service.station import Station

REVIEW_PERIOD = 5.0  # seconds between checks that a proposal's `current` settings are still current


class Desk:
    """Keeps the store and the retained topic in step with `waiting`."""

    def __init__(self, station: Station, outlet: Outlet) -> None:
        self.waiting: Payload | None = None
        self._station = station
        self._outlet = outlet
        self._review_due = -math.inf

    def restore(self, proposal: Payload | None) -> None:
        """Show a proposal that is already in the store."""
        self.waiting, self._review_due = proposal, -math.inf
        self._outlet.publish("proposal", proposal)

    def offer(self, proposal: Payload) -> None:
        """Put this in the place of any that waits."""
        self._outlet.save_waiting(proposal)
        self.restore(proposal)

    def withdraw(self) -> None:
        if self.waiting is not None:
            self._outlet.save_waiting(None)
            self.restore(None)

    def review(self) -> None:
        """Withdraw a proposal whose comparison with the present settings no longer holds."""
        now = self._station.clock()
        if self.waiting is not None and now >= self._review_due:
            if self._station.settings() != self.waiting["current"]:
                self.withdraw()
            self._review_due = now + REVIEW_PERIOD
