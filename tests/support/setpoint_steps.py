"""Closed-loop recordings of a group under the discrete PID of Pannocchia and Scali, without the product."""

import numpy as np

from tests.support.coupled import CoupledProcess, response, shell

SHELL = shell(unit=1.0)
SHELL_INTERVAL = 4.0
SHELL_KP = np.array([0.1916, 0.3336, 0.6597])
SHELL_TI = np.array([50.0, 60.0, 16.0])
SHELL_CLIA = [[0.834, 0.509, 0.808], [0.160, 0.480, 0.108], [0.006, 0.011, 0.084]]  # equation 38
SHELL_CLIA_OPTIMAL = [[0.958, 0.026, 0.054], [0.032, 0.965, 0.047], [0.010, 0.009, 0.899]]  # equation 39


def pattern(size, hold, rest=0):
    """The paper's setpoints, with a row for each sample."""
    levels = np.kron(np.eye(size), [[1.0], [-1.0], [0.0]])
    return np.vstack([np.zeros((rest, size)), np.repeat(levels, hold, axis=0)])


def run_loops(plant, dt, setpoints, kp, ki, kd=0.0, noise=0.0, seed=0, drift=0.0):
    """Times, then columns of setpoints, outputs and PVs. ki and kd are per sample; drift is a random walk."""
    process, rng = CoupledProcess(plant, dt), np.random.default_rng(seed)
    upsets = noise * rng.standard_normal(setpoints.shape)
    upsets += drift * np.cumsum(rng.standard_normal(setpoints.shape), axis=0)
    y = total = last = np.zeros(len(plant))
    outputs, pvs = [], []
    for setpoint, upset in zip(setpoints, upsets, strict=True):
        pvs.append(y + upset)
        error = setpoint - pvs[-1]
        total = total + error
        outputs.append(kp * error + ki * total + kd * (error - last))
        y, last = np.array(process.advance(outputs[-1])), error
    return dt * np.arange(len(pvs)), setpoints.T, np.transpose(outputs), np.transpose(pvs)


def run_shell(noise=0.01, seed=0, drift=0.0):
    """The paper's example under its SIMC settings."""
    ki = SHELL_KP * SHELL_INTERVAL / SHELL_TI
    return run_loops(SHELL, SHELL_INTERVAL, pattern(3, 250), SHELL_KP, ki, 0.0, noise, seed, drift)


def as_models(plant):
    return [[pair and {**vars(pair)} for pair in row] for row in plant]


def true_ms(plant, settings, scan_time, derivative_filter=10):
    """The largest singular value of the sensitivity, under ideal controllers of the right signs."""
    w = np.geomspace(1e-4, np.pi, 1500) / scan_time
    s, gains = 1j * w[:, None], response(plant, w)
    gain, integral, derivative = (np.array([each[name] for each in settings]) for name in "pid")
    laws = 1 + 1 / (s * integral) + s * derivative / (1 + s * derivative / derivative_filter)
    laws *= gain * np.sign(gains[0].real.diagonal()) * np.exp(-s * scan_time / 2)
    return 1 / np.linalg.svd(np.eye(len(plant)) + gains * laws[:, None, :], compute_uv=False).min()
