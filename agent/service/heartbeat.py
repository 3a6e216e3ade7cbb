"""Feed the controller's own watchdog."""

import logging
import math

from agent.service.station import Station
from firmware_bridge.bus import BusError

log = logging.getLogger(__name__)

PERIOD = 1.0  # the fewest seconds between beats


class Heartbeat:
    """Writes 1 and 0 in turn, which a coil and a register can both hold."""

    def __init__(self, name: str, station: Station) -> None:
        self._name = name
        self._station = station
        self._due = -math.inf
        self._level = 0
        self._failing = False

    def beat(self) -> None:
        now = self._station.clock()
        if now < self._due:
            return
        self._due = now + 0.95 * PERIOD  # a tick a little early must not skip a beat
        try:
            self._station.write_heartbeat(1 - self._level)
        except BusError as error:
            if not self._failing:
                log.warning("%s: the heartbeat was not written: %s", self._name, error)
            self._failing = True
        else:
            self._level, self._failing = 1 - self._level, False
