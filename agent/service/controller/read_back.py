"""Tell relaytune's own outputs from someone else's, on a controller that rounds them or shows them late."""

import math
from collections.abc import Iterable

# The steps in which controllers keep or show an output, in percent: decimal ones, and converters' bits.
DECIMAL_STEPS = (1.0, 0.5, 0.2, 0.1, 0.05)
CONVERTER_STEPS = (100 / 255, 100 / 1023)
FINE_CONVERTER = 0.03  # percent; the most by which one of 12 bits or more moves an output


class ReadBack:
    """What is known of how one controller shows a manual output. It is learned anew after each start.

    `register` is the step of the registers themselves, and `delay` the longest that a write took to show.
    """

    def __init__(self, register: float, separate: bool) -> None:
        self.register = register
        self.delay = 0.0
        # A separate output register has been through the controller's own rounding, up or down.
        self._slack = (1.01 if separate else 0.51) * register
        self._refuted: set[float] = set()
        self._rounds = False
        self._shown: set[float] = set()

    def same(self, one: float, other: float) -> bool:
        return abs(one - other) <= max(0.51 * self.register, 1e-4 * abs(other), 1e-6)

    def could_show(self, shown: float, written: float, percent: float) -> bool:
        """Whether `shown` is `written`, after some rounding that the controller has not been seen to lack."""
        gap = abs(shown - written)
        if gap <= max(self._slack, FINE_CONVERTER * percent) or self.same(shown, written):
            return True
        steps = (step * percent for step in DECIMAL_STEPS + CONVERTER_STEPS if step not in self._refuted)
        return any(gap < 0.999 * step + self._blur(step) and self._is_on(shown, step) for step in steps)

    def learn(self, shown: float, written: float, percent: float) -> None:
        """Take the lasting read-back of a write."""
        self._refuted |= {s for s in DECIMAL_STEPS + CONVERTER_STEPS if not self._is_on(shown, s * percent)}
        self._rounds = self._rounds or not self.same(shown, written)
        if len(self._shown) < 2:
            self._shown.add(shown)

    def step(self, percent: float) -> float:
        """The step in which the controller is seen to keep its output; failing that, the register's."""
        seen = self._rounds and len(self._shown) > 1  # one value alone lies on many a grid
        steps = [step * percent for step in DECIMAL_STEPS if seen and step not in self._refuted]
        return max([self.register, *steps])

    def _blur(self, step: float) -> float:
        """How far the register moves a multiple of the step: not at all, if it can hold them."""
        ratio = step / self.register if self.register else 0.0
        return 0.0 if abs(ratio - round(ratio)) < 1e-6 else 0.51 * self.register

    def _is_on(self, value: float, step: float) -> bool:
        return abs(value - round(value / step) * step) <= self._blur(step) + 1e-3 * step


class Writes:
    """The outputs written in one hold that the controller may be showing: the last, and those on their way.

    `percent` is one percent of the output's span. A write has `grace` seconds to take its lasting value.
    """

    def __init__(self, read_back: ReadBack, percent: float, grace: float) -> None:
        self._read_back, self._percent, self._grace = read_back, percent, grace
        self._queue: list[tuple[float, float]] = []  # time and output, oldest first
        self._inherited: list[tuple[float, float]] = []  # ranges that a dead daemon may have left
        self._lasting: float | None = None  # what the controller made of the last write
        self._reached = False  # the manual output has shown the last write, though the output may lag
        self._on_its_way = False  # the last read-back lay between two writes
        self._still = math.nan, math.inf  # the last read-back, and since when it has stood
        self.held: dict[float, float] = {}  # what it showed for each

    @property
    def last(self) -> float:
        return self._queue[-1][1] if self._queue else math.nan

    @property
    def arrived(self) -> bool:
        """Whether the controller has shown the last write."""
        return len(self._queue) == 1 and not self._inherited

    def inherit(self, ranges: Iterable[tuple[float, float]]) -> None:
        self._inherited, self._lasting, self._reached = list(ranges), None, False

    def add(self, time: float, output: float) -> None:
        """Call it first, since a write that fails may still arrive."""
        if output != self.last:
            self._queue.append((time, output))
            self._lasting, self._reached = None, False

    def shows(self, shown: float, written: float) -> bool:
        return self._read_back.could_show(shown, written, self._percent)

    def explains(self, time: float, shown: float) -> bool:
        """A value part of the way to a write is the controller's own ramp or limit, if it shows at once."""
        if self._lasting is not None:
            return self._read_back.same(shown, self._lasting)
        late = bool(self._queue) and time - self._queue[-1][0] > self._grace + self._read_back.delay
        ranges = self._ranges()
        if self._reached:
            ranges = [(self.last, self.last)]
        elif late and (not self._on_its_way or self._has_stalled(time)):
            ranges = [*self._inherited, *((output, output) for _, output in self._queue)]
        return any(
            low <= shown <= high or self.shows(shown, low) or self.shows(shown, high) for low, high in ranges
        )

    def is_near(self, shown: float) -> bool:
        """For the output in force, where it has a register of its own: it may be a measured one."""
        return any(low - self._percent <= shown <= high + self._percent for low, high in self._ranges())

    def see(self, time: float, manual_output: float, output: float) -> None:
        """Take a read-back that is explained, and forget the writes that it has overtaken."""
        queue = self._queue
        if manual_output != self._still[0]:
            self._still = manual_output, time
        shown = [self.shows(manual_output, written) for _, written in queue]
        self._reached = self._reached or (len(queue) > 1 and shown[-1] and not any(shown[:-1]))
        fits = [
            k
            for k, (_, written) in enumerate(queue)
            if self.shows(manual_output, written)
            and abs(output - written) <= 1.01 * max(self._percent, self._read_back.register)
        ]
        self._on_its_way = not fits
        if not fits:
            return
        overdue = [k for k in fits if time - queue[k][0] > self._grace + self._read_back.delay]
        best = min(
            (k for k in fits if k >= max(overdue, default=0)), key=lambda k: abs(manual_output - queue[k][1])
        )
        since, written = queue[best]
        if best and not self.shows(manual_output, queue[0][1]):
            self._read_back.delay = max(self._read_back.delay, min(time - since, 2 * self._grace))
        del queue[:best]
        self.held[written] = manual_output
        if overdue or best:
            self._inherited = []
        if overdue and len(queue) == 1 and self._lasting is None:
            self._lasting = manual_output
            self._read_back.learn(manual_output, written, self._percent)

    def _has_stalled(self, time: float) -> bool:
        """A ramp moves on, and a limit cannot lie between outputs that the controller has held."""
        (shown, since), held = self._still, self.held.values()
        return time - since > 2 * self._grace and min(held, default=shown) < shown < max(held, default=shown)

    def _ranges(self) -> list[tuple[float, float]]:
        outputs = [output for _, output in self._queue]
        if not outputs:
            return self._inherited
        ways = [(min(low, *outputs), max(high, *outputs)) for low, high in self._inherited]
        return [(min(outputs), max(outputs)), *ways]
