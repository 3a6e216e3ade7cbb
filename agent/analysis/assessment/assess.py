"""A group's assessment from setpoint changes in closed loop."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.analysis.arrays import Array
from agent.analysis.linear.state_space import System
from agent.analysis.refusals import refusal_as_result
from agent.core.refusal import RefusalError
from agent.payloads import GroupResult

from .benchmark import Benchmark
from .disturbance import with_disturbances
from .indices import indices
from .samples import NOBODY, Columns, Samples, noise, prepare
from .subspace import identify, unexplained

POOR_FIT, DOUBTFUL_FIT = 40.0, 75.0  # percent
BEATEN, IMPOSSIBLE = -0.1, -0.3  # indices that only a wrong model can give
UNSETTLED = 0.05  # of a setpoint's range
UNEQUAL = 20  # the ratio of two PVs' movements beyond which their units are unlikely to compare


@refusal_as_result
def assess_group(
    t: Sequence[float] | Array, setpoints: Columns, outputs: Columns, pvs: Columns, weight: float = 1.0
) -> GroupResult:
    """The indices of a group, or a refusal. Times are seconds; each signal has a column for each loop.

    The cost is error^2 + weight * (move of the output)^2 at each sample, in the signals' own units.
    """
    if not 0 < weight < np.inf:
        raise ValueError("weight must be above zero")
    samples = prepare(t, setpoints, outputs, pvs)
    plant = identify(samples.outputs, samples.pvs, int((samples.owners != NOBODY).argmax()))
    upsets = unexplained(plant, samples.outputs, samples.pvs)
    fits = _fit_percent(upsets, samples.pvs)
    figures = _judge(samples, plant, upsets, weight)
    warnings = _warnings(samples, fits, figures["csi"])
    return {
        "ok": True,
        "method": "assess",
        **figures,
        "weight": weight,
        "sample_time": samples.interval,
        "fit_percent": fits,
        "noise": noise(samples.pvs).tolist(),
        "order": plant.order,
        "state_space": {name: getattr(plant, name).tolist() for name in "abc"},
        "verdict": "doubtful" if warnings else "good",
        "warnings": warnings,
    }


def assess_record(record: dict[str, Any], weight: float = 1.0) -> Any:
    """The same, from the record of a SetpointPattern."""
    if failure := record["failure"]:
        return RefusalError(failure["reason"], failure["message"]).result()
    return assess_group(record["t"], record["setpoints"], record["outputs"], record["pvs"], weight)


def _fit_percent(upsets: Array, pvs: Array) -> list[float]:
    fits = 100 * (1 - upsets.std(axis=0) / pvs.std(axis=0))
    if fits.min() < POOR_FIT:
        raise RefusalError(
            "poor_fit",
            f"The outputs explain only {max(fits.min(), 0):.0f}% of the PV of loop {fits.argmin() + 1}. "
            "Use larger setpoint steps or a quieter time, and include every loop that acts on it.",
        )
    return [float(fit) for fit in fits]


def _judge(samples: Samples, plant: System, upsets: Array, weight: float) -> GroupResult:
    disturbed, observer, innovations = with_disturbances(plant, upsets)
    try:
        benchmark = Benchmark(disturbed, weight)
        figures = indices(samples, benchmark, benchmark.noise_costs(observer, innovations))
    except np.linalg.LinAlgError as error:
        raise RefusalError(
            "singular",
            "By the model, the outputs cannot set the PVs independently, so there is no optimal controller. "
            "Check that no two signals are the same.",
        ) from error
    if not figures["csi"] > IMPOSSIBLE:
        raise RefusalError(
            "poor_fit",
            "The loops did far better than the model allows, so it is wrong. "
            "Use larger setpoint steps or a quieter time.",
        )
    return figures


def _warnings(samples: Samples, fits: list[float], csi: float) -> list[str]:
    owners, ranges = samples.owners, np.ptp(samples.setpoints, axis=0)
    handovers = np.flatnonzero((np.diff(owners) != 0) & (owners[:-1] != NOBODY))
    left = abs(samples.setpoints - samples.pvs)[handovers] - 3 * noise(samples.pvs)
    doubts = {
        f"The model explains only {min(fits):.0f}% of the PV of loop {np.argmin(fits) + 1}, so the benchmark "
        "is uncertain. Use larger setpoint steps or a quieter time.": min(fits) < DOUBTFUL_FIT,
        "The loops had not settled when another setpoint moved, so one change is charged with the cost of "
        "another. Hold each setpoint for longer.": (left > UNSETTLED * ranges).any(),
        f"{samples.missing:.0%} of the samples were missing, and are filled in.": samples.missing > 0.05,
        f"One setpoint moved {ranges.max() / ranges.min():.0f} times as far as another. Errors count in each "
        "PV's own units, so the interactions mean little unless those compare.": (
            ranges.max() > UNEQUAL * ranges.min()
        ),
        "The loops did better than the benchmark, so the model is off. Use larger steps.": csi < BEATEN,
    }
    return [message for message, holds in doubts.items() if holds]
