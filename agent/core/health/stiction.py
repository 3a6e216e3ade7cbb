"""Signs of a sticking valve."""

from math import sqrt

from ..numeric.vectors import dot
from .oscillation import Oscillation
from .signals import Window, centred, smoothed

_THIRD_HARMONIC = 0.045  # a triangle has 0.11, a square wave 0.33
_FEWEST_SAMPLES = 9  # in a period, to see the third harmonic
_POINTS = 256  # to which a window is thinned for the model


def in_cycles(oscillation: Oscillation) -> bool | None:
    """Stiction by harmonics (Thornhill and Hagglund 1997). None if the cycles cannot show it.

    A linear loop oscillates in a sine. A sticking valve jumps, which gives a square wave, or a triangle
    after an integrator. So the same third harmonic returns in every cycle.
    """
    cycles = oscillation.cycles
    if oscillation.samples < _FEWEST_SAMPLES or len(cycles) < 3 or oscillation.clipped():
        return None
    size = sum(abs(cycle[0]) for cycle in cycles) / len(cycles)
    mean = sum(cycle[2] for cycle in cycles) / len(cycles)
    error = sqrt(sum(abs(cycle[2] - mean) ** 2 for cycle in cycles) / (len(cycles) - 1) / len(cycles))
    if abs(mean) > max(_THIRD_HARMONIC * size, 2.5 * error):
        return True
    return False if abs(mean) + error < 0.11 * size else None


def by_model(window: Window) -> bool:
    """Whether the PV follows the output through a dead band far better than without one.

    This is the Hammerstein method (Srinivasan, Rengaswamy, Narasimhan and Miller 2005) with a first-order
    plant. It needs no oscillation.
    """
    stride = max(len(window.pv) // _POINTS, 1)
    y, u = [smoothed(signal, stride)[::stride] for signal in (window.pv, window.output)]
    y, travel = centred(y), max(u) - min(u)
    if not (travel and any(y)):
        return False
    linear = _unexplained(y, u, 0.0)
    if linear < 0.1:
        return False
    best, band = min((_unexplained(y, u, travel * k / 10), k / 10) for k in range(2, 10))
    best = min([best] + [_unexplained(y, u, travel * (band + k / 40)) for k in (-2, -1, 1, 2)])
    return best < min(0.15, linear / 4) and _error_lasts(window)


def _error_lasts(window: Window) -> bool:
    """A drifting load also moves the output and not the PV, but it leaves no lasting error."""
    count = len(window.error)
    slow = smoothed(window.error, count // 12)
    typical = sorted(abs(e) for e in slow)[count // 2]
    rough = sorted(abs(e - m) for e, m in zip(window.error, slow))[count // 2]
    return typical > rough


def _unexplained(y: list[float], u: list[float], band: float) -> float:
    """The least share of y's variance left by a lag behind a valve with this dead band."""
    least = 1.0
    for start in (-0.5, 0.5) if band else (0.0,):
        position, valve = u[0] + start * band, []
        for asked in u:
            position = min(max(position, asked - band / 2), asked + band / 2)
            valve.append(position)
        for lag in (1, 3, 9, 27):
            state, response = valve[0], []
            for position in valve:
                state += (position - state) / lag
                response.append(state)
            response = centred(response)
            energy = dot(response, response)
            if energy > 1e-6 * len(u) * band * band:
                least = min(least, 1 - dot(response, y) ** 2 / (energy * dot(y, y)))
    return least
