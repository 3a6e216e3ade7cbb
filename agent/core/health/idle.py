"""Sluggishness, by the idle index (Hagglund 1999), taken over abrupt upsets with the noise filtered out."""

from ..numeric.vectors import median
from .signals import Window, noise, smoothed

_SHORTEST, _LONGEST = 12, 600  # samples in an upset
_BLOCKS = 24  # into which an upset is averaged
_SLUGGISH = 0.4  # Hagglund's limit
_TAIL = 2.6  # a dead time alone also gives a high index, but then the error ends soon after it starts to fall


class Upset:
    """One excursion of the error, from where it left zero until it has nearly gone."""

    def __init__(self, error: list[float], output: list[float], sign: int) -> None:
        peak = max(error)
        top = error.index(peak)
        self.size = peak * len(error)
        falling = max(k for k in range(len(error)) if error[k] > 0.8 * peak) + 1
        gone = max(k for k in range(len(error)) if error[k] > 0.2 * peak) + 1
        self.tail = gone / falling
        self.abrupt = top < len(error) / 2
        stride = max(len(error) // _BLOCKS, 1)
        y, u = smoothed(error, stride)[::stride], smoothed(output, stride)[::stride]
        products = [(y[k] - y[k - 1]) * (u[k] - u[k - 1]) * sign for k in range(1, len(y))]
        together, apart = sum(1 for p in products if p > 0), sum(1 for p in products if p < 0)
        self.index = (together - apart) / max(together + apart, 1)


def idle_index(windows: list[Window]) -> tuple[float, bool] | None:
    """The index, from -1 to 1, and whether the loop is sluggish. None without an upset to judge by."""
    upsets = [upset for window in windows for upset in _upsets(window)]
    if not upsets:
        return None
    index, tail = median(upset.index for upset in upsets), median(upset.tail for upset in upsets)
    return index, index > _SLUGGISH and tail > _TAIL


def _upsets(window: Window) -> list[Upset]:
    rough = noise(window.error)
    error = smoothed(window.error, 3)
    sizes = sorted(abs(e) for e in error)
    least = max(5 * rough, 4 * sizes[len(sizes) // 4], sizes[-1] / 4)
    sign, found, k = _plant_sign(window), [], 0
    while least and k < len(error):
        if abs(error[k]) < least:
            k += 1
            continue
        side = 1 if error[k] > 0 else -1
        start, end, peak = k, k, 0.0
        while end < len(error) and error[end] * side > peak / 10:
            peak, end = max(peak, error[end] * side), end + 1
        while start > 0 and error[start] * side > peak / 10:
            start -= 1
        setpoint = window.setpoint[max(start - 2, 0) : end]
        steady = max(setpoint) - min(setpoint) < peak / 5
        if steady and start > 0 and end < len(error) and _SHORTEST <= end - start <= _LONGEST:
            found.append(Upset([e * side for e in error[start:end]], window.output[start:end], sign * side))
        k = end + 1
    return found


def _plant_sign(window: Window) -> int:
    """Integral action moves the output against the error, times the plant's sign."""
    e, u = window.error, window.output
    return 1 if sum((e[k] + e[k - 1]) * (u[k] - u[k - 1]) for k in range(1, len(e))) <= 0 else -1
