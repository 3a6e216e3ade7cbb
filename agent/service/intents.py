"""What must be undone if the daemon dies: a loop held in manual, or settings half written."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from agent.service.durable import DurableFile, finite
from agent.service.station import Settings, Station, differing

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


class IntentFile(DurableFile):
    def __init__(self, state_dir: Path, loop: str, address: str) -> None:
        super().__init__(state_dir / FOLDER / f"{loop}.json", address)

    def save(self, intent: Intent) -> None:
        self.write(asdict(intent))

    def load(self) -> Intent | None:
        return self.read(Intent.parse)


@dataclass(frozen=True)
class Plan:
    """A change of settings. `route` leads from the old to the new, a write at a time.

    `settling_time` is in seconds, and `noise` is the PV's standard deviation.
    """

    proposal: str
    route: tuple[Settings, ...]
    settling_time: float
    noise: float
    relock: bool = False
    on_probation: bool = True

    @property
    def old(self) -> Settings:
        return self.route[0]

    @property
    def new(self) -> Settings:
        return self.route[-1]

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> "Plan":
        route = tuple({name: finite(stop[name]) for name in "pid"} for stop in fields["route"])
        settling_time, noise = finite(fields["settling_time"]), finite(fields["noise"])
        if not route or settling_time <= 0 or any(len(differing(*pair)) != 1 for pair in pairwise(route)):
            raise ValueError(fields)
        flags = bool(fields["relock"]), bool(fields["on_probation"])
        return cls(str(fields["proposal"]), route, settling_time, noise, *flags)


class SettingsFiles:
    """One loop's files about its settings, good only for the registers and units that they were made with.

    A Plan in `pending` is to be undone; one in `applied` can be. A rename turns one into the other.
    """

    def __init__(self, intent: IntentFile, station: Station) -> None:
        self.pending = intent.beside(CHANGES, station.layout)
        self.applied = intent.beside("applied", station.layout)
        self.offer = intent.beside("offers", station.layout)  # the age of the waiting proposal
        self.released = intent.beside("released", station.layout)  # an audit entry for the next start


def pending(state_dir: Path, folder: str = FOLDER) -> dict[str, Path]:
    """The files of one kind in a state folder, by loop."""
    return {path.stem: path for path in sorted((state_dir / folder).glob("*.json"))}
