"""What a loop shows of itself."""

import math
from dataclasses import dataclass

from agent.service.outlet import Outlet
from agent.service.runs import Payload
from agent.service.station import Sample, Station


@dataclass(frozen=True)
class LoopView:
    """`state` is the public name, and `proposal` the id of the one that waits."""

    state: str = "idle"
    reason: str | None = None
    proposal: str | None = None
    can_roll_back: bool = False


class Herald:
    """Publishes each sample, and the state when it changes. Any thread may read `view`."""

    def __init__(self, station: Station, outlet: Outlet) -> None:
        self.view = LoopView()
        self._station = station
        self._outlet = outlet
        self._announced: Payload | None = None
        station.observer = self._publish_sample

    def announce(self, state: Payload, waiting: Payload | None, can_roll_back: bool) -> None:
        self.view = LoopView(
            state["state"], state["reason"], waiting["id"] if waiting else None, can_roll_back
        )
        if state != self._announced:
            self._announced = state
            self._outlet.publish("state", state)

    def _publish_sample(self, sample: Sample) -> None:
        values = {"pv": sample.pv, "setpoint": sample.setpoint, "output": sample.output}
        shown = {name: value if math.isfinite(value) else None for name, value in values.items()}
        self._outlet.publish("telemetry", {**shown, "mode": self._station.mode_name(sample.mode)})
