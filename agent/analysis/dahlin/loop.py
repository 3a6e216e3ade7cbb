"""The closed loop of a plant, a control filter and a Dahlin controller (Zhang, chapters 2, 5 and 6)."""

from dataclasses import dataclass
from math import exp

import numpy as np
from numpy.typing import ArrayLike

from agent.analysis.arrays import Array
from agent.analysis.linear.polynomials import autocovariance, lag, padded, power, product
from agent.analysis.linear.sampling import rise
from agent.core.loop.model import Model

_ANGLES = np.concatenate([np.geomspace(1e-5, 0.5, 400, endpoint=False), np.linspace(0.5, np.pi, 200)])


@dataclass(frozen=True)
class Dahlin:
    """Candidates with one delay d, in scans: kc (1 - tau q) / (1 - alpha q - (1 - alpha) q^(d+1))."""

    alpha: Array
    beta: Array
    kc: Array
    tau: Array
    delay: int


def control_rate(model: Model, scan_time: float, beta: ArrayLike) -> Array:
    """One over the controller's time constant, the plant's plus the filter's; 0 for an integrator."""
    with np.errstate(divide="ignore"):
        filter_time = -scan_time / np.log1p(-np.asarray(beta, float))
    return np.asarray(model.den[1] / (1 + model.den[1] * filter_time))


def dahlin(model: Model, scan_time: float, alpha: ArrayLike, beta: ArrayLike, matched: bool = True) -> Dahlin:
    """Controllers for a model. Unless `matched`, its lag already includes the filter's."""
    alphas, betas = np.atleast_1d(np.asarray(alpha, float)), np.atleast_1d(np.asarray(beta, float))
    tau = np.exp(-scan_time * control_rate(model, scan_time, betas if matched else np.ones_like(betas)))
    first_step = model.gain * (scan_time if model.integrating else 1 - tau)
    return Dahlin(alphas, betas, (1 - alphas) / first_step, tau, int(model.delay / scan_time + 0.5))


def sampled(model: Model, scan_time: float) -> tuple[Array, Array]:
    """The plant's numerator and denominator behind a hold, at any delay (modified z-transform)."""
    rate, (whole, part) = model.den[1], divmod(model.delay, scan_time)
    early, full = rise(rate, np.array([scan_time - part, scan_time]))
    num = np.append(np.zeros(int(whole) + 1), [early, full - early]) * model.num[0]
    return num, lag(exp(-rate * scan_time))


class ClosedLoop:
    """Transfer functions from unit white noise to the PV and to the output's move, for each candidate."""

    def __init__(self, model: Model, scan_time: float, shaping: Array, controller: Dahlin) -> None:
        """`shaping` is sigma C, for the disturbance (1 - q) d = sigma C e."""
        b, a = sampled(model, scan_time)
        k = controller
        memory = np.hstack([np.ones((k.alpha.size, 1)), np.outer(1 - k.alpha, np.ones(k.delay))])
        poles, zeros = product(memory, lag(1 - k.beta)), (k.kc * k.beta)[:, None]
        if model.integrating and (k.tau == 1).all():  # the controller's zero cancels its own integrator
            rest = poles
        else:
            rest, zeros = product(poles, a), zeros * lag(k.tau)
        self.open, through = product(rest, lag(1.0)), product(zeros, b)
        size = max(self.open.shape[-1], through.shape[-1])
        self.den = padded(self.open, size) + padded(through, size)
        self.pv, self.move = product(rest, shaping), product(zeros, a, shaping)
        self.scan_time = scan_time

    def displayed(self, display_filter: float) -> "ClosedLoop":
        """Put the PV behind a display filter, which is outside the loop."""
        pole = lag(1 - display_filter)
        self.open, self.den, self.move = (product(p, pole) for p in (self.open, self.den, self.move))
        self.pv = self.pv * display_filter
        return self

    def ms(self) -> Array:
        """The peak of the sensitivity, which means something only in a stable loop."""
        return np.asarray(np.sqrt((power(self.open, _ANGLES) / power(self.den, _ANGLES)).max(-1)))

    def variances(self, gamma: float = 0.0, lags: int = 0) -> Array:
        """Rows for the PV and the move; infinite if unstable. With gamma, the worst case of equation 5.16."""
        size = max(self.pv.shape[-1], self.move.shape[-1])
        numerators = np.array([padded(self.pv, size), padded(self.move, size)])
        r = abs(autocovariance(numerators, self.den, lags if gamma else 0))
        return np.asarray(r[0] + 2 * gamma * r[1:].sum(0))

    def figures(self) -> dict[str, float] | None:
        """The first candidate's figures, or None if it is unstable."""
        pv, move = (2 * np.sqrt(self.variances()[:, 0])).tolist()
        return {"pv_2sigma": pv, "move_2sigma": move, "ms": float(self.ms()[0])} if pv < np.inf else None

    def spectra(self, frequency: Array) -> dict[str, list[float]]:
        """The first candidate's one-sided densities per Hz, whose integrals are the variances."""
        angles = 2 * np.pi * self.scan_time * frequency
        scale = 2 * self.scan_time / power(self.den[0], angles)
        return {k: (scale * power(p[0], angles)).tolist() for k, p in (("pv", self.pv), ("move", self.move))}
