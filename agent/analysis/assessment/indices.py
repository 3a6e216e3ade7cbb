"""The suboptimality index and the closed-loop interaction array (Pannocchia and Scali 2007, 2.2 and 2.4)."""

import numpy as np

from agent.analysis.arrays import Array
from agent.payloads import GroupResult

from .benchmark import Benchmark
from .samples import Samples


def indices(samples: Samples, benchmark: Benchmark, noise_costs: Array | float = 0.0) -> GroupResult:
    """The figures and their grades. Row j, column i is loop j's share of the cost of setpoint i's changes."""
    moves = np.diff(samples.outputs, axis=0, prepend=samples.outputs[:1])
    actual = _by_owner((samples.setpoints - samples.pvs) ** 2 + benchmark.weight * moves**2, samples.owners)
    costs = benchmark.costs(samples.setpoints)
    ideal, optimal = _by_owner(costs, samples.owners), _by_owner(costs + noise_costs, samples.owners)
    clia, clia_optimal = actual / actual.sum(axis=0), optimal / optimal.sum(axis=0)
    csi = suboptimality(actual.sum(axis=0), optimal.sum(axis=0))
    return {
        "csi": csi,
        "grade": grade(csi),
        "csi_state_feedback": suboptimality(actual.sum(axis=0), ideal.sum(axis=0)),
        "clia": clia.tolist(),
        "clia_optimal": clia_optimal.tolist(),
        "interaction_grades": [
            [None if i == j else interaction_grade(excess) for i, excess in enumerate(row)]
            for j, row in enumerate(clia - clia_optimal)
        ],
    }


def suboptimality(actual: Array, optimal: Array) -> float:
    """From the cost of each setpoint's changes."""
    return float(np.mean(actual / optimal) - 1)


def grade(csi: float) -> str:
    return "irrelevant" if csi <= 0.25 else "moderate" if csi <= 1 else "significant"


def interaction_grade(excess: float) -> str:
    return "irrelevant" if excess < 0.05 else "moderate" if excess < 0.2 else "significant"


def _by_owner(costs: Array, owners: Array) -> Array:
    return np.column_stack([costs[owners == loop].sum(axis=0) for loop in range(costs.shape[1])])
