"""Read a controller point by point, so that one wrong address does not hide the rest."""

import math
import statistics
import time
from dataclasses import dataclass, replace

from agent.service.config.units import LoopConfig
from agent.service.controller.live import LiveController
from firmware_bridge.bus import Bus, RefusedError
from firmware_bridge.device import Device
from firmware_bridge.point import Point

_ABOUT_THE_POINT = (1, 2, 3)  # other Modbus exceptions concern the whole controller
_TIMED_SAMPLES = 5


@dataclass(frozen=True)
class Reading:
    """`words` is empty if the controller refused, and `error` then says why."""

    point: Point
    words: tuple[int, ...] = ()
    error: str | None = None

    @property
    def value(self) -> float:
        return self.point.decode(self.words) if self.words else math.nan

    def taken_as(self, point: Point) -> "Reading":
        return replace(self, point=point)


def read_point(bus: Bus, unit: int, point: Point) -> Reading:
    """Raises BusError if the controller cannot be reached."""
    if point.address < 0 or point.addresses.stop > 0x10000:
        return Reading(point, error="There is no such address.")
    try:
        return Reading(point, tuple(bus.read(unit, point.table, point.address, len(point.addresses))))
    except RefusedError as error:
        if error.code not in _ABOUT_THE_POINT:
            raise
        return Reading(point, error=str(error))


def read_points(bus: Bus, loop: LoopConfig, shift: int = 0) -> dict[str, Reading]:
    """Every point where the daemon would read it, or `shift` addresses higher."""
    profile = loop.profile
    points = {name: profile.source(name) for name in profile.points if not name.endswith("_status")}
    return {name: read_point(bus, loop.unit, shifted(point, shift)) for name, point in points.items()}


def shifted(point: Point, shift: int) -> Point:
    return replace(point, address=point.address + shift)


def station_on(bus: Bus, loop: LoopConfig) -> LiveController:
    return LiveController(Device(bus, loop.unit, loop.profile), loop.profile, time.monotonic)


def time_samples(bus: Bus, loop: LoopConfig) -> tuple[float, float]:
    """The median and the longest time, in seconds, to read a sample as the daemon does. Raises BusError."""
    controller = station_on(bus, loop)
    controller.settings()
    times = []
    for _ in range(_TIMED_SAMPLES):
        start = time.monotonic()
        controller.read_back()
        times.append(time.monotonic() - start)
    return statistics.median(times), max(times)
