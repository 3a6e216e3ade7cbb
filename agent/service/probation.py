"""Watch a loop on its new settings. This sees samples only, and knows nothing of the tuner or the bus."""

import math
from collections import deque
from itertools import pairwise
from statistics import median

from agent.service.guard import OUTSIDE_SAMPLES, WINDOW, Limits
from agent.service.problem import Problem
from agent.service.station import Sample

# A turn of the error counts, and a swing is large, beyond both so many standard deviations of the noise
# and such a share of the PV limit.
TURN, LARGE = (5.0, 0.02), (10.0, 0.1)
GROWING_SWINGS, GROWTH = 5, 1.05
SUSTAINED_SWINGS, SUSTAINED = 6, 0.8
IRREGULAR = 2.0  # the longest swing over the shortest, beyond which they are separate upsets


class Swings:
    """The size and duration of the error's last few half cycles, by peak detection with hysteresis."""

    def __init__(self, hysteresis: float) -> None:
        self._hysteresis = hysteresis
        self._turns: deque[tuple[float, float]] = deque(maxlen=SUSTAINED_SWINGS + 1)
        self._extreme: tuple[float, float] | None = None
        self._direction = 0.0

    def add(self, time: float, error: float) -> bool:
        """True if this ends a swing."""
        self._extreme = self._extreme or (time, error)
        move = error - self._extreme[1]
        if move * self._direction > 0:
            self._extreme = time, error
        elif abs(move) > self._hysteresis:
            turned = bool(self._direction)
            if turned:
                self._turns.append(self._extreme)
            self._extreme, self._direction = (time, error), math.copysign(1, move)
            return turned
        return False

    def regular(self, count: int, longest: float) -> list[float]:
        """The sizes of the last `count` swings, if they keep a rhythm and none outlasts `longest` seconds."""
        pairs = list(pairwise(self._turns))[-count:]
        durations = [end[0] - start[0] for start, end in pairs]
        if len(pairs) < count or max(durations) > min(longest, IRREGULAR * min(durations)):
            return []
        return [abs(end[1] - start[1]) for start, end in pairs]


class Probation:
    """Lasts for `length` settling times of watching: time in manual or without a live PV does not count."""

    def __init__(
        self, limits: Limits, settling_time: float, length: float, noise: float, sample_time: float
    ) -> None:
        self._limits = limits
        self._settling_time = settling_time
        self._duration = length * settling_time
        self._longest_gap = 3 * sample_time
        self._turn, self._large = (max(n * noise, share * limits.pv_limit) for n, share in (TURN, LARGE))
        self._watched = 0.0
        self._last: Sample | None = None
        self._errors: deque[float] = deque(maxlen=3)
        self._outside: deque[bool] = deque(maxlen=WINDOW)
        self._swings = Swings(self._turn)
        self._swing_setpoint = self._calm_since = self._moved_at = 0.0
        self._targets = (0.0, 0.0)  # the range that the PV was asked to cross since it was last calm
        self._was_in_range = False

    @property
    def progress(self) -> float:
        return min(1.0, self._watched / self._duration) if self._duration else 1.0

    @property
    def passed(self) -> bool:
        """Swings that are not dying away prolong the probation, to twice its length at most."""
        sizes = self._swings.regular(2, self._settling_time)
        suspect = bool(sizes) and sizes[1] >= max(self._large, SUSTAINED * sizes[0])
        return self._watched >= self._duration * (2 if suspect else 1)

    def observe(self, sample: Sample, in_auto: bool) -> Problem | None:
        """The reason to restore the old settings, if there is one."""
        if not in_auto:
            self._last = None
        if not in_auto or not math.isfinite(sample.pv + sample.setpoint):
            return None
        last = self._last or self._begin(sample)
        self._last = sample
        error = sample.pv - sample.setpoint
        if sample.pv != last.pv or abs(error) <= self._turn:
            self._moved_at = sample.time
        if sample.time - self._moved_at < self._settling_time / 4:  # or else the sensor may be frozen
            self._watched += min(sample.time - last.time, self._longest_gap)
        return self._check_limits(sample, error) or self._check_swings(sample, error)

    def _begin(self, sample: Sample) -> Sample:
        self._targets = min(sample.pv, sample.setpoint), max(sample.pv, sample.setpoint)
        self._calm_since = self._moved_at = sample.time
        self._was_in_range = False
        self._outside.clear()
        self._forget_swings(sample.setpoint)
        return sample

    def _forget_swings(self, setpoint: float) -> None:
        self._swings, self._swing_setpoint = Swings(self._turn), setpoint
        self._errors.clear()

    def _check_limits(self, sample: Sample, error: float) -> Problem | None:
        """A setpoint change widens the PV limit by its own size, until the loop has settled again."""
        limits, setpoint = self._limits, sample.setpoint
        self._targets = min(self._targets[0], setpoint), max(self._targets[1], setpoint)
        if abs(error) > limits.pv_limit / 2:
            self._calm_since = sample.time
        elif sample.time - self._calm_since > self._settling_time:
            self._targets, self._calm_since = (setpoint, setpoint), sample.time
        reach = limits.pv_limit + self._targets[1] - self._targets[0]
        low, high = setpoint - reach, setpoint + reach
        if not limits.pv_min < setpoint < limits.pv_max:
            self._was_in_range = False
        elif self._was_in_range or limits.pv_min <= sample.pv <= limits.pv_max:
            self._was_in_range = True
            low, high = max(low, limits.pv_min), min(high, limits.pv_max)
        self._outside.append(not low <= sample.pv <= high)
        if sum(self._outside) < OUTSIDE_SAMPLES:
            return None
        return Problem("pv_limit", f"On probation the PV reached {sample.pv:g}, outside {low:g} to {high:g}.")

    def _check_swings(self, sample: Sample, error: float) -> Problem | None:
        if abs(sample.setpoint - self._swing_setpoint) > self._large / 2:
            self._forget_swings(sample.setpoint)
        self._errors.append(error)
        if len(self._errors) < 3 or not self._swings.add(sample.time, median(self._errors)):
            return None
        sizes = self._swings.regular(GROWING_SWINGS, self._settling_time)
        if sizes and sizes[-1] >= self._large and all(b >= GROWTH * a for a, b in pairwise(sizes)):
            return _oscillation("grew to", sizes[-1])
        sizes = self._swings.regular(SUSTAINED_SWINGS, self._settling_time)
        if sizes and min(sizes) >= self._large and sum(sizes[-2:]) >= SUSTAINED * sum(sizes[:2]):
            return _oscillation("stayed at", sizes[-1])
        return None


def _oscillation(how: str, size: float) -> Problem:
    return Problem("oscillation", f"On probation an oscillation of the PV {how} {size:.3g} peak to peak.")


class Probations:
    """One probation for each loop of an apply. It is passed when all are."""

    def __init__(self, each: list[Probation]) -> None:
        self.each = each

    @property
    def progress(self) -> float:
        return min(probation.progress for probation in self.each)

    @property
    def passed(self) -> bool:
        return all(probation.passed for probation in self.each)
