"""Linear plants with dead time, solved in closed form between changes of their input."""

import math
import random
from collections import deque
from dataclasses import dataclass, replace
from typing import Protocol


class Plant(Protocol):
    """What a controller is wired to. Times are in seconds and never go back."""

    def actuate(self, time: float, output: float) -> None:
        """Hold `output` from `time` on."""

    def measure(self, time: float) -> float:
        """The PV at `time`."""


@dataclass(frozen=True)
class Process:
    """gain * exp(-s delay) / product(1 + s lag), and 1/s too if `integrating`. Times are in seconds."""

    gain: float
    lags: tuple[float, ...]
    delay: float
    integrating: bool = False

    def __post_init__(self) -> None:
        if len(set(self.lags)) < len(self.lags) or min(self.lags, default=1) <= 0 or self.delay < 0:
            raise ValueError("Lags must be positive and all different, and the delay must not be negative.")
        if not self.lags and not self.integrating:
            raise ValueError("A process needs a lag or an integrator.")

    @property
    def num(self) -> list[float]:
        return [self.gain]

    @property
    def den(self) -> list[float]:
        """Coefficients, highest power of s first."""
        den = [1.0]
        for lag in self.lags:
            den = [lag * high + low for high, low in zip([*den, 0.0], [0.0, *den], strict=True)]
        return [*den, 0.0] if self.integrating else den

    def faster(self, speed: float) -> "Process":
        """The same response in 1/`speed` of the time."""
        gain = self.gain * speed if self.integrating else self.gain
        return replace(
            self, gain=gain, lags=tuple(lag / speed for lag in self.lags), delay=self.delay / speed
        )


class LinearPlant:
    """A process that starts at rest with `output` in and `pv` out, seen through white measurement noise.

    Partial fractions make it a sum of first-order lags and an integrator, each exact for a held input.
    `load` is added to the controller's output from the next `actuate` on.
    """

    def __init__(self, process: Process, output: float, pv: float, noise: float = 0.0, seed: int = 0) -> None:
        self.process = process
        self.noise = noise
        self.load = 0.0
        self._rest_output, self._rest_pv = output, pv
        self._random = random.Random(seed)
        self._weights = [_weight(process, lag) for lag in process.lags]
        self._lagged = [0.0] * len(process.lags)
        self._time = self._input = self._integral = 0.0
        self._in_transit: deque[tuple[float, float]] = deque()

    def actuate(self, time: float, output: float) -> None:
        self._in_transit.append((time + self.process.delay, output + self.load - self._rest_output))

    def measure(self, time: float) -> float:
        while self._in_transit and self._in_transit[0][0] <= time:
            arrival, value = self._in_transit.popleft()
            self._hold_until(arrival)
            self._input = value
        self._hold_until(time)
        response = sum(weight * state for weight, state in zip(self._weights, self._lagged, strict=True))
        if self.process.integrating:
            response += self._integral
        return self._rest_pv + self.process.gain * response + self._random.gauss(0.0, self.noise)

    def _hold_until(self, time: float) -> None:
        span = max(0.0, time - self._time)
        self._time += span
        self._integral += self._input * span
        for index, lag in enumerate(self.process.lags):
            self._lagged[index] -= (self._input - self._lagged[index]) * math.expm1(-span / lag)


def _weight(process: Process, lag: float) -> float:
    """The coefficient of 1 / (1 + s lag) in the partial fractions, by Heaviside's cover-up rule."""
    weight = math.prod(lag / (lag - other) for other in process.lags if other != lag)
    return -lag * weight if process.integrating else weight
