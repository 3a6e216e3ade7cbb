"""Whether anything but the controller moved the output.

Under feedback alone, the output is a function of the PV, and a fit tends to the inverse of the controller
(Ljung, System Identification, 1999, section 13.4).
"""

import numpy as np

from agent.analysis.arrays import Array, residual
from agent.analysis.recorded.stretch import Stretch
from agent.core.refusal import RefusalError

LAGS = 4
LONG_LAGS = 40  # enough to continue a sum of a dozen sines
FORESEEN = 0.4  # of the output's moves: the most that its own past may leave open, if it ran to a programme
HELPS_LITTLE = 0.8  # the share of that variance which the PV must leave unexplained
LAW_MISFIT = 10.0  # times that variance: the least by which a PID law must miss
MOST_SAMPLES = 50_000  # for the regressions
SETPOINT_SHARE = (0.9, 0.75)  # of the output's variance: where doubt begins, and where the data are refused
LEAST_FIT = 80.0  # percent, for a loop in auto whose setpoint is not known
CURE = "Record larger setpoint changes, or steps of the output in manual."


def check_excitation(stretch: Stretch, fit_percent: float | None) -> list[str]:
    """Warnings about a loop in auto. RefusalError if noise and loads did most of the moving.

    `fit_percent` is that of the model under question, if the core found one.
    """
    if _is_stepped(stretch.output):
        return []
    if stretch.setpoint is not None and np.ptp(stretch.setpoint):
        return _check_setpoint(stretch.time, stretch.setpoint, stretch.output)
    known = np.isfinite(stretch.pv)
    output, pv = stretch.output[known][:MOST_SAMPLES], stretch.pv[known][:MOST_SAMPLES]
    if len(output) < 8 * LAGS or not np.ptp(pv) or not np.ptp(output):
        return []
    feedback, kicked = _follows_pv(output, pv)
    if not feedback or _is_programmed(output, pv):
        return []
    hint = "If the setpoint moved, name its column with --setpoint. " if stretch.setpoint is None else ""
    if kicked and (fit_percent or 0) >= LEAST_FIT:
        return [f"The loop seems to have been in auto, so a load change could bias the model. {hint}".strip()]
    raise RefusalError(
        "only_feedback",
        "The output follows the PV, as in a loop in auto that only noise and loads move. A model from such "
        f"data describes the controller and not the plant. {hint}{CURE}",
    )


def check_sign(stretch: Stretch, gain: float) -> None:
    """A controller that works answers a step of the setpoint in the direction of the plant's gain."""
    if stretch.setpoint is None or len(stretch) < 8 * LAGS:
        return
    steps, moves = np.diff(stretch.setpoint)[: 1 - LAGS], stretch.output[LAGS:] - stretch.output[:-LAGS]
    usual = np.abs(moves).mean()
    if (
        0 < np.count_nonzero(steps) < len(steps) / 20
        and np.sign(gain) * steps @ moves < -usual * abs(steps).sum()
    ):
        raise RefusalError(
            "disturbed",
            "The best model's gain has the opposite sign to the controller's answer to the setpoint, so it "
            f"describes a load or a sticking valve, and not the plant. {CURE}",
        )


def _is_stepped(output: Array) -> bool:
    """Whether the output is that of a step, pulse, relay or binary test: few levels, or rare large moves."""
    moves = np.abs(np.diff(output))
    large = moves[moves > 0.2 * np.ptp(output)].sum()
    return len(np.unique(output)) <= 4 or bool(np.mean(moves > 0) < 0.3 and large > 0.6 * moves.sum())


def _follows_pv(output: Array, pv: Array) -> tuple[bool, bool]:
    """Whether the PV helps to predict the output (Granger 1969), and whether something else kicked it."""
    present, *own = _past(output, LAGS)
    alone, helped = _residual(present, own), _residual(present, own + _past(pv, LAGS))
    left = (helped.var() + 1e-20) / (alone.var() + 1e-20)
    # Without feedback, -n ln(left) is chi-squared with LAGS + 1 degrees, and passes 26 once in 10,000.
    feedback = left < 0.97 and -len(present) * np.log(left) > 26
    kicked = np.abs(helped).max() > max(8 * np.quantile(np.abs(helped), 0.9), 0.1 * np.ptp(present))
    return bool(feedback), bool(kicked)


def _is_programmed(output: Array, pv: Array) -> bool:
    """Whether the output ran to a smooth programme, such as a sum of sines.

    The plant averages the output's past, so over a few lags the PV helps to predict a rounded output even
    without feedback. A long past of its own does that job as well. A loop that cycles is foreseeable too,
    but there a PID law links the two.
    """
    present, *own = _past(output, min(LONG_LAGS, len(output) // 8))
    alone = _residual(present, own).var()
    helped = _residual(present, own + [column[-len(present) :] for column in _past(pv, LAGS)]).var()
    if alone > FORESEEN**2 * np.diff(present).var() or helped < HELPS_LITTLE * alone - 1e-12:
        return False
    apart = len(output) // 100 + 1  # moves over several samples stand clear of the rounding
    error = (pv - pv.mean()) / pv.std()
    terms = (output / output.std(), error, np.cumsum(error), np.diff(error, prepend=error[0]))
    moves, *law = ((term[apart:] - term[:-apart])[1:] for term in terms)
    return bool(_residual(moves, law).var() > LAW_MISFIT * alone + 1e-12)


def _past(signal: Array, lags: int) -> list[Array]:
    """The scaled signal, and the same from one to `lags` samples earlier."""
    scaled = (signal - signal.mean()) / signal.std()
    return [scaled[lags - lag : len(signal) - lag] for lag in range(lags + 1)]


def _check_setpoint(time: Array, setpoint: Array, output: Array) -> list[str]:
    share = _setpoint_share(time, setpoint, output)
    message = (
        f"The setpoint's changes explain only {100 * share:.0f}% of the output's variance. The rest is the "
        f"controller's answer to noise and loads, which biases a model. {CURE}"
    )
    if share < SETPOINT_SHARE[1]:
        raise RefusalError("only_feedback", message)
    return [message] if share < SETPOINT_SHARE[0] else []


def _setpoint_share(time: Array, setpoint: Array, output: Array) -> float:
    """The share of the output's variance that a causal filter of the setpoint explains.

    The filter is a series of Laguerre functions (Wahlberg 1991), on the best of several time scales.
    """
    count = min(len(time), 2048)
    held = np.searchsorted(time, np.linspace(time[0], time[-1], count), "right") - 1
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(8 * count))
    # A short mean keeps out the noise that the controller passes on, which is too fast to move the plant.
    smooth = np.ones(width := count // 200 + 1) / width
    target = np.convolve(output[held], smooth, "valid")
    spectrum = np.fft.rfft(setpoint[held] - setpoint[0], 8 * count)
    best = 0.0
    for samples in np.geomspace(1, max(count / 60, 1), 6):
        pole = np.exp(-1 / samples)
        low_pass, all_pass = (1 - pole) / (1 - pole * delay), (delay - pole) / (1 - pole * delay)
        filters = [np.ones(len(delay))] + [low_pass * all_pass**k for k in range(min(10, count // 10))]
        columns = [np.convolve(np.fft.irfft(spectrum * f)[:count], smooth, "valid") for f in filters]
        best = max(best, 1 - float(_residual(target, columns).var() / (target.var() or 1.0)))
    return best


def _residual(target: Array, columns: list[Array]) -> Array:
    return residual(np.column_stack([np.ones(len(target)), *columns]), target)
