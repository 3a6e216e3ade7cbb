"""Which model explains a test: each structure is fitted in turn, and must earn its extra parameters."""

from .fit import Fit, Structure
from .seeds import seeds
from .series import Series

_LOAD_TIMES = 10  # tried for a load step


def identify(series: Series, bandwidths: tuple[float, ...] = (2.0,)) -> tuple[Fit, Fit]:
    """The best fit of first or second order, and the best fit of all, which the design uses."""
    starts: list[list[list[float]]] = [[], [], []]
    for bandwidth in bandwidths:
        for known, found in zip(starts, seeds(series, min(bandwidth, 1 / series.interval))):
            known.extend(found)
    # Where the output only moves at the very start, a transient and the response look the same.
    transient = series.times[-1] > series.duration / 20
    simple, best = _ladder(series, Structure(transient), starts)
    if transient and best.misfit() > 0.015 and best.inflation() > 2:
        disturbed = _find_load_step(series, starts[0][:1] + starts[1][:1] + [simple.point])
        if disturbed.variance < 0.7 * best.variance:
            starts = [[p[:-1] + disturbed.point[-1:] for p in points] for points in starts]
            starts[disturbed.order - 1].append(disturbed.point)
            pair = _ladder(series, disturbed.structure, starts)
            if pair[1].variance < 0.5 * best.variance and pair[1].misfit() < best.misfit() / 3:
                simple, best = pair
    same = best is simple
    best = _from_rest(best)
    return _integrating(best if same else _from_rest(simple)), best


def _ladder(series: Series, plain: Structure, starts: list[list[list[float]]]) -> tuple[Fit, Fit]:
    with_zero = plain.but("zero", True)
    first = _best(series, plain, starts[0])
    second = _best(series, plain, starts[1] + [_with_lag(first, 0.3)])
    simple = second if second.beats(first) else first
    zeroed = _best(series, with_zero, starts[2] + [_shifted(second, 0.6), _shifted(second, 1.2)])
    best = simple
    if _plausible(zeroed) and zeroed.beats(simple, 1.5):
        best = zeroed
        # The reported model has a zero only for an inverse response, or where it would be poor without.
        if zeroed.weights[-1] * zeroed.weights[-2] < 0 or simple.misfit() > 0.1:
            simple = zeroed
    if best.order == 2:
        third = _best(series, plain, [_with_lag(second, 0.4)])
        if third.beats(best, 0.7):
            best = third
        if best is not second or best.inflation() > 1.5:
            third = _best(
                series, with_zero, [_with_lag(zeroed, 0.4), _shifted(third, 0.2), _shifted(third, 0.6)]
            )
            if _plausible(third) and third.beats(best, 0.7):
                best = third
    return simple, best


def _best(series: Series, structure: Structure, points: list[list[float]]) -> Fit:
    best = Fit(series, structure, points[0])
    for point in points[1:]:
        best.released()
        fit = Fit(series, structure, point)
        best = fit if fit.variance < best.variance else best
    return best.refined()


def _plausible(fit: Fit) -> bool:
    """A zero too slow for the test to have seen past leaves the gain, and even its sign, to chance."""
    static, lead = fit.weights[-2:]
    slowest: float = fit.series.duration / (2 if static * lead > 0 else 5)
    return abs(lead) < abs(static) * slowest


def _with_lag(fit: Fit, share: float) -> list[float]:
    """The point with a share of its dead time turned into one more lag."""
    den, delay = fit.point[:-2], fit.point[-2]
    lag = max(share * delay, fit.series.interval / 4)
    return [a * lag + b for a, b in zip(den + [0.0], [0.0] + den)] + [delay - lag, fit.point[-1]]


def _shifted(fit: Fit, factor: float) -> list[float]:
    return fit.point[:-2] + [fit.point[-2] * factor, fit.point[-1]]


def _find_load_step(series: Series, points: list[list[float]]) -> Fit:
    structure = Structure(True).but("load_step", True)
    times = [series.duration * (k + 0.5) / _LOAD_TIMES for k in range(_LOAD_TIMES)]
    fits = (_best(series, structure, [point[:-1] + [time] for time in times]) for point in points)
    return sorted(fits, key=lambda fit: fit.variance)[0]


def _from_rest(fit: Fit) -> Fit:
    if not fit.structure.transient:
        return fit
    rested = Fit(fit.series, fit.structure.but("transient", False), fit.point).refined(4)
    sound = not fit.structure.zero or _plausible(rested)
    return rested.refined() if sound and rested.beats(fit, 0.7) else fit


def _integrating(fit: Fit) -> Fit:
    den, duration = fit.point[:-2], fit.series.duration
    if den[-1] * duration > 2 * den[-2] and den[-1] * duration**2 > 4 * den[0]:
        return fit
    pinned = Fit(fit.series, fit.structure.but("integrator", True), fit.point).refined()
    return pinned if pinned.beats(fit) else fit
