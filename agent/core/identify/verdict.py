"""Whether a test can be trusted: good, doubtful with warnings, or refused."""

from math import pi, sqrt

from ..loop.model import Model
from ..numeric.vectors import clamp
from ..refusal import RefusalError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .fit import Fit

# For each measure, where doubt begins and where the test is refused.
_MISFIT = (0.08, 0.15)  # the part of the residual that is not noise, over the PV's own variation
_SIGNAL_TO_NOISE = (4.0, 1.2)
_ERROR = (0.08, 0.15)  # the deviation of the response: at a third of w180, and where it is least

_MISFIT_CURE = (
    "If the output is switched on and off in cycles, give cycle_time. Otherwise look for a load change, "
    "interference, a sticking valve or a nonlinear plant, and test again."
)
_NOISE_CURE = "Use a larger output step and a wider PV limit, or filter the PV."
_ERROR_CURE = "Use a larger output step, or a test with more moves of the output."
_SHORT_INVERSE = (
    "The PV first moves the wrong way, and the test was too short to see well past that. Give the sign, or "
    "the controller's action, and test again."
)


def judge(fit: "Fit", model: Model, relay: bool) -> "tuple[dict[str, Any], list[str]]":
    """The measures of a test's quality, and its warnings. RefusalError if it is not fit for a design."""
    misfit, series = fit.unexplained(), fit.series
    steps = min(series.grain, fit.misfit()) / 2  # a coarse sensor's errors partly average out
    variance = fit.variance - fit.misfit() ** 2 + steps**2 + misfit**2
    inverse = len(model.num) == 2 and model.num[0] * model.num[1] < 0
    periods = (series.duration - series.times[0]) * series.time_scale * model.w180() / (2 * pi)
    if inverse and periods < 1:
        raise RefusalError("too_little_excitation", _SHORT_INVERSE)
    quality, warnings = weigh(
        misfit, fit.explained() * series.emphasis, variance, series.duration, model, relay
    )
    # An integrator's slope is all that the integral action rests on, and it shows only after the inverse.
    return quality, warnings + [_SHORT_INVERSE] * (inverse and model.integrating and periods < 1.8)


def weigh(
    misfit: float, explained: float, variance: float, radians: float, model: Model, relay: bool
) -> "tuple[dict[str, Any], list[str]]":
    """The verdict from a fit's measures, as Fit defines them. `radians` is the length of the data."""
    ratio = explained / sqrt(max(variance - misfit**2, 1e-8))
    w180 = model.w180()
    error = model.error(w180 / 3)
    least = min(model.error(w180 / 2**k) for k in range(12))
    share = misfit / max(explained, 1e-6)
    unexplained = (
        f"The model leaves movement unexplained that is {100 * min(share, 9.99):.0f}% of the response. "
    )
    noisy = f"The response is only {ratio:.1f} times the noise. "
    if ratio < _SIGNAL_TO_NOISE[1] and misfit**2 < variance / 2:
        raise RefusalError("too_noisy", noisy + _NOISE_CURE)
    # Over many cycles, what the model cannot explain averages out, unless a relay has locked on to it.
    cycles = 1.0 if relay else radians / (2 * pi)
    most = _MISFIT[1] / (2 if relay and model.rings else 1)  # a resonance may be the disturbance itself
    if relay and not model.rings:  # a long test has periods of two lengths, and cannot be locked on in both
        cycles = clamp(radians / (2 * pi) / 2, 1.0, 4.0)
    if share > clamp(most * sqrt(cycles), most, 0.8):
        raise RefusalError("disturbed", unexplained + _MISFIT_CURE)
    quality = {"signal_to_noise": ratio, "misfit": share, "response_error": error}
    if least > _ERROR[1] or ratio < _SIGNAL_TO_NOISE[1] or _may_flip(model):
        raise too_uncertain(quality)
    warnings = []
    if share > _MISFIT[0]:
        warnings.append(unexplained + _MISFIT_CURE)
    if ratio < _SIGNAL_TO_NOISE[0]:
        warnings.append(noisy + _NOISE_CURE)
    if error > _ERROR[0]:
        warnings.append(
            "The data say little about how the plant answers fast moves, so the settings are cautious. "
            + _ERROR_CURE
        )
    return quality, warnings


def too_uncertain(quality: dict[str, float]) -> RefusalError:
    """The refusal of a model too vague to design on. It blames the larger part of the residual."""
    cause = "The data do not fix the plant's response well enough for a safe design. "
    if quality["misfit"] * quality["signal_to_noise"] > 0.7:
        return RefusalError("disturbed", cause + _MISFIT_CURE)
    return RefusalError("too_little_excitation", cause + _ERROR_CURE)


def _may_flip(model: Model) -> bool:
    """Whether a slow inverse response may be none, which would turn the gain's sign."""
    if len(model.num) < 2 or model.num[0] * model.num[1] > 0:
        return False
    lead, static = model.num
    spread = sqrt(sum((row[1] - row[0] * static / lead) ** 2 for row in model.spread))
    return abs(static) < 2.5 * spread and abs(static / lead) < model.w180() / 4


def delay_warning(model: Model) -> list[str]:
    """Warn when it is the dead time that limits the design, and the data hardly show it."""
    spread = model.deviations()["delay"]
    lags_suffice = len(model.den) > 3 and model.lag(0.3 / model.interval) > 3.2
    if lags_suffice or model.delay > max(4 * spread, model.interval):
        return []
    return [
        f"The dead time is poorly known: the data cannot tell it from a short lag to within "
        f"{max(2 * spread, model.interval):.2g} s. The settings are cautious for that reason. "
        "Sample faster, or use a larger output step."
    ]
