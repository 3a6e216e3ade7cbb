"""One relay test on a true plant, and the judgement of a result on that plant."""

import zlib
from dataclasses import dataclass

import numpy as np

from tests.support.process import drive, library_pid, true_iae, true_peak

from .tuner_plants import optimal_iae

U0, U_STEP = 50.0, 10.0


@dataclass(frozen=True)
class Condition:
    noise: float  # rms, as a share of the PV's swing at w180
    load: float = 0.0  # as a share of the output step; it reaches the plant as the test begins
    resolution: float = 0.0  # as a share of the swing
    lost: float = 0.0  # the share of samples


CONDITIONS = {
    "quiet": Condition(0.003),
    "noisy": Condition(0.03),
    "drifting": Condition(0.01, load=0.08),
    "coarse": Condition(0.005, resolution=0.05, lost=0.05),
}


@dataclass
class Score:
    refusal: str = ""
    ms: float = np.nan
    iae: float = np.inf
    filter: float = np.nan


class Trial:
    """The gain, its sign, the time scale, the sample rate and the PV limit are drawn from seed and name."""

    def __init__(self, name, plant, condition, seed):
        self.name, self.plant, self.condition = name, plant, condition
        self._seed = [seed, zlib.crc32(name.encode())]
        rng = np.random.default_rng(self._seed)
        self.gain = float(10 ** rng.uniform(-1, 1) * rng.choice([1, -1]))
        self.clock = 100 ** rng.random()
        self.period = plant.transfer.period * self.clock
        self.swing = abs(self.gain) * plant.transfer.swing(U_STEP)
        self.load = float(condition.load * U_STEP * rng.choice([1, -1]))
        self.settings = {
            "u0": U0,
            "u_step": U_STEP,
            "y_limit": self.swing * rng.uniform(4, 8),
            "sample_time": self.period / rng.uniform(60, 300),
        }

    def run(self, tuner):
        """Drive the tuner to the end of its test. Sets `samples`, `periods` and `excursion`."""
        rng, dt = np.random.default_rng([*self._seed, 1]), self.settings["sample_time"]
        process = self.plant.process(dt / self.clock)
        for _ in range(int(self.plant.transfer.delay * self.clock / dt)):
            process.advance(self.load)
        quantum = self.condition.resolution * self.swing

        def sensor(t, y):
            reading = self.gain * y + self.condition.noise * self.swing * rng.standard_normal()
            return round(reading / quantum) * quantum if quantum else reading

        trace = drive(
            tuner,
            process,
            dt,
            U0,
            sensor,
            actuator=lambda t, change: change + self.load,
            lost=lambda k: rng.random() < self.condition.lost,
        )
        if np.max(abs(trace.u - U0)) > U_STEP * (1 + 1e-6):
            raise AssertionError(f"{self.name}: the output left u0 +- u_step")
        self.samples = len(trace.t)
        self.periods = (self.samples - np.argmax(trace.u != U0)) * dt / self.period
        self.excursion = np.max(abs(self.gain * trace.y)) / self.settings["y_limit"]
        return tuner

    def judge(self, result):
        if not result["ok"]:
            return Score(result["reason"])
        transfer, pid = self.plant.transfer, result["pid"]

        def controller(w):
            return self.gain * library_pid(pid)(w / self.clock)

        ms = true_peak(transfer, controller)
        iae = true_iae(transfer, controller) / optimal_iae(transfer) if ms < np.inf else np.inf
        return Score("", ms, iae, pid["tf"] * 5 * transfer.w180 / self.clock)
