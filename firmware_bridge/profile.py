"""Profiles: the PID algorithm and Modbus map of one kind of controller."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

from .document import DocumentError, Section, read_document
from .point import BIT_TABLES, REGISTER_TABLES, TYPES, WRITABLE_TABLES, Point

_SHIPPED = Path(__file__).with_name("profiles")
_WRITTEN = ("manual_output", "mode", "p", "i", "d")
_POINTS = ("pv", "setpoint", "output", *_WRITTEN)
_MODES = ("mode", "mode_status")
_FORMS = ("ideal", "series", "parallel", "unknown")
_P_UNITS = ("gain", "band", "band_percent")
_I_UNITS = (
    "seconds",
    "minutes",
    "repeats_per_second",
    "repeats_per_minute",
    "gain_per_second",
    "gain_per_minute",
)
_D_UNITS = ("seconds", "minutes", "gain_seconds", "gain_minutes")
_ACTIONS = ("reverse", "direct", "signed")


@dataclass(frozen=True)
class Pid:
    """The controller's algorithm. `p`, `i` and `d` name units; `scan_time` is in seconds."""

    form: str
    p: str
    i: str
    d: str
    derivative_filter: float
    scan_time: float
    action: str | None


@dataclass(frozen=True)
class Profile:
    """`auto` and `manual` are values of the point "mode", and of "mode_status" if there is one."""

    name: str
    pid: Pid
    points: Mapping[str, Point]
    auto: int
    manual: int


def load_profile(name_or_path: str | Path, base_dir: str | Path = ".") -> Profile:
    """A shipped profile by its name, or a file by its path from `base_dir`. Raises DocumentError."""
    document = read_document(_locate(str(name_or_path), Path(base_dir)))
    pid = _read_pid(document.section("pid"))
    section = document.section("points")
    names = (*_POINTS, "mode_status") if "mode_status" in section else _POINTS
    points = {name: _read_point(name, section.section(name)) for name in names}
    auto, manual = _read_modes(section.section("mode"), [points[name] for name in _MODES if name in points])
    document.finish()
    _refuse_overlaps(section, points)
    return Profile(document.path.stem, pid, points, auto, manual)


def _locate(name: str, base_dir: Path) -> Path:
    shipped = {path.stem: path for path in sorted(_SHIPPED.glob("*.yaml"))}
    if name in shipped:
        return shipped[name]
    path = base_dir / name
    if path.name == name and not path.suffix and not path.is_file():
        raise DocumentError(
            f"No profile is named {name!r}. Give the path of a YAML file, or one of: {', '.join(shipped)}."
        )
    return path


def _read_pid(section: Section) -> Pid:
    return Pid(
        form=section.choice("form", _FORMS),
        p=section.choice("p", _P_UNITS),
        i=section.choice("i", _I_UNITS),
        d=section.choice("d", _D_UNITS),
        derivative_filter=section.number("derivative_filter", 10.0, minimum=0),
        scan_time=section.number("scan_time", 0.0, minimum=0, maximum=3600),
        action=section.choice("action", _ACTIONS) if "action" in section else None,
    )


def _read_point(name: str, section: Section) -> Point:
    table = section.choice("table", REGISTER_TABLES + BIT_TABLES, "holding")
    if name in _WRITTEN and table not in WRITABLE_TABLES:
        cure = "Give the address at which the controller accepts writes."
        raise section.error("table", f"{name} is written, but the {table} table is read-only. {cure}")
    point = Point(name, section.integer("address", minimum=0, maximum=0xFFFF), "bit", table)
    if table in REGISTER_TABLES and "bit" not in section:
        return _read_number(point, section)
    if name not in _MODES:
        key = "table" if table in BIT_TABLES else "bit"
        raise section.error(key, f"{name} is a number, which one bit cannot hold. Give its register.")
    if table in BIT_TABLES:
        return point
    section.choice("type", ("uint16", "int16"), "uint16")
    return replace(point, bit=section.integer("bit", minimum=0, maximum=15))


def _read_number(point: Point, section: Section) -> Point:
    point = replace(point, type=section.choice("type", (name for name in TYPES if name != "bit")))
    if len(point.addresses) == 2:
        point = replace(point, words=section.choice("words", ("high_first", "low_first"), "high_first"))
    if point.addresses[-1] > 0xFFFF:
        raise section.error("address", f"a {point.type} takes two registers. Use 65534 or less.")
    if point.name in _MODES:
        return point
    point = replace(point, scale=section.number("scale", 1.0, above=0, minimum=1e-12, maximum=1e12))
    if point.name not in _WRITTEN:
        return point
    low = section.number("min", -math.inf, maximum=point.maximum)
    point = replace(point, low=low, high=section.number("max", math.inf, minimum=point.minimum))
    if point.minimum > point.maximum:
        raise section.error("max", "the register can hold no value from min to max. Widen the range.")
    return point


def _read_modes(section: Section, points: list[Point]) -> tuple[int, int]:
    lowest, highest = max(point.minimum for point in points), min(point.maximum for point in points)
    auto = section.integer("auto", minimum=lowest, maximum=highest)
    manual = section.integer("manual", minimum=lowest, maximum=highest)
    if auto == manual:
        raise section.error("manual", "is the same as auto. Give the controller's value for each mode.")
    return auto, manual


def _refuse_overlaps(section: Section, points: Mapping[str, Point]) -> None:
    """A write to one point must not change another; the two outputs alone may be one register."""
    for first, second in combinations(points.values(), 2):
        if first.table != second.table or not set(first.addresses) & set(second.addresses):
            continue
        if first.type == second.type == "bit" and first.bit != second.bit:
            continue
        if (first.name, second.name) != ("output", "manual_output"):
            cure = "Correct the address; a 32-bit type takes two registers."
        elif replace(second, name=first.name, low=first.low, high=first.high) != first:
            cure = "Give both the same address, type, words and scale, or separate registers."
        else:
            continue
        raise section.error(second.name, f"shares a register with {first.name}. {cure}")
