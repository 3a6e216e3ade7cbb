"""Which model explains a test: each structure is fitted in turn, and must earn its extra parameters."""

from .fit import Fit
from .model import Model
from .seeds import seeds
from .series import Series
from .structure import Structure

TYPE_CHECKING = False
if TYPE_CHECKING:
    Starts = list[list[list[float]]]  # points for first order, second order, and second order with a zero

_LOAD_TIMES = 10  # tried for a load step


def identify(series: Series, bandwidths: tuple[float, ...] = (2.0,)) -> tuple[Fit, Fit]:
    """The best fit of first or second order, and the best fit of all, which the design uses."""
    starts: Starts = [[], [], []]
    for bandwidth in bandwidths:
        for known, found in zip(starts, seeds(series, min(bandwidth, 1 / series.interval))):
            known.extend(found)
    # Where the output only moves at the very start, a transient and the response look the same.
    transient = series.times[-1] > series.duration / 20
    simple, best = _ladder(series, Structure(transient), starts)
    if transient and best.order == 3 and simple.order == 2 and best.explained() < 0.9:
        # With the start left free, a third lag may go to mimic a drift. Give a start from rest its own try.
        second = Fit(series, simple.structure.but("transient", False), simple.point).refined()
        rested = _best(series, best.structure.but("transient", False), [_with_lag(second, 0.6)])
        if rested.beats(best) and (not rested.structure.zero or _plausible(rested)):
            best = rested
    if transient and _suspect(best):
        curved = _with_curve(series, starts, best)
        loaded = _with_load_step(series, bandwidths[len(bandwidths) // 2], best)
        if curved and (not loaded or curved[1].variance < loaded[1].variance):
            simple, best = curved
        elif loaded:
            simple, best = loaded
    same = best is simple
    best = _from_rest(best)
    if not same:
        simple = _without_ringing(_from_rest(simple, not best.structure.transient), best)
    return _integrating(best if same else simple), best


def _ladder(series: Series, plain: Structure, starts: "Starts") -> tuple[Fit, Fit]:
    with_zero = plain.but("zero", True)
    first = _best(series, plain, starts[0])
    second = _best(series, plain, starts[1] + [_with_lag(first, 0.3)])
    simple = second if second.beats(first) else first
    zeroed = _best(series, with_zero, starts[2] + [_shifted(second, 0.6), _shifted(second, 1.2)], simple)
    best = simple
    if _earns(zeroed, simple, 1.5):
        best = zeroed
        # The reported model has a zero only for an inverse response, or where it would be poor without.
        if zeroed.weights[-1] * zeroed.weights[-2] < 0 or simple.misfit() > 0.1:
            simple = zeroed
    if best.order == 2:
        third = _best(series, plain, [_with_lag(second, 0.4)], best)
        if third.beats(best, 0.7):
            best = third
        if best is not second or best.inflation() > 1.5:
            third = _best(
                series, with_zero, [_with_lag(zeroed, 0.4), _shifted(third, 0.2), _shifted(third, 0.6)], best
            )
            if _earns(third, best, 0.7):
                best = third
    return simple, best


def _best(series: Series, structure: Structure, points: list[list[float]], rival: Fit | None = None) -> Fit:
    best = Fit(series, structure, points[0])
    for point in points[1:]:
        best.released()
        fit = Fit(series, structure, point)
        best = fit if fit.variance < best.variance else best
    return best.refined(rival=rival)


def _earns(fit: Fit, rival: Fit, strictness: float) -> bool:
    """Whether a fit with a zero should replace the rival. An implausible zero must be sorely needed."""
    needed = fit.variance < rival.variance / 2 and (
        rival.misfit() > 0.05 or fit.weights[-1] * fit.weights[-2] > 0
    )
    return fit.beats(rival, strictness) and (needed or _plausible(fit))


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


def _exotic(fit: Fit) -> bool:
    """Whether the model rings or has a slow zero: so a short test explains away a disturbance or a curve."""
    slow_zero = fit.structure.zero and abs(fit.weights[-1]) > 1.5 * abs(fit.weights[-2])
    return slow_zero or Model([1.0], fit.point[:-2]).rings


def _suspect(fit: Fit) -> bool:
    return _exotic(fit) or (fit.misfit() > 0.004 and fit.inflation() > 2)


def _with_curve(series: Series, starts: "Starts", rival: Fit) -> tuple[Fit, Fit] | None:
    """The fits with a gain that varies with the output, if that explains the test far better."""
    if len(set(series.levels) - {0.0}) < 3:
        return None
    structure = Structure(True).but("curve", True)
    fit = _best(series, structure, starts[0] + starts[1])
    return _challenge(fit, starts, rival) if abs(fit.point[-1]) > 0.02 else None


def _with_load_step(series: Series, bandwidth: float, rival: Fit) -> tuple[Fit, Fit] | None:
    """The fits with one step in the load, if that explains the test far better."""
    structure = Structure(True).but("load_step", True)
    bandwidth = min(bandwidth, 1 / series.interval)
    tried: list[tuple[float, list[float]]] = []
    for k in range(_LOAD_TIMES):
        starts = seeds(series, bandwidth, series.duration * (k + 0.5) / _LOAD_TIMES)
        tried.append(min((Fit(series, structure, found[0]).variance, found[0]) for found in starts[:2]))
        tried = sorted(tried)[:2]
    if tried[0][0] > 30 * rival.variance and not _exotic(rival):
        return None
    one, other = [Fit(series, structure, point).refined() for _, point in tried]
    fit = one if one.variance < other.variance else other
    return _challenge(fit, seeds(series, bandwidth, fit.point[-1]), rival)


def _challenge(fit: Fit, starts: "Starts", rival: Fit) -> tuple[Fit, Fit] | None:
    """Climb the ladder from a promising fit. It must win well, or just beat an exotic rival."""
    if fit.variance > 3 * rival.variance:
        return None
    starts = [[point[:-1] + fit.point[-1:] for point in points] for points in starts]
    starts[fit.order - 1].append(fit.point)
    simple, best = _ladder(fit.series, fit.structure, starts)
    if best.variance < (0.95 if _exotic(rival) and not _exotic(best) else 0.6) * rival.variance:
        return simple, best
    return None


def _from_rest(fit: Fit, known: bool = False) -> Fit:
    if not fit.structure.transient:
        return fit
    rested = Fit(fit.series, fit.structure.but("transient", False), fit.point).refined(
        4, None if known else fit
    )
    sound = not fit.structure.zero or _plausible(rested) or not _plausible(fit)
    return rested.refined() if sound and (known or rested.beats(fit, 0.7)) else fit


def _without_ringing(fit: Fit, best: Fit) -> Fit:
    """Many lags in a row fit best as complex poles, with too low a gain. Two equal lags say more."""
    d = fit.point
    if fit.order != 2 or best.order != 3 or d[1] ** 2 >= 4 * d[0] * d[2] or _exotic(best):
        return fit
    equal = Fit(fit.series, fit.structure.but("equal_lags", True), fit.point).refined()
    return equal if equal.misfit() < 0.1 else fit


def _integrating(fit: Fit) -> Fit:
    den, duration = fit.point[:-2], fit.series.duration
    if fit.structure.equal_lags or (den[-1] * duration > 2 * den[-2] and den[-1] * duration**2 > 4 * den[0]):
        return fit
    pinned = Fit(fit.series, fit.structure.but("integrator", True), fit.point).refined()
    return pinned if pinned.beats(fit) else fit
