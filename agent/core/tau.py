"""Berner's tau-tuner (2017, papers I and II): a model in closed form from a settled asymmetric limit cycle."""

from math import exp, log

from .experiment import Limits
from .model import Model
from .numeric.vectors import clamp
from .refusal import RefusalError
from .relay import Relay

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_INTEGRATING = 0.05  # the tau below which the plant counts as an integrator
_PEAKS = (2.0, 2.5, 3.3)  # the least, wanted and largest small peak, in hystereses
_ENOUGH_SAMPLES = 400  # over which the cycle is averaged


class TauRelay(Relay):
    """A relay that runs until its period repeats, and then measures whole periods."""

    asymmetry = 2.0
    most_switches = 25
    balances = False

    def __init__(self, limits: Limits, sample_time: float, sign: int | None, soft_start: float) -> None:
        super().__init__(limits, sample_time, sign, soft_start)
        self._halves: list[list[float]] = []  # the last three: side, duration, area of the PV, output, peak
        self._integral = self._integral_at = 0.0
        self._totals = [0.0, 0.0, 0.0, 0.0]  # periods, time on the large side and on the small, area
        self._levels = [0.0, 0.0]
        self._disturbed = True

    def progress(self) -> float:
        return 0.95 - 0.8 * 0.8**self.switches if self.phase in ("start", "relay") else super().progress()

    def record(self) -> "dict[str, Any]":
        record = super().record()
        periods, large, small, area = self._totals
        record["cycle"] = periods and {
            "times": [large / periods, small / periods],
            "levels": self._levels,
            "area": area / periods,
            "sign": self.sign,
        }
        return record

    def _relay(self) -> None:
        self._integral += self._error() * (self.now - self._integral_at)
        self._integral_at = self.now
        self._disturbed = self._disturbed or self._push > 0
        super()._relay()

    def _switch(self) -> None:
        half = [
            self._side,
            self.now - self._switched_at,
            self._integral,
            abs(self.output - self.limits.u0),
            self._peak,
        ]
        self._halves = [] if self._disturbed else self._halves[-2:] + [half]
        if self._disturbed:
            self._totals = [0.0, 0.0, 0.0, 0.0]
        self._integral, self._disturbed = 0.0, False
        if len(self._halves) == 3 and (self._totals[0] or self._settled()):
            small, large = sorted(self._halves[1:])
            self._levels = [large[3], small[3]]
            self._totals = [a + b for a, b in zip(self._totals, (1, large[1], small[1], large[2] + small[2]))]
        super()._switch()

    def _settled(self) -> bool:
        before, middle, last = [half[1] for half in self._halves]
        jitter = 1.5 * self.buffer.sample_time / (middle + last) + self.band / 3 / (
            self._peak + self.hysteresis
        )
        return abs(last - before) <= (0.01 + jitter) * (middle + last)

    def _enough(self, switches: int) -> bool:
        if switches >= self.most_switches or self.buffer.moves_left < 8:
            return True
        return self._totals[1] + self._totals[2] >= _ENOUGH_SAMPLES * self.buffer.sample_time

    def _adapt(self) -> None:
        """The formula for tau holds when the small peak is a few hystereses, so adjust both to that."""
        if self._totals[0] or not self._halves:
            if self._push == 2:
                super()._adapt()
            return
        before = self._amplitude, self.hysteresis
        if self._peak > 0.5 * self.limits.pv:
            self._amplitude *= 0.6
        elif self._side == 1 and not _PEAKS[0] <= self._peak / self.hysteresis <= _PEAKS[2]:
            overshoot = max(self._peak - self.hysteresis, self.hysteresis / 10)
            wanted = overshoot / (_PEAKS[1] - 1)
            self.hysteresis = clamp(
                wanted, max(self.band, min(self.resolution, self.hysteresis)), self.limits.pv / 12
            )
            if abs(self.hysteresis / before[1] - 1) < 0.2:
                self.hysteresis = before[1]
        self._disturbed = before != (self._amplitude, self.hysteresis)


def cycle_model(record: "dict[str, Any]") -> tuple[Model, float]:
    """The first-order or integrating model of a limit cycle, and its normalised dead time, tau."""
    cycle = record.get("cycle")
    if not cycle:
        raise RefusalError(
            "no_limit_cycle",
            "The oscillation never settled. Test when the process is steady, or use the nomad method.",
        )
    (on, off), (large, small), area, h = cycle["times"], cycle["levels"], cycle["area"], record["hysteresis"]
    if large > 1.1 * small > 0:
        asymmetry, ratio = large / small, max(on, off) / min(on, off)
        tau = clamp((asymmetry - ratio) / ((asymmetry - 1) * (0.35 * ratio + 0.65)), 0.0, 0.995)
        gain = area / ((large * on - small * off) or 1e-30)
        if tau > _INTEGRATING and gain * small > h:
            reach, offset = exp(min(tau / (1 - tau), 60)) * (large + small), h / gain
            logs = log((offset - small + reach) / (large - offset)) + log(
                (offset - large + reach) / (small - offset)
            )
            lag = (on + off) / (logs + 2 * max(tau / (1 - tau) - 60, 0))
            return Model([cycle["sign"] * gain / lag], [1.0, 1 / lag], lag * tau / (1 - tau)), tau
        slope = 2 * area / (on * off * (large - small)) + 2 * h / (large * on)
        delay = (large * on - 2 * h / slope) / (large + small) if slope > 0 else 0.0
        if delay > 0:
            return Model([cycle["sign"] * slope], [1.0, 0.0], delay), tau
    raise RefusalError(
        "nonlinear",
        "The half-periods fit no linear plant that started at rest. Use the nomad method, or test at a "
        "steady state with room for the output on both sides.",
    )
