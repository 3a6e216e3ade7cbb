"""Iterative tuning with its defaults, beside direct retuning and SciPy's Nelder-Mead on the same budget."""

import time

import numpy as np
from scipy.optimize import minimize

from agent.analysis import tune_iteratively
from agent.analysis.assessment import retune_models
from agent.analysis.scenario import UnstableError
from tests.support.setpoint_steps import SHELL, SHELL_INTERVAL, as_models
from tests.support.tuning_problems import power_plant, shell_problem

SEEDS = range(5)


def spread(values):
    return f"{np.median(values):.4g} ({min(values):.4g} to {max(values):.4g})"


def nelder_mead(evaluate, start, bounds, budget):
    """On the same cost, with each parameter in units of its start."""
    units, sizes = np.array([value or 1.0 for value in start.values()]), evaluate(start)
    ends = np.array([bounds.get(name, (None, None)) for name in start], float) / units[:, None]

    def cost(x):
        try:
            return sum(
                q / sizes[name] for name, q in evaluate(dict(zip(start, x * units, strict=True))).items()
            )
        except UnstableError:
            return np.inf

    limits = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
    first, options = list(start.values()) / units, {"maxfev": budget, "adaptive": True}
    found = minimize(cost, first, method="Nelder-Mead", bounds=limits, options=options)
    return dict(zip(start, found.x * units, strict=True)), found.nfev


def with_noise(evaluate, share, seed):
    rng = np.random.default_rng(1000 + seed)
    return lambda p: {name: q * (1 + share * rng.normal()) for name, q in evaluate(p).items()}


def compare(title, exact, start, bounds, noise=0.0):
    """Whatever the noise, the results are judged by the exact measures."""
    runs = [tune_iteratively(with_noise(exact, noise, seed), start, bounds, seed=seed) for seed in SEEDS]
    simplex = [
        nelder_mead(with_noise(exact, noise, seed), start, bounds, runs[seed].simulations)
        for seed in (SEEDS if noise else SEEDS[:1])
    ]
    print(title, "from", {name: round(float(q), 4) for name, q in exact(start).items()})
    for label, ends in (("iterative", [(r.parameters, r.simulations) for r in runs]), ("simplex", simplex)):
        found = [exact(parameters) for parameters, _ in ends]
        figures = [f"{name} {spread([each[name] for each in found])}" for name in found[0]]
        print(f"  {label}:", *figures, "simulations", spread([count for _, count in ends]))
    return runs


def shell():
    for controller, noise in (("pi", 0.0), ("pid", 0.0), ("pi", 0.02)):
        runs = compare(f"Shell, {controller}, noise {noise}", *shell_problem(controller == "pid"), noise)
        direct = 1 + retune_models(as_models(SHELL), SHELL_INTERVAL, controller)["csi"]
        near = [
            next((h["simulations"] for h in run.history if h["measures"]["cost"] < 1.1 * direct), np.inf)
            for run in runs
        ]
        print(f"  direct retuning: cost {direct:.4g}; simulations to come within 10%: {spread(near)}")


def cores():
    for workers in (1, None):
        began = time.perf_counter()
        tune_iteratively(*power_plant(), iterations=10, workers=workers)
        print(f"Ten steps on the power plant, workers={workers}: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    shell()
    compare("Power plant", *power_plant())
    cores()
