"""True plants for the tuner to meet, and their judgement, with NumPy and SciPy and none of the product."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize, signal


@dataclass(frozen=True)
class Transfer:
    """num(s) / den(s) * exp(-delay * s)"""

    num: tuple
    den: tuple
    delay: float = 0.0

    def __call__(self, w):
        return signal.freqs(self.num, self.den, np.atleast_1d(w))[1] * np.exp(
            -1j * np.asarray(w) * self.delay
        )

    @cached_property
    def w180(self):
        def spare(w):
            turns = [
                np.sum(np.angle(1 - 1j * w / r[r != 0])) for r in (np.roots(self.num), np.roots(self.den))
            ]
            return np.pi + turns[0] - turns[1] - w * self.delay - np.pi / 2 * (self.den[-1] == 0)

        high = 1e-6
        while spare(high) > 0:
            high *= 1.3
        return optimize.brentq(spare, high / 1.3, high)

    @property
    def period(self):
        return 2 * np.pi / self.w180

    def swing(self, u_step=10.0):
        """The PV's amplitude at w180 for an output amplitude of u_step."""
        return float(abs(self(self.w180))[0]) * u_step


def lagged(gain, *lags, delay=0.0, zero=0.0, integrating=False):
    """gain (1 + zero s) exp(-delay s) / ((1 + lag s) ... [s])"""
    den = np.poly([-1 / lag for lag in lags]) * np.prod(lags) if lags else [1.0]
    num = (gain * zero, gain) if zero else (gain,)
    return Transfer(num, (*den, 0.0) if integrating else tuple(den), delay)


class Process:
    """A Transfer from rest, advanced exactly by `dt`."""

    def __init__(self, transfer, dt):
        self._system = signal.tf2ss(transfer.num, transfer.den)
        self._hold = lru_cache(None)(lambda span: signal.cont2discrete(self._system, span)[:2])
        self._delay, self._dt = transfer.delay, dt
        self._state = np.zeros((len(transfer.den) - 1, 1))
        self._arrivals, self._levels = [-1], [0.0]
        self._count = 0

    def advance(self, u):
        whole, part = divmod(self._delay, self._dt)
        if u != self._levels[-1]:
            self._arrivals.append(self._count + whole)
            self._levels.append(u)
        for span, tick in ((part, self._count - 1), (self._dt - part, self._count)):
            if span:
                a, b = self._hold(span)
                self._state = a @ self._state + b * self._levels[bisect_right(self._arrivals, tick) - 1]
        self._count += 1
        return (self._system[2] @ self._state).item()


@dataclass
class Trace:
    t: np.ndarray
    u: np.ndarray
    y: np.ndarray  # the true PV, as a change from its start


def drive(tuner, process, dt, u0=50.0, sensor=None, actuator=None, lost=lambda k: False):
    """Run a test to its end. sensor(t, y) gives the reading, and actuator(t, change) the plant's input."""
    rows, y, u = [], 0.0, u0
    while tuner.running:
        t = len(rows) * dt
        if not lost(len(rows)):
            u = tuner.step(t, 40.0 + (sensor(t, y) if sensor else y))
        rows.append((t, u, y))
        y = process.advance(actuator(t, u - u0) if actuator else u - u0)
    return Trace(*np.transpose(rows))


def noise(sigma, seed=0):
    rng = np.random.default_rng(seed)
    return lambda t, y: y + sigma * rng.standard_normal()


def library_pid(pid):
    """The frequency response of a result's `pid`."""
    return lambda w: signal.freqs(
        [pid["kd"], pid["kp"], pid["ki"]], [pid["tf"] ** 2 / 2, pid["tf"], 1, 0], w
    )[1]


def true_peak(transfer, controller):
    """max(Ms, Mt), or infinity if the loop is unstable, by the argument principle."""
    w = transfer.w180 * np.logspace(-8, 2.5, 16000)
    loop = transfer(w) * controller(w)
    poles_at_zero = 1 + (transfer.den[-1] == 0)
    phase = np.unwrap(np.angle((1 + loop) * 1j**poles_at_zero))
    if abs(phase[0]) > 1.5 or abs(phase[-1] - poles_at_zero * np.pi / 2) > 2:
        return np.inf
    return max(np.max(abs(1 / (1 + loop))), np.max(abs(loop / (1 + loop))))


def true_iae(transfer, controller, points=2**15):
    """The IAE after a unit load step, from the inverse Fourier transform of the response."""
    step = 0.1 / transfer.w180
    w = 2 * np.pi * np.fft.rfftfreq(points, step)
    w[0] = w[1] * 1e-6
    plant = transfer(w)
    return np.abs(np.fft.irfft(plant / (1 + plant * controller(w)) / (1j * w))).sum()


def optimal_pid(transfer, ms=1.4, derivative=True, start=None):
    """The library's controller with least IAE on the true plant, by SLSQP. Returns (pid, IAE)."""
    w180, size = transfer.w180, transfer.swing(1.0) * np.sign(transfer.num[-1])
    w = w180 * np.logspace(-2.5, 1.4, 900)
    plant = transfer(w)

    def pid(x):
        kp, ki, kd = np.exp(x) / size * [1, w180, derivative / w180]
        return {"kp": kp, "ki": ki, "kd": kd, "tf": 0.2 / w180}

    def room(x):
        loop = plant * library_pid(pid(x))(w)
        return (abs(1 + loop) / np.maximum(1, abs(loop)) - 1 / ms).reshape(30, -1).min(axis=1)

    best = (None, np.inf)
    for guess in [start] if start else ([0.2, 0.03, 0.1], [0.1, 0.01, 0.3], [0.02, 2e-4, 0.1]):
        found = optimize.minimize(
            lambda x: np.log(true_iae(transfer, library_pid(pid(x)), 2**13)),
            np.log(guess),
            method="SLSQP",
            bounds=[(-13, 1.5)] * 3,
            constraints={"type": "ineq", "fun": room},
        )
        controller = library_pid(pid(found.x))
        if true_peak(transfer, controller) < ms * 1.01 and true_iae(transfer, controller) < best[1]:
            best = (pid(found.x), true_iae(transfer, controller))
    return best
