"""The number of components, their orders and their polynomials, chosen on held-out data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from agent.analysis.latent.component import Component, time_constant
from agent.analysis.latent.refine import FLOOR, Data, Fit, assess, held_out, refine
from agent.analysis.latent.starts import by_pairs, by_pls, split, strongest

MARGIN = 0.02  # a larger model must lower the held-out error variance by this share, summed over the PVs
CURVE_MARGIN = 0.2  # and a nonlinear one by this, since a polynomial can also mimic missing dynamics
SLOW, SLOW_MARGIN = 0.2, 0.1  # a time constant above this share of the record must earn this much more
DEGREES = (3, 5, 7)


def choose(data: Data, inner: str, count: int | None) -> tuple[Fit, Fit | None]:
    """The model with a component per controller, and one with more components if that predicts better."""
    core = _raise_orders(data, _core(data, count))
    larger = _larger(data, core) if count is None and inner != "hammerstein" else core
    if inner != "arx":
        curved = _bend(data, core, forced=inner == "hammerstein")
        if inner == "hammerstein" or _loss(data, curved) < _loss(data, larger) - CURVE_MARGIN:
            return curved, None
    return core, None if larger is core else larger


def _most_degree(data: Data, component: Component) -> int:
    """The highest degree that the levels visited by a component's score can fix, with one to spare."""
    return int(np.count_nonzero(np.histogram(component.r @ data.x, 24)[0])) - 2


def _loss(data: Data, fit: Fit) -> float:
    slow = any(time_constant(c.shape) > SLOW * len(data.train) for c in fit.components)
    return float(np.log(held_out(data, fit) + FLOOR).sum()) + SLOW_MARGIN * slow


def _better(data: Data, simple: Fit, rich: Fit) -> Fit:
    """The richer fit, if it gains on held-out data, and on the fitted data by more than chance would."""
    chance = 12.0 / data.train.sum()
    gains = _loss(data, rich) < _loss(data, simple) - MARGIN and rich.cost < simple.cost - chance
    return rich if gains else simple


def _grown(data: Data, fit: Fit) -> Fit:
    """The fit with one more component, started on what it leaves unexplained."""
    noise = np.sqrt(fit.variance)
    new = strongest(replace(data, y=fit.errors / noise[:, None]))
    return refine(data, [*fit.components, replace(new, q=new.q * noise)])


def _core(data: Data, count: int | None) -> Fit:
    fits = [assess(data, [])]
    for size in range(1, (count or min(len(data.x), len(data.y))) + 1):
        candidates = [_grown(data, fits[-1])]
        if len(start := by_pls(data, size)) == size:
            candidates.append(refine(data, start))
        fits.append(min(candidates, key=lambda fit: fit.cost))
    best = fits[-1] if count else fits[1]
    for fit in fits[len(best.components) + 1 :]:
        best = _better(data, best, fit)
    return best


def _larger(data: Data, core: Fit) -> Fit:
    """A component for each pair of output and PV, or else components added one by one, while they pay."""
    if len(data.x) * len(data.y) <= len(core.components):
        return core
    starts = by_pairs(data), split(core.components)
    pairs = _raise_orders(data, min((refine(data, start) for start in starts), key=lambda fit: fit.cost))
    # Pairs have hardly more parameters than the core and bias the gains less, so they win a near tie.
    if pairs.cost < core.cost and _loss(data, pairs) < _loss(data, core) + MARGIN:
        return pairs
    best = core
    while len(best.components) < len(pairs.components):
        grown = _better(data, best, _grown(data, best))
        if grown is best:
            break
        best = grown
    return _better(data, best, pairs)


def _try_each(data: Data, fit: Fit, change: Callable[[Component], Component | None]) -> Fit:
    """Change each component in turn, and keep the changes that validation confirms."""
    for index in range(len(fit.components)):
        if (changed := change(fit.components[index])) is not None:
            components = [changed if k == index else c for k, c in enumerate(fit.components)]
            fit = _better(data, fit, refine(data, components, iterations=15))
    return fit


def _raise_orders(data: Data, fit: Fit) -> Fit:
    return _try_each(data, _try_each(data, fit, _second_order), _with_zero)


def _second_order(c: Component) -> Component:
    """A second lag, taken from the dead time."""
    slow = np.exp(c.shape[1])
    fast = np.clip(c.shape[0] / 2, 0.3, max(slow / 2, 0.3))
    lag = np.sqrt(slow * fast)
    return replace(c, shape=np.array([max(c.shape[0] - fast, 0.0), *np.log([lag, (slow + fast) / lag / 2])]))


def _with_zero(c: Component) -> Component:
    """A zero; for a first-order model, with a pole that cancels it at first."""
    if len(c.shape) == 3:
        return replace(c, shape=np.append(c.shape, 0.0))
    return replace(c, shape=np.array([c.shape[0], c.shape[1] - np.log(2.0), np.log(1.25), 0.5]))


def _bend(data: Data, fit: Fit, forced: bool) -> Fit:
    """Polynomials of rising odd degree. If `forced`, cubics stay even if they do not pay."""

    def raised(c: Component, degree: int) -> Component | None:
        if degree > _most_degree(data, c):
            return None
        return replace(c, curve=np.pad(c.curve, (0, degree - 1 - len(c.curve))))

    best = fit
    for degree in DEGREES:
        best = _try_each(data, best, partial(raised, degree=degree))
    for index, c in enumerate(best.components):  # a curve may have been credited with another's gain
        if len(c.curve):
            straight = list(best.components)
            straight[index] = replace(straight[index], curve=np.zeros(0))
            best = _better(data, refine(data, straight), best)
    if forced and not any(len(c.curve) for c in best.components):
        return refine(data, [raised(c, DEGREES[0]) or c for c in fit.components])
    return best
