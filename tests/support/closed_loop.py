"""A probation beside a simulated PI loop, for its tests and its benchmark."""

import math
import random
from collections import deque

from agent.service.guard import Limits
from agent.service.probation import Probation
from agent.service.station import Sample

LIMITS = Limits(0, 100, 10, 0, 200, 8, math.inf)
STEP = 0.5


def watch(lag=20.0, delay=4.0, gain=1.0, noise=0.02, setpoint=None, load=None, seed=0, limits=LIMITS):
    """Returns "passed" or the reason for a restore, and the time in settling times.

    The settings are SIMC's for gain * exp(-delay s) / (lag s + 1) with a gain of 1. `setpoint` and `load` are
    functions of the time in settling times.
    """
    kp, integral_time = lag / (2 * delay), min(lag, 8 * delay)
    settling = 3 * integral_time + 6 * delay
    probation = Probation(limits, settling, 5, noise, STEP)
    draw, pipe = random.Random(seed), deque([0.0] * round(delay / STEP))
    rise = integral = 0.0
    for k in range(round(20 * settling / STEP)):
        when = k * STEP / settling
        pv, target = 80 + rise + draw.gauss(0, noise), 80 + (setpoint(when) if setpoint else 0)
        if problem := probation.observe(Sample(k * STEP, pv, target, 50, 50, 0), True):
            return problem.reason, when
        if probation.passed:
            return "passed", when
        move = kp * (target - pv) + integral
        if abs(move) < 50:
            integral += kp * (target - pv) * STEP / integral_time
        pipe.append(min(max(move, -50), 50) + (load(when) if load else 0))
        rise += (gain * pipe.popleft() - rise) * (1 - math.exp(-STEP / lag))
    return "unfinished", 20


def steps(*changes):
    """A signal from (time, size) pairs."""
    return lambda when: sum(size for at, size in changes if when >= at)
