"""The benchmark's plants: the test batch, and others of kinds that the batch lacks."""

import hashlib
import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import sqrt

import numpy as np

from tests.support import process
from tests.support.batch import BATCH
from tests.support.process import Process, Transfer, lagged, optimal_pid
from tests.support.tools import ROOT

CACHE = ROOT / "build" / "optimal-iae"


@dataclass(frozen=True)
class Plant:
    transfer: Transfer  # of a nonlinear plant, the linearisation at rest with the output at 50%
    nonlinear: Callable | None = None

    def process(self, dt):
        return self.nonlinear(dt) if self.nonlinear else Process(self.transfer, dt)


class Valve:
    """A linear plant behind a valve whose flow is curve(opening), with the opening from 0 to 1."""

    def __init__(self, curve, transfer, dt):
        self._curve, self._plant = curve, Process(transfer, dt)
        self._slope = (curve(0.5001) - curve(0.4999)) / 0.02

    def advance(self, u):
        return self._plant.advance((self._curve(0.5 + u / 100) - self._curve(0.5)) / self._slope)


class Store:
    """A store x, 1 at rest, that loses x ** power, behind a linear supply. By the midpoint rule.

    The power is 1/2 for a tank that drains through a hole, and 4 for a body that radiates.
    """

    def __init__(self, power, lag, supply, dt):
        self._power, self._step, self._supply = power, dt / (lag * power), Process(supply, dt)
        self._x = self._inflow = 1.0

    def advance(self, u):
        before, self._inflow = self._inflow, 1 + self._supply.advance(u) / 50
        middle = self._x + self._step / 2 * (before - self._x**self._power)
        self._x += self._step * ((before + self._inflow) / 2 - middle**self._power)
        return (self._x - 1) * 50 * self._power


def _valve(curve, transfer):
    return Plant(transfer, partial(Valve, curve, transfer))


def _store(power, lag, supply_lag, delay):
    supply = lagged(1.0, supply_lag, delay=delay)
    return Plant(lagged(1.0, lag, supply_lag, delay=delay), partial(Store, power, lag, supply))


def _resonant(damping, delay, lag=0.0):
    return Transfer((1.0,), tuple(np.polymul([1, 2 * damping, 1], [lag, 1] if lag else [1])), delay)


_CURVES = {
    "equal percentage": lambda x: 50 ** (x - 1),
    "quick opening": sqrt,
    "low authority": lambda x: x / sqrt(0.1 + 0.9 * x * x),
}
_LINEAR = {
    **{f"damping={z} L={d}": _resonant(z, d) for z in (0.15, 0.3, 0.5) for d in (0.2, 1, 3)},
    **{f"damping={z} lag=3": _resonant(z, 0.2, 3) for z in (0.2, 0.4)},
    **{f"left zero={z}": lagged(1.0, 5, 1, 0.5, zero=z, delay=0.3) for z in (0.2, 2, 8)},
    **{f"right zero={z}": lagged(1.0, 4, 1, zero=-z, delay=0.3) for z in (0.5, 2, 4)},
    **{f"lead-lag lead={z}": lagged(1.0, 10, 0.5, zero=z, delay=1) for z in (2, 5, 15)},
    **{f"order={n}": lagged(1.0, *[1] * n) for n in (10, 14)},
    "order=6 spread": lagged(1.0, 20, 5, 2, 1, 0.5, 0.2, delay=0.5),
    "integrator order=4": lagged(1.0, 1, 1, 1, integrating=True),
    "integrator right zero": lagged(1.0, 1, zero=-1.5, delay=0.1, integrating=True),
    "integrator left zero": lagged(1.0, 1, 0.3, zero=3, delay=0.5, integrating=True),
}
SETS = {
    "batch": {name: Plant(transfer) for name, transfer in BATCH.items()},
    "other": {
        **{name: Plant(transfer) for name, transfer in _LINEAR.items()},
        **{
            f"{name} T={lag}": _valve(curve, lagged(1.0, lag, 0.5, delay=1))
            for name, curve in _CURVES.items()
            for lag in (1, 10)
        },
        **{f"tank T={lag}": _store(0.5, lag, 0.5, 0.5) for lag in (2, 10, 50)},
        **{f"radiator T={lag}": _store(4, lag, 1.5, 0.3) for lag in (2, 10, 50)},
    },
}


def optimal_iae(transfer):
    """The least IAE of any PID with Ms 1.4. Kept on disk for as long as the code that found it stands."""
    key = repr(transfer) + inspect.getsource(process)
    file = CACHE / hashlib.sha256(key.encode()).hexdigest()[:20]
    if not file.exists():
        pid, iae = optimal_pid(transfer)
        if pid is None:
            raise RuntimeError(f"SLSQP found no PID for {transfer}")
        CACHE.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(iae))
    return json.loads(file.read_text())
