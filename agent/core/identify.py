"""Which model explains a test: each structure is fitted in turn, and must earn its extra parameters."""

from .fit import Fit, Structure
from .seeds import seeds
from .series import Series


def identify(series: Series, bandwidths: tuple[float, ...] = (2.0,)) -> tuple[Fit, Fit]:
    """The best fit of first or second order, and the best fit of all, which the design uses."""
    starts: list[list[list[float]]] = [[], [], []]
    for bandwidth in bandwidths:
        for known, found in zip(starts, seeds(series, min(bandwidth, 1 / series.interval))):
            known.extend(found)
    # Where the output makes one move at the very start, a transient and the response look the same.
    transient = series.times[-1] > series.duration / 20
    plain, with_zero = Structure(False, transient), Structure(True, transient)
    first = _best(series, plain, starts[0])
    second = _best(series, plain, starts[1] + [_with_lag(first, 0.3)])
    simple = second if second.beats(first) else first
    zeroed = _best(series, with_zero, starts[2] + [_shifted(second, 0.6), _shifted(second, 1.2)])
    if zeroed.beats(simple, 1.5):
        simple = zeroed
    best = simple
    if simple.order == 2:
        third = _best(series, plain, [_with_lag(second, 0.4)])
        best = third if third.beats(best, 0.7) else best
        if zeroed.beats(second):
            third = _best(series, with_zero, [_with_lag(zeroed, 0.4), _shifted(third, 0.3)])
            best = third if third.beats(best, 0.7) else best
    same = best is simple
    best = _from_rest(best)
    simple = best if same else _from_rest(simple)
    return _integrating(simple), best


def _best(series: Series, structure: Structure, points: list[list[float]]) -> Fit:
    best = Fit(series, structure, points[0])
    for point in points[1:]:
        fit = Fit(series, structure, point)
        best = fit if fit.variance < best.variance else best
    return best.refined()


def _with_lag(fit: Fit, share: float) -> list[float]:
    """The point with a share of its dead time turned into one more lag."""
    den, delay = fit.point[:-2], fit.point[-2]
    lag = max(share * delay, fit.series.interval / 4)
    return [a * lag + b for a, b in zip(den + [0.0], [0.0] + den)] + [delay - lag, fit.point[-1]]


def _shifted(fit: Fit, factor: float) -> list[float]:
    return fit.point[:-2] + [fit.point[-2] * factor, fit.point[-1]]


def _from_rest(fit: Fit) -> Fit:
    old = fit.structure
    if not old.transient:
        return fit
    rested = Fit(fit.series, Structure(old.zero, False, old.integrator, old.load_step), fit.point).refined(4)
    return rested.refined() if rested.beats(fit, 0.7) else fit


def _integrating(fit: Fit) -> Fit:
    den, old = fit.point[:-2], fit.structure
    if den[-1] * fit.series.duration > 2 * den[-2] and den[-1] * fit.series.duration**2 > 4 * den[0]:
        return fit
    pinned = Fit(fit.series, Structure(old.zero, old.transient, True, old.load_step), fit.point).refined()
    return pinned if pinned.beats(fit) else fit
