"""The daemon's configuration file. docs/reference/configuration.md describes each key."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agent.core.checks import CONTROLLERS, METHODS, MS_RANGE, RULES
from agent.core.design.objective import LARGEST_OVERSHOOT, LARGEST_PENALTY, OBJECTIVES, check_objective
from agent.core.loop.forms import Controller
from agent.service.config import hosts
from agent.service.config.broker import MqttConfig, read_host, read_mqtt
from agent.service.config.limits import Limits
from agent.service.config.panel import PanelConfig, read_panel
from agent.service.messages import topics
from agent.service.messages.commands import Assess, Retune, Tune
from agent.service.messages.problem import Problem
from firmware_bridge.bus import PARITIES, SerialLink, TcpLink
from firmware_bridge.document import DocumentError, Section, read_document
from firmware_bridge.profile import LONGEST_CYCLE, Profile, load_profile

Link = TcpLink | SerialLink

PERMISSIONS = ("tune", "apply")
GROUP_SIZES = range(2, 5)


@dataclass(frozen=True)
class LoopConfig:
    """`limits.timeout` is infinite, and `rule` and `soft_start` are None, for the tuner's own defaults."""

    name: str
    link: Link
    unit: int
    profile: Profile
    sample_time: float
    limits: Limits
    pv_span: float | None
    remote: frozenset[str]
    controller: str
    ms: float
    rule: str | None = None
    method: str = "nomad"
    soft_start: float | None = None
    proposal_lifetime: float = 86_400.0  # seconds
    probation: float = 5.0  # settling times
    heartbeat: bool = False
    health_interval: float = 300.0  # seconds
    objective: str = "load"
    penalty: float = 0.0
    overshoot: float | None = None  # percent
    cycle_time: float | None = None  # seconds; zero for a continuous output, and None to ask the controller

    @property
    def members(self) -> tuple["LoopConfig", ...]:
        return (self,)

    @property
    def address(self) -> str:
        """Where the loop's mode lives, which no two loops share."""
        mode = self.profile.points["mode"]
        bit = f" bit {mode.bit}" if mode.bit else ""
        return f"{self.link} unit {self.unit} {mode.table} {mode.address}{bit}"

    @property
    def spec(self) -> dict[str, Any]:
        """The keywords of the core's Controller, ready for JSON."""
        points = (self.profile.points[name] for name in "pid")
        limits = {point.name: (point.minimum, point.maximum, point.resolution) for point in points}
        return {**self.profile.algorithm, "pv_span": self.pv_span, "limits": limits}

    @property
    def origin(self) -> dict[str, Any]:
        """What gives a run's samples their meaning, ready for JSON. The profile's PID part does not."""
        points = (self.profile.points[name] for name in ("pv", "manual_output"))
        signals = [[point.table, point.address, point.type, point.words, point.scale] for point in points]
        return {"address": self.address, "profile": self.profile.name, "PV or output register": signals}

    @property
    def basis(self) -> dict[str, Any]:
        """All that gives a proposal's settings their meaning, ready for JSON."""
        return {**self.origin, **self.spec}

    def design(self, command: Tune | Retune) -> dict[str, Any]:
        """The command's choices, and the configured ones where it makes none. Raises Problem if they clash.

        A named rule, the variability objective and a bound on overshoot exclude each other, so a command's
        sets a configured one aside. So do its given settings.
        """
        design = {key: getattr(command, key) or getattr(self, key) for key in ("controller", "ms", "rule")}
        named, bound = command.rule not in (None, "optimal"), command.overshoot
        objective = command.objective or ("load" if named or bound is not None else self.objective)
        try:
            check_objective(objective, command.penalty or 0.0, command.rule, bound)
        except ValueError as error:
            raise Problem("bad_command", f"No design is possible: {error}.") from None
        if objective == "load":
            if bound is None and not named and not getattr(command, "settings", None):
                bound = self.overshoot
            return design if bound is None else {**design, "rule": "optimal", "overshoot": bound}
        penalty = self.penalty if command.penalty is None else command.penalty
        return {**design, "rule": "optimal", "objective": objective, "penalty": penalty}


@dataclass(frozen=True)
class GroupConfig:
    """Loops that interact. Its properties mean what a LoopConfig's do."""

    name: str
    members: tuple[LoopConfig, ...]
    remote: frozenset[str] = frozenset()
    controller: str = "pid"
    ms: float = 1.4
    proposal_lifetime: float = LoopConfig.proposal_lifetime
    probation: float = LoopConfig.probation

    @property
    def names(self) -> list[str]:
        return [loop.name for loop in self.members]

    @property
    def sample_time(self) -> float:
        return min(loop.sample_time for loop in self.members)

    @property
    def address(self) -> str:
        return ", ".join(f"{loop.address} ({loop.name})" for loop in self.members)

    @property
    def origin(self) -> dict[str, Any]:
        return {key: [loop.origin[key] for loop in self.members] for key in self.members[0].origin}

    @property
    def basis(self) -> dict[str, Any]:
        return {loop.name: loop.basis for loop in self.members}

    def design(self, command: Tune | Retune | Assess) -> dict[str, Any]:
        return {"controller": command.controller or self.controller, "ms": command.ms or self.ms}


UnitConfig = LoopConfig | GroupConfig


@dataclass(frozen=True)
class Config:
    device: str
    state_dir: Path
    mqtt: MqttConfig
    loops: tuple[LoopConfig, ...]
    panel: PanelConfig | None = None
    groups: tuple[GroupConfig, ...] = ()

    @property
    def units(self) -> tuple[UnitConfig, ...]:
        return *self.loops, *self.groups


def load_config(path: str | Path, *, look_up: bool = True) -> Config:
    """Raises DocumentError, with the file, the key and the cure.

    With `look_up`, the resolver is asked whether two hosts are one.
    """
    document = read_document(path)
    folder = document.path.absolute().parent
    device = _name(document, "device", document.text("device"))
    state_dir = folder / os.path.expanduser(document.text("state_dir"))
    mqtt = read_mqtt(document.section("mqtt"), folder)
    section = document.section("loops")
    loops = tuple(_loop(_name(section, name, name), section.section(name), folder) for name in section)
    if not loops:
        raise document.error("loops", "is empty. Describe at least one loop.")
    groups = _groups(document.section("groups", optional=True), loops)
    names = [loop.name for loop in loops] + [group.name for group in groups]
    panel = read_panel(document.section("panel"), names) if "panel" in document else None
    document.finish()
    _refuse_clashes(section, loops, look_up)
    return Config(device, state_dir, mqtt, loops, panel, groups)


def _name(section: Section, key: str, name: str) -> str:
    if not topics.is_name(name):
        raise section.error(key, f"{name!r} cannot be part of an MQTT topic. Use {topics.NAME_RULE}.")
    return name


def _loop(name: str, section: Section, folder: Path) -> LoopConfig:
    link, unit = _modbus(section.section("modbus"), folder)
    profile_name = section.text("profile")
    try:
        profile = load_profile(profile_name, folder)
    except DocumentError as error:
        raise section.error("profile", str(error)) from None
    sample_time = section.number("sample_time", minimum=0.01, maximum=3600)
    limits = _limits(section, profile, sample_time)
    loop = LoopConfig(
        name=name,
        link=link,
        unit=unit,
        profile=profile,
        sample_time=sample_time,
        limits=limits,
        pv_span=_span(section.section("pv"), profile),
        **_policy(section),
        rule=section.choice("rule", RULES) if "rule" in section else None,
        method=section.choice("method", METHODS, "nomad"),
        objective=section.choice("objective", OBJECTIVES, "load"),
        penalty=section.number("penalty", 0.0, minimum=0, maximum=LARGEST_PENALTY),
        overshoot=_optional(section, "overshoot", LARGEST_OVERSHOOT),
        cycle_time=_optional(section, "cycle_time", LONGEST_CYCLE),
        soft_start=_optional(section, "soft_start", min(limits.timeout, 10_000 * sample_time)),
        heartbeat=_heartbeat(section, profile),
        health_interval=section.number(
            "health_interval", LoopConfig.health_interval, minimum=1, maximum=86_400
        ),
    )
    try:
        check_objective(loop.objective, loop.penalty, loop.rule, loop.overshoot)
    except ValueError as error:
        key = next(
            key for key in ("overshoot", "objective", "penalty") if key in section and key in str(error)
        )
        raise section.error(key, f"{error}.") from None
    try:
        Controller(**loop.spec)
    except ValueError as error:
        raise section.error("profile", f"its `pid` section cannot be used: {error}") from None
    return loop


def _optional(section: Section, key: str, maximum: float) -> float | None:
    return section.number(key, minimum=0, maximum=maximum) if key in section else None


def _policy(section: Section) -> dict[str, Any]:
    """The keys that a loop and a group have in common."""
    return {
        "remote": frozenset(section.choices("remote", PERMISSIONS)),
        "controller": section.choice("controller", CONTROLLERS, "pid"),
        "ms": section.number("ms", 1.4, minimum=MS_RANGE[0], maximum=MS_RANGE[1]),
        "proposal_lifetime": section.number("proposal_lifetime", LoopConfig.proposal_lifetime, minimum=1),
        "probation": section.number("probation", LoopConfig.probation, minimum=1, maximum=100),
    }


def _groups(section: Section, loops: tuple[LoopConfig, ...]) -> tuple[GroupConfig, ...]:
    by_name = {loop.name: loop for loop in loops}
    owners: dict[str, str] = {}
    groups = []
    for name in section:
        if _name(section, name, name) in by_name:
            raise section.error(name, "is also the name of a loop, whose topics it would share. Rename one.")
        group = section.section(name)
        members = group.choices("loops", by_name)
        if len(members) not in GROUP_SIZES or len(set(members)) < len(members):
            raise group.error("loops", "must list two to four loops, and none twice, such as [top, bottom].")
        for member in members:
            if owners.setdefault(member, name) != name:
                cause = f"{member} is in the group {owners[member]} already."
                raise group.error("loops", f"{cause} Keep it in one group, or join the two.")
        groups.append(GroupConfig(name, tuple(by_name[member] for member in members), **_policy(group)))
    return tuple(groups)


def _span(pv: Section, profile: Profile) -> float | None:
    """Never guessed from `min` and `max`: a wrong span scales the proposed gain by the same factor."""
    if "span" in pv:
        return pv.number("span", above=0)
    if profile.pid.p == "band_percent":
        raise pv.error(
            "span",
            "missing. The profile's p is a band in percent of the PV's span. Give the width of the input "
            "range that is set in the controller, in PV units.",
        )
    return None


def _heartbeat(section: Section, profile: Profile) -> bool:
    wanted = section.flag("heartbeat", False)
    if wanted and "heartbeat" not in profile.points:
        cure = "Add the register that the controller's watchdog reads to the profile, or remove this key."
        raise section.error("heartbeat", f"the profile has no `heartbeat` point. {cure}")
    return wanted


def _modbus(section: Section, folder: Path) -> tuple[Link, int]:
    timeout = section.number("timeout", 1.0, minimum=0.01, maximum=10)
    if "serial" not in section:
        port = section.integer("port", 502, minimum=1, maximum=65535)
        return TcpLink(read_host(section), port, timeout), section.integer("unit", minimum=0, maximum=255)
    if "host" in section:
        raise section.error("host", "cannot go with `serial`. Keep `host` for TCP, or `serial` for RTU.")
    link = SerialLink(
        str(folder / section.text("serial")),
        section.integer("baud", 9600, minimum=300, maximum=4_000_000),
        section.choice("parity", PARITIES, "even"),
        section.integer("stop_bits", 1, minimum=1, maximum=2),
        timeout,
    )
    return link, section.integer("unit", minimum=1, maximum=247)  # 0 would write to every unit on the line


def _limits(section: Section, profile: Profile, sample_time: float) -> Limits:
    output, pv, register = section.section("output"), section.section("pv"), profile.points["manual_output"]
    output_min, output_max, step = _range(output, "step", register.minimum, register.maximum)
    if step < 4 * register.resolution:
        cure = f"Use {4 * register.resolution:g} or more."
        raise output.error("step", f"is too fine for an output in steps of {register.resolution:g}. {cure}")
    timeout = section.number("timeout", math.inf, minimum=20 * sample_time)
    return Limits(output_min, output_max, step, *_range(pv, "limit", -1e30, 1e30), timeout)


def _range(section: Section, key: str, lowest: float, highest: float) -> tuple[float, float, float]:
    """`min`, `max`, and the distance under `key`, which must fit between them."""
    low = section.number("min", minimum=lowest, maximum=highest)
    high = section.number("max", above=low, maximum=highest)
    return low, high, section.number(key, above=0, maximum=high - low)


def _refuse_clashes(section: Section, loops: tuple[LoopConfig, ...], look_up: bool) -> None:
    """Loops on one bus share one connection, and so its settings; no two may be the same controller."""
    known = hosts.identities((loop.link.host for loop in loops if isinstance(loop.link, TcpLink)), look_up)
    buses: dict[str, LoopConfig] = {}
    controllers: dict[tuple[str, str], LoopConfig] = {}
    for loop in loops:
        if isinstance(link := loop.link, SerialLink):
            bus = hosts.serial_identity(link.port)
            places = {bus}
        else:
            bus, places = str(link), {f"{host}:{link.port}" for host in known[link.host]}
        for place in sorted(places):
            first = controllers.setdefault((place, loop.address.removeprefix(str(link))), loop)
            if first is not loop:
                alias = "" if str(first.link) == str(link) else f", since {link} leads to {first.link}"
                cause = f"is the same controller as {first.name}{alias}. Give it its own unit or profile."
                raise section.section(loop.name).error("modbus", cause)
        first = buses.setdefault(bus, loop)
        if first.link != link:
            cause = f"is the bus of {first.name}, described differently. Make all but `unit` the same."
            raise section.section(loop.name).error("modbus", cause)
