"""An industrial PID controller whose registers are laid out by a profile. It has no clock and no socket."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Generic, Literal, NamedTuple, TypeVar

from firmware_bridge.point import Point, RangeError
from firmware_bridge.profile import Profile

from .pid import OUTPUT_MAX, OUTPUT_MIN, Algorithm, Terms
from .plant import Plant

_FASTEST_SCAN = 0.01
_LOGGED_WRITES = 100_000
_READ_ONLY = ("pv", "output", "mode_status", "sensor_fault", "write_enable_status")
_NEVER_LOCKED = ("write_enable", "heartbeat")
AnyPlant = TypeVar("AnyPlant", bound=Plant, covariant=True)


class AddressError(LookupError):
    """The address is not in the map, or cannot be written."""


class LockedError(PermissionError):
    """The write-enable point is off."""


class Write(NamedTuple):
    time: float
    name: str
    value: float


class StandIn(Generic[AnyPlant]):
    """Starts in auto at time 0, from `start`: the values of setpoint, output, p, i and d.

    The algorithm runs once per scan. The PV is measured whenever time advances, and a manual output reaches
    the plant at once. Any thread may call any method. `writes` logs what `write` has accepted.

    Writes start locked if the profile has a write-enable point. Once a heartbeat has begun, a pause in it
    of `watchdog` seconds puts the controller in auto.

    Faults: `sensor` may be "broken" or "frozen"; a write to a point named in `ignored` is acknowledged and
    dropped; `on_write` is called after each accepted write, before the reply.
    """

    def __init__(self, profile: Profile, plant: AnyPlant, start: Mapping[str, float], pv_span: float) -> None:
        self.profile = profile
        self.plant = plant
        self.pv_span = pv_span
        self.time = 0.0
        self.writes: deque[Write] = deque(maxlen=_LOGGED_WRITES)
        self.sensor: Literal["sound", "broken", "frozen"] = "sound"
        self.ignored: set[str] = set()
        self.on_write: Callable[[Write], object] = lambda write: None
        self.watchdog = 10.0
        self._beat, self._beat_time = 0.0, math.inf
        self._pv = start["setpoint"]
        self._lock = threading.RLock()
        self._scan_time = max(profile.pid.scan_time, _FASTEST_SCAN)
        self._scans = 0
        self._words = {(point.table, at): 0 for point in profile.points.values() for at in point.addresses}
        for name, value in {**start, "mode": profile.auto, "pv": start["setpoint"]}.items():
            self._store(name, value)
        self._algorithm = Algorithm(profile.pid, self._scan_time, start["setpoint"])
        self._output = start["output"]
        self._drive(self._output)
        self._react("mode")
        self._show_sensor()
        if "write_enable" in profile.points:
            self.set("write_enable", profile.disabled)

    @property
    def next_scan(self) -> float:
        return (self._scans + 1) * self._scan_time

    def advance(self, time: float) -> None:
        """Run until `time`, in seconds."""
        with self._lock:
            while self.next_scan <= time:
                self._scan()
            if time > self.time:
                self._measure(time)

    def get(self, name: str) -> float:
        """A point's value, as the front panel shows it."""
        point = self.profile.points[name]
        return point.decode(self.read(point.table, point.address, len(point.addresses)))

    def set(self, name: str, value: float) -> None:
        """Change a point as an operator would at the front panel, which leaves no entry in `writes`."""
        with self._lock:
            self._store(name, value)
            self._react(name)

    def read(self, table: str, address: int, count: int) -> list[int]:
        """A Modbus read. Raises AddressError."""
        with self._lock:
            try:
                return [self._words[table, at] for at in range(address, address + count)]
            except KeyError:
                raise AddressError(address) from None

    def write(self, table: str, address: int, words: Sequence[int]) -> None:
        """A Modbus write, taken whole or not at all. Raises AddressError, LockedError or RangeError."""
        incoming = dict(enumerate(words, address))
        points = self._written_points(table, incoming)
        values = {point.name: point.decode([incoming[at] for at in point.addresses]) for point in points}
        for name, value in values.items():
            self.profile.points[name].encode(value)
            if name == "mode" and value not in (self.profile.auto, self.profile.manual):
                raise RangeError(f"{value:g} is not a mode.")
        with self._lock:
            if self._locked() and not any(name in _NEVER_LOCKED for name in values):
                raise LockedError(address)
            taken = [point for point in points if point.name not in self.ignored]
            self._words.update({(table, at): incoming[at] for point in taken for at in point.addresses})
            for point in taken:
                self.writes.append(Write(self.time, point.name, values[point.name]))
                self._react(point.name)
                self.on_write(self.writes[-1])

    def _locked(self) -> bool:
        return "write_enable" in self.profile.points and self.get("write_enable") != self.profile.enabled

    def _written_points(self, table: str, addresses: Mapping[int, int]) -> list[Point]:
        points = [
            point
            for point in self.profile.points.values()
            if point.table == table and point.address in addresses and point.name not in _READ_ONLY
        ]
        if {at for point in points for at in point.addresses} != addresses.keys():
            raise AddressError(min(addresses, default=0))
        return points

    def _react(self, name: str) -> None:
        if f"{name}_status" in self.profile.points:
            self._store(f"{name}_status", self.get(name))
        if name == "heartbeat" and self.get(name) != self._beat:
            self._beat, self._beat_time = self.get(name), self.time
        if name == "manual_output":
            manual = self.get("mode") == self.profile.manual
            self._drive(self.get(name) if manual else self._output)
        elif name in ("mode", "p", "i", "d"):
            self._retune()

    def _retune(self) -> None:
        settings = (self.get(name) for name in "pid")
        self._algorithm.configure(Terms.from_settings(self.profile.pid, self.pv_span, *settings))
        self._algorithm.track(self.get("setpoint"), self._output)

    def _scan(self) -> None:
        self._algorithm.observe(self._measure(self.next_scan))
        self._scans += 1
        if self.time - self._beat_time > self.watchdog:
            self._beat_time = math.inf
            self.set("mode", self.profile.auto)
        auto = self.get("mode") == self.profile.auto and self.sensor != "broken"
        self._drive(self._algorithm.control(self.get("setpoint")) if auto else self._output)

    def _measure(self, time: float) -> float:
        self.time = time
        pv = self.plant.measure(time)
        if self.sensor == "sound":
            self._pv = pv
        self._show_sensor()
        return self._pv

    def _show_sensor(self) -> None:
        """A break shows by the profile's means. With none, a float reads NaN and an integer goes upscale."""
        profile, point, broken = self.profile, self.profile.points["pv"], self.sensor == "broken"
        flagged = "sensor_fault" in profile.points
        if flagged:
            self._store("sensor_fault", int(not profile.sensor_ok) if broken else profile.sensor_ok)
        if broken and point.faults:
            self._put(point, point.pack(point.faults[0]))
        elif broken and not flagged:
            self._put(point, point.pack(point.maximum / point.scale if point.resolution else math.nan))
        else:
            self._show("pv", self._pv)

    def _drive(self, output: float) -> None:
        """The plant gets what the register shows. The manual output follows, so manual starts bumplessly."""
        output = min(max(output, OUTPUT_MIN), OUTPUT_MAX)
        self._show("manual_output", output)
        self._show("output", output)
        self._output = self.get("output")
        self.plant.actuate(self.time, self._output)

    def _show(self, name: str, value: float) -> None:
        point = self.profile.points[name]
        self._store(name, min(max(value, point.minimum), point.maximum))

    def _store(self, name: str, value: float) -> None:
        point = self.profile.points[name]
        self._put(point, point.encode(value, self._words[point.table, point.address]))

    def _put(self, point: Point, words: Sequence[int]) -> None:
        self._words.update({(point.table, at): word for at, word in enumerate(words, point.address)})


def advance_together(standins: Iterable[StandIn[Plant]], time: float) -> None:
    """Advance several controllers with their scans in order of time, as a shared plant needs."""
    standins = list(standins)
    while (first := min(standins, key=lambda standin: standin.next_scan)).next_scan <= time:
        first.advance(first.next_scan)
    for standin in standins:
        standin.advance(time)
