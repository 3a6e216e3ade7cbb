"""True plants with several loops: a row for each PV, a column for each output, None for no coupling."""

import numpy as np

from tests.support.process import Process, Trace, Transfer, lagged

MINUTE = 60.0


def _first_order(rows, unit):
    return [[lagged(gain, lag * unit, delay=delay * unit) for gain, lag, delay in row] for row in rows]


def wood_berry(unit=MINUTE):
    """The distillation column of Wood and Berry (1973). Its times are minutes, each of `unit` seconds."""
    return _first_order([[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]], unit)


def shell(unit=MINUTE):
    """The Shell heavy oil fractionator, as Pannocchia and Scali print it. Times as in `wood_berry`."""
    rows = [
        [(4.5, 50, 27), (1.77, 60, 28), (5.88, 50, 27)],
        [(5.39, 50, 18), (5.62, 60, 14), (6.9, 50, 15)],
        [(4.38, 33, 20), (4.42, 44, 22), (7.2, 19, 0)],
    ]
    return _first_order(rows, unit)


def coupling_level(epsilon):
    """Equation 1 of Berner's paper V, which takes epsilon as 0, 0.3 and 0.8."""
    cross = lagged(epsilon, 1.0, delay=1.0) if epsilon else None
    return [[lagged(1.0, 1.0, delay=1.0), cross], [cross, lagged(1.0, 0.1, delay=1.0)]]


def quadruple_tank():
    """Equation 6 of Berner's paper VI."""
    direct, cross = Transfer((0.14,), (1.0, 0.043), 1.0), Transfer((0.0088,), (1.0, 0.19, 0.0061), 1.0)
    return [[direct, cross], [cross, direct]]


def johansson_tank(minimum_phase, delay=1.0):
    """The two working points of Johansson's quadruple tank (2000), with a delay for pumps and sensors."""
    if minimum_phase:
        rows = [[(2.6, 62), (1.5, 23, 62)], [(1.4, 30, 90), (2.8, 90)]]
    else:
        rows = [[(1.5, 63), (2.5, 39, 63)], [(2.5, 56, 91), (1.6, 91)]]
    return [[lagged(*entry, delay=delay) for entry in row] for row in rows]


def response(plant, w):
    """The frequency response, indexed by frequency, row and column."""
    return np.moveaxis([[pair(w) if pair else 0j * w for pair in row] for row in plant], -1, 0)


class CoupledProcess:
    """A matrix of Transfers from rest, advanced exactly by `dt`."""

    def __init__(self, plant, dt):
        self._rows = [[(j, Process(pair, dt)) for j, pair in enumerate(row) if pair] for row in plant]

    def advance(self, changes):
        return [sum(pair.advance(changes[j]) for j, pair in row) for row in self._rows]


def drive_group(tuner, plant, dt, noise=0.0, seed=0, u0=50.0, sensor=None):
    """Run a group's test to its end, with PVs that rest at 40. sensor(t, readings) may change them."""
    process, rng = CoupledProcess(plant, dt), np.random.default_rng(seed)
    times, outputs, pvs, y = [], [], [], np.zeros(len(plant))
    while tuner.running:
        t = len(times) * dt
        readings = list(40.0 + y + noise * rng.standard_normal(len(y)))
        u = tuner.step(t, sensor(t, readings) if sensor else readings)
        times.append(t)
        outputs.append(u)
        pvs.append(y)
        y = np.array(process.advance(np.subtract(u, u0)))
    return Trace(np.array(times), np.array(outputs), np.array(pvs))
