"""Open a controller's write-enable point, and leave it as it was found."""

import math
from collections.abc import Sequence

from agent.service.problem import Problem
from agent.service.station import Station


class Latch:
    """`relock` says that writes were locked to begin with. Nothing waits: call again until it is True."""

    def __init__(self, station: Station, relock: bool) -> None:
        self._station = station
        self._relock = relock
        self._asked: bool | None = None  # written, and not yet read back
        self._first_asked = self._last_asked = 0.0
        self._quiet_at = -math.inf  # until then, an earlier write the other way may still take effect

    def open(self) -> bool:
        """This also opens a lock that has closed since, as another loop of the same controller may do."""
        return self._reach(False)

    def close(self) -> bool:
        return not self._relock or self._reach(True)

    def check(self) -> None:
        """Raise Problem if the controller has had its time to follow."""
        if self._asked is not None and self._station.clock() - self._first_asked > self._station.grace:
            verb = "lock" if self._asked else "unlock"
            raise Problem(
                "write_ignored",
                f"The controller did not {verb} its writes. Check the write-enable point in the profile.",
            )

    def _reach(self, locked: bool) -> bool:
        station, now = self._station, self._station.clock()
        opposite_in_flight = self._asked not in (None, locked)
        if opposite_in_flight:
            self._quiet_at = self._last_asked + station.grace
        if opposite_in_flight or station.writes_locked() != locked:
            if self._asked != locked:
                self._first_asked = now
            elif now - self._last_asked <= station.grace:
                return False
            self._asked, self._last_asked, self._relock = locked, now, True
            station.set_writes_locked(locked)
            if station.writes_locked() != locked:
                return False
        if now <= self._quiet_at:
            return False
        self._asked = None
        return True


class Latches:
    """The latches of several controllers as one. `relock` has a bit for each."""

    def __init__(self, stations: Sequence[Station], relock: int) -> None:
        self._latches = [Latch(station, bool(relock >> k & 1)) for k, station in enumerate(stations)]

    def open(self) -> bool:
        return sum(latch.open() for latch in self._latches) == len(self._latches)

    def close(self) -> bool:
        return sum(latch.close() for latch in self._latches) == len(self._latches)

    def check(self) -> None:
        for latch in self._latches:
            latch.check()
