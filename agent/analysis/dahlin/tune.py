"""From a bump test to a Dahlin controller's settings, with what they will do."""

from collections.abc import Mapping
from math import inf, log
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agent.analysis.arrays import Array
from agent.analysis.refusals import refusal_as_result
from agent.core.identify.verdict import too_uncertain
from agent.core.loop.model import Model
from agent.core.refusal import RefusalError
from agent.errors import InputError

from .check import compare
from .identify import identify
from .loop import ClosedLoop, Dahlin, control_rate, dahlin
from .noise import correlation, disturbance, whiteness
from .search import best_settings
from .zones import Zones, read_zones

DEFAULT_MS = 1.6
_TRADEOFF = (0.0, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)  # penalties for a plant of unit gain
_LONGEST_DELAY = 100  # scans
_ERROR = (0.15, 0.35)  # the response's relative deviation where doubt begins, and where a test is refused


@refusal_as_result
def tune_zones(
    t: ArrayLike,
    outputs: ArrayLike,
    pvs: ArrayLike,
    *,
    penalty: float = 0.0,
    ms: float = DEFAULT_MS,
    robust: bool = False,
    display_filter: float | None = None,
    integrating: bool | None = None,
    present: Mapping[str, Any] | None = None,
    check: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
) -> dict[str, Any]:
    """A JSON-ready result or refusal. InputError if an argument cannot be used.

    `t` is in seconds; `pvs` has a column for each zone, and `outputs` one for all or one each. `present` has
    `alpha`, `beta` and, if the controller's own differ from the fit, any of `gain`, `delay` and
    `time_constant` (seconds, the filter's share included). `check` is (t, outputs, pvs) under it.
    """
    shown = 1.0 if display_filter is None else display_filter
    _require(0 <= penalty < inf, "The penalty must be zero or more.")
    _require(1 < ms < inf, "The Ms limit must be above 1.")
    _require(0 < shown <= 1, "The display filter's factor must be above 0 and at most 1, which is no filter.")
    _require(
        check is None or bool(present), "A check needs the recorded controller. Give its alpha and beta."
    )
    zones = read_zones(t, outputs, pvs)
    found = identify(zones, shown, integrating)
    model, scan_time = found.model, zones.scan_time
    warnings = _judge(model, zones)
    noise, series = disturbance(zones, found.residuals, shown)
    gamma = whiteness(series, noise["c"])
    shaping = noise["sigma"] * np.array(noise["c"])
    result = _design(model, scan_time, noise, penalty, ms, gamma if robust else 0.0)
    controllers = {"suggested": dahlin(model, scan_time, result["alpha"], result["beta"])}
    if present:
        controllers["present"] = _present(model, scan_time, present)
    loops = {name: ClosedLoop(model, scan_time, shaping, k) for name, k in controllers.items()}
    result |= _predictions(loops, scan_time)
    result["check"] = compare(read_zones(*check), loops["present"].displayed(shown)) if check else None
    warnings += _doubts(result, series, gamma, bool(present))
    return {
        "ok": True,
        "verdict": "doubtful" if warnings else "good",
        "warnings": warnings,
        "model": model.to_dict(),
        "fit_percent": found.fit_percent,
        "zones": zones.y.shape[1],
        "scan_time": scan_time,
        "noise": {"c": noise["c"], "sigma": noise["sigma"]},
        "gamma": gamma,
        **result,
    }


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


def _design(
    model: Model, scan_time: float, noise: dict[str, Any], penalty: float, ms: float, gamma: float
) -> dict[str, Any]:
    """The settings for the penalty, and the trade-off curve, which includes them."""
    reach = model.gain * (model.delay + scan_time if model.integrating else 1.0)
    penalties = sorted({float(penalty), *(float(f"{share * reach**2:.2g}") for share in _TRADEOFF)})
    settings = best_settings(model, scan_time, noise["c"], penalties, ms, gamma)
    shaping, tradeoff = noise["sigma"] * np.array(noise["c"]), []
    for rho, (alpha, beta) in zip(penalties, settings, strict=True):
        figures = ClosedLoop(model, scan_time, shaping, dahlin(model, scan_time, alpha, beta)).figures()
        tradeoff.append({"penalty": rho, "alpha": alpha, "beta": beta, **(figures or {})})
    alpha, beta = settings[penalties.index(penalty)]
    rate = float(control_rate(model, scan_time, beta))
    return {
        "penalty": penalty,
        "alpha": alpha,
        "beta": beta,
        "time_constant": -scan_time / log(alpha) if alpha else 0.0,
        "controller": {"gain": model.gain, "delay": model.delay, "time_constant": 1 / rate if rate else None},
        "tradeoff": tradeoff,
    }


def _present(model: Model, scan_time: float, present: Mapping[str, Any]) -> Dahlin:
    """The controller in use, with the fitted model wherever its own is not given."""
    given = {key: value for key, value in present.items() if value is not None}
    names = ("alpha", "beta", "gain", "delay", "time_constant")
    _require(given.keys() <= set(names), f"The present controller's settings are {', '.join(names)}.")
    alpha, beta = given.get("alpha", -1.0), given.get("beta", 1.0)
    gain, delay = given.get("gain", model.gain), given.get("delay", model.delay)
    _require(0 <= alpha < 1, "The present alpha must be at least 0 and below 1.")
    _require(0 < beta <= 1, "The present beta must be above 0 and at most 1, which is no filter.")
    _require(0 < abs(gain) < inf, "The present controller's gain must be a number other than 0.")
    _require(0 <= delay < 1000 * scan_time, "The present controller's delay must be from 0 to 1000 scans.")
    rate = model.den[1]
    if "time_constant" in given:
        _require(0 < given["time_constant"] < inf, "The present controller's time constant must be above 0.")
        rate = 1 / given["time_constant"]
        if model.integrating and "gain" not in given:
            gain /= rate  # the static gain that has the fitted slope
    own = Model([gain * (rate or 1.0)], [1.0, rate], delay)
    return dahlin(own, scan_time, alpha, beta, matched="time_constant" not in given)


def _predictions(loops: dict[str, ClosedLoop], scan_time: float) -> dict[str, Any]:
    frequency = np.geomspace(0.001, 0.5, 120) / scan_time
    figures = {name: loop.figures() for name, loop in loops.items()}
    spectra = {name: loop.spectra(frequency) for name, loop in loops.items() if figures[name]}
    return {
        "predicted": {"present": None, **figures},
        "spectra": {"frequency": frequency.tolist(), "present": None, **spectra},
    }


def _judge(model: Model, zones: Zones) -> list[str]:
    """Warnings about the model. RefusalError if it is not fit for a design."""
    if model.delay > _LONGEST_DELAY * zones.scan_time:
        raise RefusalError(
            "no_design",
            f"The dead time is over {_LONGEST_DELAY} scans. Give one row for each scan of the controller.",
        )
    errors = [model.error(model.w180() / 2**k) for k in range(2, 12)]
    if min(errors) > _ERROR[1]:
        raise too_uncertain({"misfit": 0.0, "signal_to_noise": 0.0})
    warnings = []
    if errors[0] > _ERROR[0]:
        warnings.append(
            f"The plant's response is known only to within {100 * errors[0]:.0f}%, so the true Ms may be "
            "higher than predicted. Use a larger bump, or bump more zones."
        )
    if model.integrating:
        warnings.append(
            "The plant is taken as an integrator, for which a Dahlin controller has no integral action: a "
            "load on the plant's input leaves an offset. If the PV does level off, record until it has."
        )
    if (np.diff(zones.u, axis=0) != 0).any(1).mean() > 0.8:
        warnings.append("The output moves at nearly every scan. If the loop was closed, test it in manual.")
    return warnings


def _doubts(result: dict[str, Any], series: Array, gamma: float, has_present: bool) -> list[str]:
    """Warnings about the disturbance model and the predictions."""
    chance = 4 / max(np.isfinite(series).sum(), 1) ** 0.5
    doubts = {
        "The disturbance has a pattern that its model misses, such as a cycle. Use robust tuning.": (
            gamma > max(0.2, chance)
        ),
        "Neighbouring zones vary together, but the method takes them as independent. The model is less "
        "certain than it seems.": abs(correlation(series)) > max(0.3, chance),
        "The least variable controller hardly acts, so it will be slow after a load change. Lower the "
        "penalty, or record for long enough to show the drift.": result["alpha"] > 0.995,
        "The present controller is unstable on the fitted model. Check its settings and its gain's sign.": (
            has_present and not result["predicted"]["present"]
        ),
        "The closed-loop recording does not agree with the prediction. Check the present settings, and that "
        "the recording is of steady running.": result["check"] and not result["check"]["agrees"],
    }
    return [message for message, holds in doubts.items() if holds]
