"""A plant with the controllers that it has, and what their settings would do on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, product

import numpy as np

from agent.analysis.arrays import Array, Indices
from agent.analysis.linear.frequency import FrequencyResponse
from agent.analysis.linear.sensitivity import Sensitivity
from agent.core.loop.forms import Controller
from agent.core.loop.pid import Pid
from agent.payloads import GroupFigures

Settings = dict[str, float]

FRAGILE = 2.0  # Ms
MANUAL_LIMIT = 2.5  # the Ms and Mt of the other loops while one is in manual


@dataclass(frozen=True)
class Group:
    """`plant` includes half of each controller's scan time. `noise` is each PV's, in its own unit."""

    plant: FrequencyResponse
    specs: Sequence[Controller]
    scales: Array
    noise: Sequence[float]
    sample_time: float
    currents: Sequence[Settings | None] = field(default=(), kw_only=True)

    def at(self, chosen: Indices) -> "Group":
        return replace(self, plant=self.plant.at(chosen))

    @cached_property
    def signs(self) -> list[int]:
        """Of each loop's own gain."""
        return [1 if gain > 0 else -1 for gain in np.diag(self.plant.static)]

    def sign_of_p(self, loop: int) -> int:
        return self.specs[loop].sign_of_p(self.signs[loop], self.currents[loop] if self.currents else None)

    @cached_property
    def _remainders(self) -> list[tuple[tuple[int, ...], FrequencyResponse]]:
        size = self.plant.size
        return [(loops, self.plant.among(loops)) for loops in combinations(range(size), size - 1)]

    def laws(self, loop: int, settings: Settings) -> list[Pid]:
        """What one controller may do with these settings: two laws if its form is unknown."""
        if not settings["p"]:
            return [Pid(0.0, 0.0, 0.0)]
        spec = self.specs[loop]
        gain, reset, time = spec.terms(settings)
        return spec.laws(gain if spec.action == "signed" else abs(gain) * self.signs[loop], reset, time)

    def readings(self, settings: Sequence[Settings]) -> Iterator[tuple[Pid, ...]]:
        """Every mixture of the forms that the controllers may have."""
        laws = [self.laws(loop, each) for loop, each in enumerate(settings)]
        return product(*(both if each["d"] else both[:1] for both, each in zip(laws, settings, strict=True)))

    def close(self, laws: Sequence[Pid]) -> Sensitivity:
        return self._close(self.plant, range(len(laws)), laws)

    def cost(self, closed: Sensitivity) -> float:
        """What a design minimises."""
        return closed.load_iae

    def with_one_in_manual(self, laws: Sequence[Pid]) -> list[Sensitivity]:
        return [self._close(plant, loops, laws) for loops, plant in self._remainders]

    def _close(self, plant: FrequencyResponse, loops: Sequence[int], laws: Sequence[Pid]) -> Sensitivity:
        s, control = 1j * plant.w, np.zeros_like(plant.response)
        for place, loop in enumerate(loops):
            law = laws[loop]
            control[:, place, place] = (
                self.scales[loop] * (law.kp + law.ki / s + law.kd * s) / (1 + law.f1 * s)
            )
        return Sensitivity(plant, control, sum(laws[loop].ki != 0 for loop in loops))

    def ms(self, settings: Sequence[Settings]) -> float:
        """Of the worst reading; infinite if any is unstable."""
        return max(
            each.peaks[0] if each.stable else np.inf for each in map(self.close, self.readings(settings))
        )

    def figures(self, settings: Sequence[Settings]) -> GroupFigures:
        """Each figure is that of the reading that is worst for it. One that does not exist is None."""
        found = GroupFigures(
            ms=None, mt=None, ms_worst=None, ms_manual=None, load_iae=None, settling_time=None
        )
        readings = list(self.readings(settings))
        whole = [self.close(laws) for laws in readings]
        parts = [part for laws in readings for part in self.with_one_in_manual(laws)]
        found["stable"], found["integrity"] = (all(each.stable for each in some) for some in (whole, parts))
        if found["integrity"]:
            found["ms_manual"] = max(max(part.peaks) for part in parts)
        if found["stable"]:
            found["ms"], found["mt"] = (max(each.peaks[k] for each in whole) for k in (0, 1))
            found["ms_worst"] = max(each.worst for each in whole)
            if whole[0].integrators == self.plant.size:
                found["load_iae"] = max(each.load_iae for each in whole)
                found["settling_time"] = max(each.settling_time for each in whole)
        return found


def keeps(figures: GroupFigures, ms: float) -> bool:
    """Whether the loops are sound with this Ms, give or take rounding, and near it on any likely plant."""
    return bool(
        figures["stable"]
        and figures["integrity"]
        and max(figures["ms"], figures["mt"]) <= 1.015 * ms
        and figures["ms_worst"] <= 1.04 * ms
        and figures["ms_manual"] <= 1.04 * MANUAL_LIMIT
    )
