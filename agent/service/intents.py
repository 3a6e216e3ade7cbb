"""What must be undone if the daemon dies: a loop in manual, a moved setpoint, or settings half written."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from agent.service.bank import Controls, by_loop, flat
from agent.service.durable import DurableFile, finite
from agent.service.station import Settings, differing

FOLDER, CHANGES = "intents", "changes"


@dataclass(frozen=True)
class Intent:
    """The mode and resting output to restore, and whether to lock the controller's writes again.

    `outputs` bounds what the test may write. It is None until the controller is seen to follow, because
    until then a strange output is no sign of an operator.
    """

    mode: float
    output: float
    outputs: tuple[float, float] | None = None
    relock: bool = False

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> "Intent":
        outputs = fields["outputs"]
        if outputs is not None:
            low, high = map(finite, outputs)
            outputs = low, high
        return cls(finite(fields["mode"]), finite(fields["output"]), outputs, bool(fields.get("relock")))


@dataclass(frozen=True)
class SetpointIntent:
    """The setpoint to restore. `moved` has every other that the test may have written."""

    setpoint: float
    moved: tuple[float, ...] = ()
    relock: bool = False

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> "SetpointIntent":
        return cls(finite(fields["setpoint"]), tuple(map(finite, fields["moved"])), bool(fields["relock"]))


def _parse_intent(fields: dict[str, Any]) -> Intent | SetpointIntent:
    return SetpointIntent.parse(fields) if "setpoint" in fields else Intent.parse(fields)


class IntentFile(DurableFile):
    def __init__(self, state_dir: Path, loop: str, address: str) -> None:
        super().__init__(state_dir / FOLDER / f"{loop}.json", address)

    def save(self, intent: Intent | SetpointIntent) -> None:
        self.write(asdict(intent))

    def load(self) -> Intent | SetpointIntent | None:
        return self.read(_parse_intent)


@dataclass(frozen=True)
class Plan:
    """A change of settings. `route` leads from the old to the new, a write at a time.

    `settling_time` is in seconds, and `noise` is the PV's standard deviation, or each PV's in a group.
    `relock` has a bit for each controller whose writes were locked.
    """

    proposal: str
    route: tuple[Settings, ...]
    settling_time: float
    noise: float | list[float]
    relock: int = 0
    on_probation: bool = True

    @property
    def old(self) -> Settings:
        return self.route[0]

    @property
    def new(self) -> Settings:
        return self.route[-1]

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> "Plan":
        shown = by_loop({**fields["route"][0]}) or {}
        names = list("pid" if "p" in shown else flat(shown))
        route = tuple({name: finite(stop[name]) for name in names} for stop in fields["route"])
        settling_time, noise = finite(fields["settling_time"]), fields["noise"]
        noise = finite(noise) if "p" in shown else [finite(noise[k]) for k in range(len(shown))]
        if not names or settling_time <= 0 or any(len(differing(*pair)) != 1 for pair in pairwise(route)):
            raise ValueError(fields)
        flags = int(fields["relock"]), bool(fields["on_probation"])
        return cls(str(fields["proposal"]), route, settling_time, noise, *flags)


class SettingsFiles:
    """A unit's files about its settings, good only for the registers and units that they were made with.

    A Plan in `pending` is to be undone; one in `applied` can be. A rename turns one into the other.
    """

    def __init__(self, intent: IntentFile, station: Controls) -> None:
        self.pending = intent.beside(CHANGES, station.layout)
        self.applied = intent.beside("applied", station.layout)
        self.offer = intent.beside("offers", station.layout)  # the age of the waiting proposal
        self.released = intent.beside("released", station.layout)  # an audit entry for the next start


def pending(state_dir: Path, folder: str = FOLDER) -> dict[str, Path]:
    """The files of one kind in a state folder, by loop."""
    return {path.stem: path for path in sorted((state_dir / folder).glob("*.json"))}
