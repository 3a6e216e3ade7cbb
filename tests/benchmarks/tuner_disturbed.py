"""The tuner on batch plants while something else is going on, beside the same tests undisturbed.

    OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.tuner_disturbed

Sizes are in swings: the PV's amplitude at w180 for the full output step.
"""

import numpy as np

from agent.core import Autotuner
from tests.support.batch import BATCH
from tests.support.process import Process, drive, library_pid, noise, true_peak

TESTS = 150


def undisturbed(rng, plant, dt, sensor):
    return {"sensor": sensor}


def interference(rng, plant, dt, sensor):
    """A sine of 0.05 to 1.25 swings, with a period of 0.05 to 4 ultimate periods."""
    period, size = plant.period * 10 ** rng.uniform(-1.3, 0.6), plant.swing() * 10 ** rng.uniform(-1.3, 0.1)
    phase = rng.uniform(0, 2 * np.pi)
    return {"sensor": lambda t, y: sensor(t, y) + size * np.sin(2 * np.pi * t / period + phase)}


def load_step(rng, plant, dt, sensor):
    """5% to 60% of the output step, at any time in the test."""
    when, size = 40 * dt + rng.uniform(0, 1.5) * plant.period, rng.choice([-1, 1]) * rng.uniform(0.5, 6)
    return {"sensor": sensor, "actuator": lambda t, u: u + size * (t > when)}


def wandering(rng, plant, dt, sensor):
    """Coloured noise of 0.02 to 0.2 swings, correlated over up to an ultimate period."""
    memory = np.exp(-dt / (plant.period * 10 ** rng.uniform(-2, 0)))
    size, level = plant.swing() * 10 ** rng.uniform(-1.7, -0.7), [0.0]

    def coloured(t, y):
        level[0] = memory * level[0] + size * np.sqrt(1 - memory**2) * rng.normal()
        return sensor(t, y) + level[0]

    return {"sensor": coloured}


def curved_valve(rng, plant, dt, sensor):
    """A gain that changes by up to 60% over the output step."""
    curve = rng.uniform(-0.03, 0.03)
    return {"sensor": sensor, "actuator": lambda t, u: u + curve * u * u}


def trial(trouble, seed):
    """The true Ms, or NaN for a refusal."""
    rng = np.random.default_rng(seed)
    plant = list(BATCH.values())[rng.integers(len(BATCH))]
    dt = plant.period / 10 ** rng.uniform(1.5, 2.4)
    tuner = Autotuner(50, 10, plant.swing() * rng.uniform(4, 10), dt)
    sensor = noise(plant.swing() * 10 ** rng.uniform(-2.5, -1.5), seed)
    drive(tuner, Process(plant, dt), dt, **trouble(rng, plant, dt, sensor))
    result = tuner.result()
    return true_peak(plant, library_pid(result["pid"])) if result["ok"] else np.nan


if __name__ == "__main__":
    for trouble in (undisturbed, interference, load_step, wandering, curved_valve):
        ms = np.array([trial(trouble, seed) for seed in range(TESTS)])
        print(
            f"{trouble.__name__:14} tests {TESTS}  refused {np.isnan(ms).sum():3}"
            f"  Ms over 1.6 {(ms > 1.6).sum():2}  over 2 {(ms > 2).sum():2}  unstable {np.isinf(ms).sum()}",
            flush=True,
        )
