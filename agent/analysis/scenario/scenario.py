"""From parameters to quality measures: the function that iterative tuning minimises."""

from collections.abc import Mapping
from dataclasses import dataclass

from .loops import Closed, Event, Loop, Plant, Response, Settings
from .measures import OF_AN_OUTPUT, Measure


@dataclass(frozen=True)
class Scenario:
    """Each event is simulated for `duration` seconds. A parameter is named `controller.setting`."""

    plant: Plant
    loops: Mapping[str, Loop]
    events: Mapping[str, Event]
    measures: Mapping[str, Measure]
    duration: float
    seed: int = 0

    def __call__(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """The measures. Raises UnstableError."""
        responses = self.respond(parameters)
        return {name: _judge(measure, responses[measure.event]) for name, measure in self.measures.items()}

    @property
    def weights(self) -> dict[str, float]:
        return {name: measure.weight for name, measure in self.measures.items()}

    def settings(self, parameters: Mapping[str, float]) -> dict[str, Settings]:
        """Each controller's settings, with the parameters in place of its own."""
        return {
            name: {key: parameters.get(f"{name}.{key}", value) for key, value in loop.settings.items()}
            for name, loop in self.loops.items()
        }

    def respond(self, parameters: Mapping[str, float]) -> dict[str, Response]:
        count = round(self.duration / self.plant.sample_time) + 1
        return self._close(parameters).respond(self.events, count, self.seed)

    def peaks(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Each loop's Ms, with the others closed."""
        return self._close(parameters).peaks(self.duration)

    def _close(self, parameters: Mapping[str, float]) -> Closed:
        return Closed(self.plant, self.loops, self.settings(parameters))


def _judge(measure: Measure, response: Response) -> float:
    return measure((response.outputs if measure.kind in OF_AN_OUTPUT else response.pvs)[measure.of])
