"""One-dimensional minimisation."""

from .vectors import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


def minimise(
    f: "Callable[[float], float]", x: float, step: float, bounds: tuple[float, float], tolerance: float
) -> tuple[float, float]:
    """The local minimum near x and its value: walk downhill to a bracket, then golden section (Kiefer)."""
    lowest, highest = bounds
    x = clamp(x, lowest, highest)
    best = f(x)
    low, high = max(x - step, lowest), min(x + step, highest)
    for direction in (step, -step):
        start = x
        while True:
            ahead = clamp(x + direction, lowest, highest)
            value = f(ahead) if ahead != x else best
            if value >= best:
                break
            x, best = ahead, value
        if x != start:
            low, high = max(x - step, lowest), min(x + step, highest)
            break
    while high - low > tolerance:
        probe = x + 0.382 * (high - x if high - x > x - low else low - x)
        value = f(probe)
        if value < best:
            low, high = (x, high) if probe > x else (low, x)
            x, best = probe, value
        else:
            low, high = (low, probe) if probe > x else (probe, high)
    return x, best
