"""A change of settings as it is kept on disk, so that it can be undone."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from agent.service.controller.group import Controls, by_loop, flat, owner
from agent.service.controller.sample import Settings, differing
from agent.service.settings.swings import Unrest
from agent.service.storage.durable import finite
from agent.service.storage.intents import CHANGES, IntentFile


@dataclass(frozen=True)
class Plan:
    """A change of settings. `route` leads from the old to the new, a write at a time.

    `settling_time` is in seconds, and `noise` is the PV's standard deviation, or each PV's in a group.
    `relock` has a bit for each controller whose writes were locked, and `in_manual` for each that is written
    in manual because it may bump. `unrest` tells what each loop was doing on the old settings.
    """

    proposal: str
    route: tuple[Settings, ...]
    settling_time: float
    noise: float | list[float]
    relock: int = 0
    on_probation: bool = True
    in_manual: int = 0
    unrest: tuple[Unrest, ...] = ()

    @property
    def old(self) -> Settings:
        return self.route[0]

    @property
    def new(self) -> Settings:
        return self.route[-1]

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> "Plan":
        shown = by_loop({**fields["route"][0]}) or {}
        names = list(dict.fromkeys("pid") | shown if "p" in shown else flat(shown))
        route = tuple({name: finite(stop[name]) for name in names} for stop in fields["route"])
        settling_time, noise = finite(fields["settling_time"]), fields["noise"]
        noise = finite(noise) if "p" in shown else [finite(noise[k]) for k in range(len(shown))]
        if not names or settling_time <= 0 or any(len(differing(*pair)) != 1 for pair in pairwise(route)):
            raise ValueError(fields)
        flags = int(fields["relock"]), bool(fields["on_probation"]), int(fields.get("in_manual", 0))
        unrest = tuple(Unrest(*map(finite, swings)) for swings in fields.get("unrest", ()))
        return cls(str(fields["proposal"]), route, settling_time, noise, *flags, unrest)


def with_held(route: Sequence[Settings], first: int, name: str, held: float) -> list[Settings]:
    """The route, if the controller makes `held` of the value that leads to stop `first`."""
    asked = route[first][name]
    later = (stop | {name: held} if stop[name] == asked else stop for stop in route[first:])
    return _distinct([*route[:first], *later])


def without(route: Sequence[Settings], spare: Sequence[Settings]) -> list[Settings]:
    """The route without those of the `spare` stops that one write can pass over."""
    kept = [route[0]]
    for stop, after in zip(route[1:], [*route[2:], None], strict=False):
        if after is None or stop not in spare or len(differing(kept[-1], after)) != 1:
            kept.append(stop)
    return kept


def around_operator(route: Sequence[Settings], present: Settings) -> list[Settings]:
    """The route, with each controller that has left it staying as it is. The others can still go back."""
    strays = ({owner(name) for name in differing(present, stop)} for stop in reversed(route))
    theirs = min(strays, key=len)
    kept = {name: value for name, value in present.items() if owner(name) in theirs}
    return _distinct([stop | kept for stop in route])


def _distinct(route: Sequence[Settings]) -> list[Settings]:
    return [route[0], *(stop for last, stop in pairwise(route) if differing(last, stop))]


class SettingsFiles:
    """A unit's files about its settings, good only for the registers and units that they were made with.

    A Plan in `pending` is to be undone; one in `applied` can be. A rename turns one into the other.
    """

    def __init__(self, intent: IntentFile, controller: Controls, loops: Sequence[IntentFile] = ()) -> None:
        self.intents = tuple(loops) or (intent,)  # one for each of the controller's parts
        self.pending = intent.beside(CHANGES, controller.layout)
        self.applied = intent.beside("applied", controller.layout)
        self.offer = intent.beside("offers", controller.layout)  # the age of the waiting proposal
        self.released = intent.beside("released", controller.layout)  # an audit entry for the next start
