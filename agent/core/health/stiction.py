"""Signs of a sticking valve."""

from math import sqrt

from ..numeric.basis import Basis
from ..numeric.vectors import dot
from .oscillation import Oscillation
from .signals import Window, centred, noise, smoothed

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


def straight_swings(window: Window) -> float | None:
    """The period of swings, regular or not, that are straight lines and not half sines. None without them.

    While the valve is stuck the output ramps, or behind an integrator the PV does (He, Wang, Pottmann and
    Qin 2007). A swing's cubic Legendre term is -0.185 of its linear one for a sine, and zero for a line.
    """
    if window.pinned() > 0.02:
        return None
    for signal in (window.output, window.error):
        rough, smooth = noise(signal), smoothed(signal, 3)
        for share in (0.35, 0.12):
            turns = _turns(smooth, max(8 * rough, share * (max(smooth) - min(smooth))))
            swings = [(a, b) for a, b in zip(turns, turns[1:]) if _is_straight(signal[a : b + 1], rough)]
            if signal is window.error:  # a slow recovery is straight too, but does not carry on past zero
                swings = [(a, b) for a, b in swings if smooth[a] * smooth[b] < -(smooth[a] ** 2) / 5]
            straight = sum(b - a for a, b in swings)
            if len(swings) >= 4 and straight > max(0.55 * (turns[-1] - turns[0]), 0.4 * len(signal)):
                return 2 * window.interval * (turns[-1] - turns[0]) / (len(turns) - 1)
    return None


def _turns(values: list[float], least: float) -> list[int]:
    """The peaks and troughs in turn that stand out by at least this much."""
    turns, extreme, way = [], 0, 1
    for k, value in enumerate(values):
        if (value - values[extreme]) * way > 0:
            extreme = k
        elif (values[extreme] - value) * way > least:
            turns.append(extreme)
            extreme, way = k, -way
    return turns[1:]


def _is_straight(values: list[float], rough: float) -> bool:
    if len(values) < 7:
        return False
    x = [2 * k / (len(values) - 1) - 1 for k in range(len(values))]
    basis = Basis([[1.0] * len(x), x, [1.5 * v * v - 0.5 for v in x], [(2.5 * v * v - 1.5) * v for v in x]])
    rest, coordinates = basis.split(values)
    _, slope, bow, bend = basis.weights(coordinates)
    misfit: float = dot(rest, rest) / (len(x) - 4) - rough * rough
    return bool(abs(bow) < 0.6 * abs(slope) and -0.09 < bend / slope < 0.25 and misfit < (0.09 * slope) ** 2)


def by_model(window: Window) -> bool:
    """Whether the PV follows the output through a dead band far better than without one.

    This is the Hammerstein method (Srinivasan, Rengaswamy, Narasimhan and Miller 2005) with a first-order
    plant. It needs no oscillation.
    """
    stride = max(len(window.pv) // _POINTS, 1)
    y, u = [smoothed(signal, stride)[::stride] for signal in (window.pv, window.output)]
    y, travel = centred(y), max(u) - min(u)
    stride = len(u) // 20
    if not (any(y) and max(abs(a - b) for a, b in zip(u, u[stride:])) < 0.4 * travel):
        return False  # against a stuck valve the output creeps; it does not jump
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
    return bool(typical > rough)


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
