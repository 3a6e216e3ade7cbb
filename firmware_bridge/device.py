"""One controller on a bus, read and written by point name in engineering units."""

from collections.abc import Iterable

from .bus import Bus
from .point import WRITABLE_TABLES, Point
from .profile import Profile

_MAX_BLOCK = 32  # Modbus allows 125 registers in a read, but small controllers allow fewer.


class Device:
    """Raises BusError when the controller cannot be reached or refuses."""

    def __init__(self, bus: Bus, unit: int, profile: Profile) -> None:
        self.bus = bus
        self.unit = unit
        self.profile = profile
        self._defined = {
            (point.table, address) for point in profile.points.values() for address in point.addresses
        }

    def read(self, *names: str) -> dict[str, float]:
        """The named points, in few requests. A float32 point may be NaN or infinite.

        "mode" comes from the point "mode_status" where the profile has one.
        """
        sources = {**self.profile.points}
        sources["mode"] = sources.get("mode_status", sources["mode"])
        points = {name: sources[name] for name in names}
        words: dict[tuple[str, int], int] = {}
        with self.bus.lock:
            for table, block in self._blocks(points.values()):
                reply = self.bus.read(self.unit, table, block.start, len(block))
                words.update(zip(((table, address) for address in block), reply, strict=True))
        return {
            name: point.decode([words[point.table, address] for address in point.addresses])
            for name, point in points.items()
        }

    def write(self, name: str, value: float) -> float:
        """Send `value` once, and return it rounded as the register holds it. It is not read back.

        Raises RangeError, a ValueError, before anything is sent if the point cannot hold the value.
        """
        point = self.profile.points[name]
        if point.table not in WRITABLE_TABLES:
            raise ValueError(f"{name} is in the {point.table} table, which is read-only.")
        words = point.encode(value)
        with self.bus.lock:
            if point.type == "bit" and point.table == "holding":
                words = point.encode(value, self.bus.read(self.unit, point.table, point.address, 1)[0])
            self.bus.write(self.unit, point.table, point.address, words)
        return point.decode(words)

    def _blocks(self, points: Iterable[Point]) -> list[tuple[str, range]]:
        """Ranges that cover `points` and only addresses in the profile: controllers refuse others."""
        blocks: list[tuple[str, range]] = []
        for point in sorted(points, key=lambda point: (point.table, point.address)):
            if blocks and blocks[-1][0] == point.table:
                last = blocks[-1][1]
                joined = range(last.start, max(last.stop, point.addresses.stop))
                if len(joined) <= _MAX_BLOCK and all((point.table, a) in self._defined for a in joined):
                    blocks[-1] = (point.table, joined)
                    continue
            blocks.append((point.table, point.addresses))
        return blocks
