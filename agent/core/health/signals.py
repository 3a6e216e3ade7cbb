"""One window of a loop's past, and the small operations that the indices share."""

from math import sqrt

from ..numeric.vectors import dot, median

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Window:
    """PV, setpoint and output every `interval` seconds. Without a setpoint, the PV's median stands in."""

    def __init__(self, scale: "dict[str, Any]", has_setpoint: bool) -> None:
        self.interval: float = scale["interval"]
        self.pv: list[float] = scale["pv"]
        self.output: list[float] = scale["output"]
        self.setpoint: list[float] = scale["setpoint"] if has_setpoint else [median(self.pv)] * len(self.pv)
        self.error = [y - r for y, r in zip(self.pv, self.setpoint)]

    def steady(self) -> bool:
        """Whether the setpoint stands still, but for a few steps."""
        return sum(1 for a, b in zip(self.setpoint, self.setpoint[1:]) if a != b) <= 8

    def pinned(self) -> float:
        """The share of the time that the output spends on one end stop, beyond touching it."""
        u = self.output
        ends = (max(u), min(u))
        return max(sum(1 for a, b in zip(u, u[2:]) if a == b == end) for end in ends) / len(u)


def centred(values: list[float]) -> list[float]:
    mean = sum(values) / len(values)
    return [value - mean for value in values]


def detrended(values: list[float]) -> list[float]:
    ramp = centred([float(k) for k in range(len(values))])
    slope = dot(ramp, values) / dot(ramp, ramp)
    return [value - slope * k for value, k in zip(centred(values), ramp)]


def deviation(values: list[float]) -> float:
    rest = centred(values)
    return sqrt(dot(rest, rest) / len(rest))


def noise(values: list[float]) -> float:
    """The standard deviation of the white part, from the median second difference."""
    return median(abs(a - 2 * b + c) for a, b, c in zip(values, values[1:], values[2:])) / 1.652


def smoothed(values: list[float], width: int) -> list[float]:
    """A centred moving mean, which narrows at the ends."""
    sums, half, count = [0.0], width // 2, len(values)
    for value in values:
        sums.append(sums[-1] + value)
    ends = ((max(k - half, 0), min(k + half + 1, count)) for k in range(count))
    return [(sums[b] - sums[a]) / (b - a) for a, b in ends]
