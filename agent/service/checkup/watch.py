"""Watch loops in auto for a while, as the daemon does, to see the law that their controllers run."""

import math
import time
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from agent.service.config.units import LoopConfig
from agent.service.controller.live import LiveController
from agent.service.law.recorder import shortest_watch
from agent.service.law.verdict import judge, odd_derivative
from agent.service.law.watch import LawWatch
from firmware_bridge.bus import BusError

USUAL_WATCH = 25.0  # seconds
_PATIENCE, _STILL = 3.0, 0.5  # an output that moves by less than 0.5% in 3 s will show nothing in that time
_LEVELS = (4, 200)  # the fewest values of the output that show its resolution, and the most that are kept


class Watch:
    """`error` is why the watch ended early."""

    def __init__(self, loop: LoopConfig, controller: LiveController) -> None:
        self.loop, self._controller = loop, controller
        self.error: BusError | None = None
        self._law = LawWatch(loop, controller)
        self._outputs: set[float] = set()

    @property
    def is_still(self) -> bool:
        return max(self._outputs, default=0.0) - min(self._outputs, default=0.0) < _STILL

    def sample(self) -> None:
        try:
            self._law.observe(sample := self._controller.read_back())
        except BusError as error:
            self.error = error
            return
        if len(self._outputs) < _LEVELS[1] and math.isfinite(sample.output):
            self._outputs.add(sample.output)

    def law(self, settings: dict[str, float]) -> tuple[dict[str, Any], str | None]:
        """The verdict, and a warning if there is one. `settings` are those from before the watch."""
        seen, spec = self._law.seen(), self._law.side.spec if self._law.side else self.loop.spec
        settings = seen.settings if seen else settings
        law = judge(spec, settings, seen)
        del law["needed"]
        return law, None if law["status"] == "mismatch" else odd_derivative(spec, settings, law)

    def resolution(self) -> float | None:
        """The step between the output's values, if they lie on a grid."""
        levels = sorted(self._outputs)
        if len(levels) < _LEVELS[0]:
            return None
        gaps = [high - low for low, high in pairwise(levels)]
        step = min(gaps)
        return (
            float(f"{step:.3g}") if all(abs(math.remainder(gap, step)) < step / 50 for gap in gaps) else None
        )


def watch(
    watches: Sequence[Watch],
    seconds: float | None,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> None:
    """Sample all the loops at once. With no time given, those that are too slow or still are left early."""
    start, length = clock(), USUAL_WATCH if seconds is None else seconds
    due = {
        each: start
        for each in watches
        if seconds is not None
        or shortest_watch(each.loop.sample_time, each.loop.profile.pid.scan_time) <= length
    }
    while due and clock() < start + length:
        each = min(due, key=due.__getitem__)
        sleep(max(0.0, due[each] - clock()))
        each.sample()
        due[each] = max(due[each] + each.loop.sample_time, clock())
        idle = seconds is None and clock() - start >= _PATIENCE and each.is_still
        if each.error or idle or due[each] > start + length:
            del due[each]
