"""When the linear fit leaves more than noise, or needs an exotic shape: which explanation is to be believed?

Effects are added one at a time, the most helpful first. Each fit is scored by Schwarz's criterion, with a
price on whatever can pass for something else. An exotic one must also predict data that it has not seen.
"""

from math import log

from ..numeric.vectors import dot
from . import effects
from .effects import Effect
from .fit import Fit
from .ladder import (
    MODEL_ERROR,
    best_of,
    has_slow_zero,
    is_exotic,
    is_strained,
    ladder,
    may_be_inverse,
    misfits,
    starts_for,
    with_lag,
)
from .series import Series
from .structure import Structure

_MOST_EFFECTS = 3
_EXOTIC_PRICE = 3.0  # in parameters, as each effect's own price is
_MOST_EVIDENCE = 25  # independent residuals
_USUAL = [0.7, 1.0, 0.1, 0.3]  # a slow lag, a fast one and a dead time, as a relay test's time scale has them
_START_PRICE = 1.5
_CLOSE = 4.0  # in the score, which is twice the log of a likelihood: a rival is within odds of 1 to 7
_FITTED_SHARE = 0.7  # of the time after the first move; the rest is to be predicted
_UNSEEN_CYCLES = (0.3, 0.6)  # radians of the test's own swing, for a cycle that leaves no ripple to go by
_NEAR_ENOUGH = 0.15  # of the PV's rms, for that prediction, beside four times the fit's own error
_MOST_MOVES = 100  # more than a test makes; a ramp for each would take too long


def choose(
    simple: Fit, best: Fit, bandwidths: tuple[float, ...], cycle_time: float, climb_again: bool
) -> tuple[Fit, Fit, list[Fit]]:
    """The same as `identify` gives, from its first two."""
    series = best.series
    pool = [] if cycle_time else [best]
    if cycle_time:  # it is known to be there, so fits without it do not count
        cycled = effects.CycledOutput(series, cycle_time / series.time_scale, True)
        _climb(_try(best, cycled, bandwidths), bandwidths, pool)
    elif climb_again:
        _climb(best, bandwidths, pool)
    lead = _rank(pool)[0][1]
    while len(lead.structure.effects) < _MOST_EFFECTS * series.searched and (
        misfits(lead) or is_strained(lead)
    ):
        tried = [_try(lead, effect, bandwidths) for effect in _suspects(lead)]
        ranked_tries = [fit for _, fit in _rank(tried)] if tried else []
        for fit in ranked_tries[:2] + [
            each for each in ranked_tries[2:] if _has_load(each) > _has_load(lead)
        ]:
            if fit.variance < 4 * lead.variance:
                _climb(fit, bandwidths, pool)
        before, lead = lead, _rank(pool)[0][1]
        if len(lead.structure.effects) <= len(before.structure.effects):
            break
    pool += _without_each_effect(lead, bool(cycle_time))
    ranked = _rank(pool)
    lead = ranked[0][1]
    plain = next((fit for _, fit in ranked if not is_strained(fit)), None)
    if plain and is_strained(lead) and not _predicts(lead, plain):
        ranked = [(score, fit) for score, fit in ranked if not is_strained(fit)]
    top, chosen = ranked[0]
    if not cycle_time and _is_many_lags(best, chosen):
        return simple, best, [fit for _, fit in ranked[:4] if _has_load(fit)][:1]
    if chosen is not best and not _still_serves(simple, chosen):
        kin = (fit for _, fit in ranked if fit.structure.effects == chosen.structure.effects)
        simple = next((fit for fit in kin if fit.order < 3), chosen)
    # A load step has a price because it can pass for anything. By the same token anything can pass for it.
    loads = [
        fit
        for _, fit in ranked
        if _has_load(fit) > _has_load(chosen) and fit.variance < 1.2 * chosen.variance
    ]
    rivals = [fit for score, fit in ranked if score < top + _CLOSE and fit is not chosen][:4] + loads[:1]
    return simple, chosen, rivals + [fit for fit in pool if may_be_inverse(fit, chosen)][:1]


def _is_many_lags(best: Fit, chosen: Fit) -> bool:
    """Three poles leave a little of a plant with more, and some effect will always take a part of that."""
    slight = best.order == 3 and not is_exotic(best) and best.misfit() < 2.5 * MODEL_ERROR
    needed = best.variance / 4 if chosen.order == 3 else best.variance  # an effect may stand in for a pole
    return slight and chosen.variance > needed and not may_be_inverse(chosen, best)


def _has_load(fit: Fit) -> bool:
    return any(effect.kind == "load_step" for effect in fit.structure.effects)


def _still_serves(simple: Fit, chosen: Fit) -> bool:
    """A recording's plain model, if it fits to 90%, is reported as it is: loads always move in a long one."""
    only_loads = all(effect.kind == "load_step" for effect in chosen.structure.effects)
    return simple.series.recorded and only_loads and simple.variance < 0.01 and not is_exotic(simple)


def _suspects(fit: Fit) -> list[Effect]:
    series = fit.series
    ripple = effects.Ripple(series, fit.residual)
    found: list[Effect] = [ripple]
    if len(series.levels) <= _MOST_MOVES and not fit.structure.effects:
        found += [effects.CycledOutput(series, _as_set(series, p), False) for p in ripple.lines if p < 2]
        found += [effects.CycledOutput(series, period, False, False) for period in _UNSEEN_CYCLES]
    if series.may_start_moving:
        found.append(effects.LoadStep(series))
    if len(set(series.levels) - {0.0}) >= 3:  # with fewer levels, these are only another gain
        found += [
            effects.Curve(series),
            effects.Kink(series),
            effects.Play(series),
            effects.Stiction(series),
            effects.Notches(series),
        ]
        found += [] if series.hold else [effects.Flattening(series)]
        found += [effects.RateLimit(series)] if len(series.levels) <= _MOST_MOVES else []
    places = [(effect.kind, effect.place or effect.kind) for effect in fit.structure.effects]
    return [
        each
        for each in found
        if each.starts and all(place != (each.place or each.kind) for _, place in places)
    ]


def _as_set(series: Series, period: float) -> float:
    """A controller's cycle time is set in whole seconds, so one that is near them is taken to be so."""
    whole = round(period * series.time_scale) / series.time_scale
    return whole if abs(whole - period) < 0.03 * period else period


def _try(fit: Fit, effect: Effect, bandwidths: tuple[float, ...]) -> Fit:
    """A plain model of first or second order, with this effect added to those of the fit."""
    series = fit.series
    structure = Structure(series.may_start_moving and not series.calm, fit.structure.effects + (effect,))
    scored = []
    for start in effect.starts:
        starts = starts_for(series, bandwidths[len(bandwidths) // 2 :][:1], structure, fit.sizes + start)
        points = [found[0] for found in starts[:2]] + ([fit.point + start] if fit.order < 3 else [])
        tried = (Fit(series, structure, point) for point in points + [_USUAL + fit.sizes + start])
        scored.append(min((_strain(each), each.point) for each in tried))
    fits = [
        Fit(series, structure, point).refined(8) for _, point in sorted(scored)[: 2 if effect.smooth else 4]
    ]
    found = min(fits, key=_strain)
    if found.order == 1:
        second = Fit(series, structure, with_lag(found, 0.3)).refined(8)
        return second if second.beats(found) else found
    return found


def _strain(fit: Fit) -> float:
    """A resonance fits any relay test roughly, and would lead the search away from the plain answer."""
    return fit.variance * (4 if is_exotic(fit) else 1)


def _without_each_effect(fit: Fit, keep_first: bool) -> list[Fit]:
    """An effect may only have opened the way to a better shape of model, which then does as well alone."""
    found, at, all_effects = [], 0, fit.structure.effects
    for k, effect in enumerate(all_effects):
        sizes = fit.sizes[:at] + fit.sizes[at + len(effect.bounds) :]
        at += len(effect.bounds)
        if k or not keep_first:
            structure = Structure(fit.structure.transient, all_effects[:k] + all_effects[k + 1 :])
            structure = structure.but("zero", fit.structure.zero)
            found.append(Fit(fit.series, structure, fit.den + [fit.delay] + sizes).refined(12))
    return found


def _climb(fit: Fit, bandwidths: tuple[float, ...], pool: list[Fit]) -> None:
    """Add to the pool the models of each order with this fit's effects, and each one's plainer kin."""
    series, structure = fit.series, Structure(fit.structure.transient, fit.structure.effects)
    starts = starts_for(series, bandwidths, structure, fit.sizes)
    if fit.order < 3:
        starts[fit.order - 1].append(fit.point)
    tried: list[Fit] = []
    best = ladder(series, structure, starts, tried)[1]
    first, second = tried[:2]
    if is_strained(second):
        tried.append(best_of(series, structure.but("equal_lags", True), [second.point, with_lag(first, 0.3)]))
        tried.append(best_of(series, structure, [with_lag(first, 0.3)]))
    # A slow zero that the ladder has turned down would only come back here as a rival.
    tried = [each for each in tried if each is best or not has_slow_zero(each) or may_be_inverse(each, best)]
    tried = [each for _, each in _rank(tried)]
    kept = (
        tried[:3] + [each for each in tried[3:] if not is_strained(each)][: all(map(is_strained, tried[:3]))]
    )
    pool.extend(kept + [each for each in tried[3:] if may_be_inverse(each, best)])
    if series.may_start_moving:  # each also with the other kind of start
        other = not structure.transient
        for each in kept[: 1 if other else None]:
            pool.append(Fit(series, each.structure.but("transient", other), each.point).refined(12))


def _rank(fits: list[Fit]) -> list[tuple[float, Fit]]:
    """Each with its score, lowest and best first. Only the closest fit's independent residuals count."""
    closest = min(fits, key=lambda fit: fit.variance)
    count = len(closest.residual) / closest.inflation()
    if misfits(closest):  # even it lacks something, which any added freedom would soak up a little of
        count = min(count, _MOST_EVIDENCE)

    def score(fit: Fit) -> float:
        price = sum(effect.price for effect in fit.structure.effects) + _EXOTIC_PRICE * is_exotic(fit)
        price += _START_PRICE * fit.structure.transient
        periodic = any(effect.kind in ("ripple", "cycled_output") for effect in fit.structure.effects)
        floor = 0.0 if periodic else fit.series.slow_noise**2 / 2 + fit.series.grain**2 / 2
        return count * log(fit.variance + floor + MODEL_ERROR**2) + log(count) * (fit.size + price)

    return sorted([(score(fit), fit) for fit in fits], key=lambda pair: pair[0])


def _predicts(fit: Fit, plain: Fit) -> bool:
    """Whether a fit foretells the end of the test well, and far better than the plain one does."""
    error = _prediction_error(fit)
    return error < _NEAR_ENOUGH**2 + 16 * fit.variance and error < _prediction_error(plain) / 3


def _prediction_error(fit: Fit) -> float:
    """The mean squared error over the end of the test, of the same structure fitted to what came before."""
    series = fit.series
    cut = (series.times[0] + _FITTED_SHARE * (series.duration - series.times[0])) / series.interval
    early = Fit(series.until(cut), fit.structure, fit.point).refined(12)
    errors = early.errors(series)[len(early.residual) :]
    return dot(errors, errors) / max(len(errors), 1)
