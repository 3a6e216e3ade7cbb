"""A recording on an even grid, and which loop's setpoint change each sample answers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.analysis.arrays import Array, resampled, usual_interval
from agent.core.refusal import RefusalError

Columns = Sequence[Sequence[float]] | Array

NOBODY = -1
FEWEST_PER_LOOP = 40  # samples
MOST_SAMPLES = 100_000
HUGE = 1e30  # no signal is this large
DEADBAND = 0.02  # of a setpoint's range
TOGETHER = 5  # samples within which changes in two loops count as one
ABOVE_NOISE = 5  # the least range of a setpoint, in deviations of its PV's noise
LONGEST_RISE = 40  # samples, so that a dead time fits the window of the identification


@dataclass(frozen=True)
class Samples:
    """A row for each sample and a column for each loop."""

    interval: float
    setpoints: Array
    outputs: Array
    pvs: Array
    owners: Array  # the loop whose setpoint moved last, alone, or NOBODY
    missing: float  # the share of samples that were filled in


def prepare(t: Sequence[float] | Array, setpoints: Columns, outputs: Columns, pvs: Columns) -> Samples:
    """Fill gaps, average samples that are much faster than the loops, and find the setpoint changes."""
    if not len(setpoints) == len(outputs) == len(pvs) > 0:
        raise ValueError("give a setpoint, an output and a PV for each loop")
    interval, table, missing = _on_grid(np.asarray(t, float), np.array([*setpoints, *outputs, *pvs], float))
    _check_movement(*np.hsplit(table, 3))
    table = _from_rest(table)
    r, _, y = np.hsplit(table, 3)
    block = min(int(np.ceil(_rise(r, y) / LONGEST_RISE)), len(table) // (FEWEST_PER_LOOP * len(pvs)))
    if block > 1:
        blocks = table[1 : 1 + (len(table) - 1) // block * block].reshape(-1, block, table.shape[1])
        interval, table = interval * block, np.vstack([table[0], blocks.mean(axis=1)])
    if len(table) > MOST_SAMPLES:
        raise RefusalError(
            "too_long", "The recording is too long. Choose the part with the setpoint changes."
        )
    r, u, y = np.hsplit(table, 3)
    return Samples(interval, r, u, y, _owners(_changes(r)), missing)


def noise(pvs: Array) -> Array:
    """Each PV's white noise, as a deviation, from the median of its second differences."""
    return np.asarray(np.median(abs(np.diff(pvs, 2, axis=0)), axis=0) / (0.6745 * np.sqrt(6)))


def _on_grid(t: Array, columns: Array) -> tuple[float, Array, float]:
    """Setpoints and outputs are held over a gap, and PVs are interpolated."""
    size, good = len(columns) // 3, abs(columns) < HUGE
    steps = np.count_nonzero(np.diff(t) > 0)
    if min(steps, good.sum(axis=1)[size:].min()) < FEWEST_PER_LOOP * size or not good.any(axis=1).all():
        raise RefusalError(
            "too_short",
            f"{size} loops need at least {FEWEST_PER_LOOP * size} good samples of each signal. "
            "Record for longer, or sample faster.",
        )
    interval = usual_interval(t)
    count = round((t[-1] - t[0]) / interval) + 1
    missing = max(1 - good[size:].sum(axis=1).min() / count, 0.0)
    if missing > 0.5:
        raise RefusalError("gaps", "Over half of the samples are missing. Choose a part without long gaps.")
    filled = [resampled(t, column, good[k], interval, hold=k < 2 * size) for k, column in enumerate(columns)]
    return interval, np.column_stack(filled), float(missing)


def _check_movement(setpoints: Array, outputs: Array, pvs: Array) -> None:
    for loop, least in enumerate(ABOVE_NOISE * noise(pvs)):
        if np.ptp(setpoints[:, loop]) <= max(least, 1e-3 * np.ptp(pvs[:, loop])):
            raise RefusalError(
                "no_excitation",
                f"The setpoint of loop {loop + 1} did not move enough. Step each setpoint in turn, by at "
                f"least {2 * ABOVE_NOISE} times the noise of its PV, and let the loops settle in between.",
            )
        for name, signal in (("output", outputs), ("PV", pvs)):
            if np.ptp(signal[:, loop]) < 1 / HUGE:
                raise RefusalError(
                    "no_response",
                    f"The {name} of loop {loop + 1} never moved. Check that it is the right signal, "
                    "and that the loop was in auto.",
                )


def _from_rest(table: Array) -> Array:
    """If the first sample already holds a setpoint change, put a sample at rest before it."""
    setpoints, outputs, pvs = np.hsplit(table, 3)
    errors = setpoints[0] - pvs[0]
    stepped = abs(errors) > np.maximum(ABOVE_NOISE * noise(pvs), 0.1 * np.ptp(setpoints, axis=0))
    if not stepped.any():
        return table
    # The output's first move is unseen, so take it in proportion to its moves at the other changes.
    changes, moves = np.diff(setpoints, axis=0), np.diff(outputs, axis=0)
    kicks = (changes * moves).sum(axis=0) / (changes**2).sum(axis=0)
    steps = errors * stepped
    return np.vstack([np.concatenate([setpoints[0] - steps, outputs[0] - kicks * steps, pvs[0]]), table])


def _changes(setpoints: Array) -> Array:
    """Where each setpoint leaves the deadband around its last level, so that a ramp counts and jitter not."""
    changed = np.zeros(setpoints.shape, bool)
    for loop, column in enumerate(setpoints.T):
        level, deadband = column[0], DEADBAND * np.ptp(column)
        for k in np.flatnonzero(np.diff(column)) + 1:
            if abs(column[k] - level) > deadband:
                changed[k, loop], level = True, column[k]
    return changed


def _owners(changed: Array) -> Array:
    latest = np.maximum.accumulate(np.where(changed, np.arange(len(changed))[:, None], -TOGETHER - 1))
    recent = (latest >= 0) & (latest >= latest.max(axis=1, keepdims=True) - TOGETHER)
    owners = np.where(recent.sum(axis=1) == 1, recent.argmax(axis=1), NOBODY)
    for loop in range(changed.shape[1]):
        if (owners == loop).sum() <= 2 * TOGETHER:
            raise RefusalError(
                "no_excitation",
                f"The setpoint of loop {loop + 1} never moved alone. Step one setpoint at a time, "
                "and let the loops settle in between.",
            )
    return owners


def _rise(setpoints: Array, pvs: Array) -> float:
    """Samples that the slowest PV takes to go a third of the way, after its largest setpoint change."""
    rises = [1]
    for setpoint, pv in zip(setpoints.T, pvs.T, strict=True):
        changes = np.diff(setpoint)
        k = int(abs(changes).argmax())
        there = (pv[k:] - pv[k]) / changes[k] > 1 / 3
        rises.append(int(there.argmax()))
    return max(rises)
