"""A day in a loop's life: poor settings, a wandering load, and perhaps a few moves by an operator."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from tests.support.poor_settings import Controller, poor_law
from tests.support.process import lagged

REST, SETPOINT, DAY = 50.0, 80.0, 86_400.0


def draw_plant(rng):
    """Delays of 8 to 60 s. One in five is a level, and one in four has more lags than the fit has."""
    delay, gain = 8 * 7.5 ** rng.random(), 0.4 * 10 ** rng.random()
    lags = [delay * 0.5 * 30 ** rng.random(), delay * rng.uniform(0.2, 1)]
    if rng.random() < 0.25:
        lags += [delay * rng.uniform(0.3, 0.6) for _ in range(3)]
    if rng.random() < 0.2:
        return lagged(gain / lags[0] / 4, *lags[1:], delay=delay, integrating=True)
    return lagged(gain, *lags, delay=delay)


class Plant:
    """A Transfer whose delay is rounded to whole samples, stepped as a sum of first-order modes."""

    def __init__(self, transfer, dt):
        residues, poles, _ = signal.residue(transfer.num, transfer.den, tol=1e-9)
        poles, residues = poles.real, residues.real
        self._decays = np.exp(poles * dt).tolist()
        self._gains = [
            r * (math.expm1(p * dt) / p if p else dt) for r, p in zip(residues, poles, strict=True)
        ]
        self._states, self._line = [0.0] * len(poles), [0.0] * round(transfer.delay / dt)

    def advance(self, u):
        self._line.append(u)
        u = self._line.pop(0)
        self._states = [
            a * x + b * u for a, x, b in zip(self._decays, self._states, self._gains, strict=True)
        ]
        return float(sum(self._states))


@dataclass
class Day:
    """The PV's noise is 0.5 to 3% of its swing for 10% of output at w180. The load wanders by 0.3 to 2% of
    output in an hour, and steps by up to 5% about three times a day, whatever the operator is doing.
    """

    seed: int
    moves: bool = True

    def __post_init__(self):
        rng = self.rng = np.random.default_rng(self.seed)
        drawn = draw_plant(rng)
        self.dt = float(np.clip(round(drawn.period / 60), 2, 10))
        self.plant = type(drawn)(drawn.num, drawn.den, round(drawn.delay / self.dt) * self.dt)
        self.law = poor_law(self.plant, rng)
        self.noise = self.plant.swing() * 0.005 * 6 ** rng.random()
        self.wander = 0.3 * 6.7 ** rng.random()

    def samples(self, seconds=DAY):
        """Time, PV, output, setpoint and whether in manual. One move in five is a step in manual and back."""
        rng, dt, count = self.rng, self.dt, int(seconds / self.dt)
        loads = self.wander * math.sqrt(dt / 3600) * rng.standard_normal(count)
        steps = rng.random(count) < 3 * dt / DAY
        loads = np.cumsum(loads + steps * rng.uniform(-5, 5, count)).tolist()
        noise = (self.noise * rng.standard_normal(count)).tolist()
        moves = set(rng.integers(200, count, rng.integers(3, 7) * max(1, round(seconds / DAY))).tolist())
        plant, controller = Plant(self.plant, dt), Controller(self.law, dt, SETPOINT, REST)
        integrating = self.plant.den[-1] == 0
        reach = 1 / max(self.law.gain, 0 if integrating else self.plant.den[-1] / self.plant.num[-1])
        y, setpoint, manual_until, by_hand = 0.0, SETPOINT, -1, 0.0
        for k in range(count):
            pv = SETPOINT + y + noise[k]
            if self.moves and k in moves and k > manual_until:
                size = rng.uniform(3, 12) * (1 if setpoint < SETPOINT else -1)  # in percent of output
                if rng.random() < 0.2:
                    manual_until = k + int(rng.uniform(1, 4) * self.plant.period / dt) + 60
                    by_hand, stepped_at = controller.output, k + 60
                else:
                    setpoint += size * reach
            controller(setpoint, pv)
            if k <= manual_until:
                controller.output = by_hand + size * (k >= stepped_at)
            yield k * dt, float(pv), float(controller.output), float(setpoint), k <= manual_until
            y = plant.advance(controller.output - REST + loads[k])
