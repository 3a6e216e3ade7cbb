"""A true plant under present settings that are poor but stable, with none of the product's code."""

import math
from dataclasses import dataclass

import numpy as np

from tests.support.process import true_peak

KINDS = ("sluggish", "weak integral", "aggressive", "strong integral")


@dataclass(frozen=True)
class Law:
    """The ideal form. `weight` is the setpoint's in the proportional term; the derivative acts on the PV."""

    gain: float
    ti: float
    td: float = 0.0
    weight: float = 1.0

    def __call__(self, w):
        s = 1j * np.asarray(w)
        return self.gain * (1 + 1 / (s * self.ti) + s * self.td / (1 + s * self.td / 10))

    @property
    def present(self):
        return {"kp": self.gain, "ki": self.gain / self.ti, "kd": self.gain * self.td}


def poor_law(transfer, rng, kind=None):
    """The PI of most integral gain with an Ms of 1.6 on a grid, then spoiled, but to an Ms of 4 at most."""
    w = transfer.w180 * np.logspace(-4, 1, 300)
    plant, size = transfer(w), transfer.swing(1.0)
    gains = np.geomspace(0.001, 0.5, 28)[:, None, None] / size
    times = np.geomspace(0.3, 3000, 37)[None, :, None] / transfer.w180
    loop = plant * gains * (1 + 1 / (1j * w * times))
    lag = -np.unwrap(np.angle(loop))
    lag += 2 * np.pi * (lag[..., :1] < 0)
    sound = (abs(1 + loop) > np.maximum(1, abs(loop)) / 1.6).all(-1) & ~((abs(loop) > 1) & (lag > np.pi)).any(
        -1
    )
    j, k = np.unravel_index(np.argmax(sound * (gains / times)[..., 0]), sound.shape)
    kind, factor = kind or rng.choice(KINDS), rng.uniform(2, 4)
    weight, derivative = rng.choice([1.0, 1.0, 0.5]), rng.choice([0.0, 0.0, 0.2 / transfer.w180])
    for _ in range(30):
        gain, ti = {
            "sluggish": (1 / factor, math.sqrt(factor)),
            "weak integral": (1, 2 * factor),
            "aggressive": (factor * 0.7, 1),
            "strong integral": (1 / math.sqrt(factor), 1 / factor),
        }[kind]
        law = Law(float(gains.flat[j] * gain), float(times.flat[k] * ti), derivative, weight)
        if true_peak(transfer, law) < 4:
            return law
        factor **= 0.8
    raise RuntimeError(f"No stable law was found for {transfer}")


class Controller:
    """A sampled PID in velocity form, so that it cannot wind up. `ramp` limits its setpoint's slope."""

    def __init__(self, law, dt, setpoint, output, limits=(0.0, 100.0), ramp=math.inf):
        self.law, self.dt, self.limits, self.ramp = law, dt, limits, ramp
        self.target, self.output = setpoint, output
        self._lagged, self._direct = setpoint, (law.weight - 1) * setpoint

    def __call__(self, setpoint, pv):
        law, dt = self.law, self.dt
        self.target += min(max(setpoint - self.target, -self.ramp * dt), self.ramp * dt)
        slope = (pv - self._lagged) / (law.td / 10 + dt)
        self._lagged += slope * dt
        direct = law.weight * self.target - pv - law.td * slope
        change = law.gain * (direct - self._direct + dt / law.ti * (self.target - pv))
        self._direct = direct
        self.output = min(max(self.output + change, self.limits[0]), self.limits[1])
        return self.output
