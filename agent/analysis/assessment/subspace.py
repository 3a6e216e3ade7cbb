"""A state-space model from closed-loop data, by predictor-based subspace identification (PBSID, Chiuso 2007).

A long autoregression predicts the PVs from past outputs and PVs. Feedback does not bias it, because the past
is independent of the next innovation. The leading directions of its predictions are the state.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from agent.core.refusal import RefusalError

from .linear import Array, System, riccati

LONGEST_PAST = 40  # samples
ORDERS_PER_LOOP = 14
ROWS_AT_ONCE = 4000
ROUNDING = 1e-5  # of a signal's deviation: finer detail is not modelled
MOST_GROWTH = 3.0  # e-foldings over the recording: an integrator's pole may be estimated just outside


@dataclass(frozen=True)
class Identified:
    plant: System
    observer: Array  # the Kalman predictor's gain
    innovations: Array  # their covariance
    misfit: Array  # each PV's variance that the outputs alone leave unexplained, as a share of the whole


def identify(outputs: Array, pvs: Array) -> Identified:
    """The model whose order has the best information criterion. Operating points need not be removed."""
    count, size = pvs.shape
    signals = np.hstack([outputs, pvs])
    scales = signals.std(axis=0)
    signals = (signals - signals.mean(axis=0)) / scales
    past = int(np.clip(count // (8 * size), 2, LONGEST_PAST))
    data = _compress(signals, past)
    directions = _state_directions(data, size, past)
    found = []
    for order in range(1, min(ORDERS_PER_LOOP * size, len(directions.T)) + 1):
        try:
            found.append(_realise(data, directions[:, :order], signals))
        except np.linalg.LinAlgError:
            continue
    if not found:
        raise RefusalError(
            "poor_fit", "No stable model explains the PVs. Check the columns, and that the loops were in auto."
        )
    best = min(found, key=lambda model: _criterion(model, count))
    into, out = scales[:size], scales[size:]
    plant = System(best.plant.a, best.plant.b / into, out[:, None] * best.plant.c)
    return Identified(plant, best.observer / out, best.innovations * np.outer(out, out), best.misfit)


def _compress(signals: Array, past: int) -> Array:
    """A triangle with the covariances of every window of past + 1 samples, by QR in bounded memory."""
    windows = sliding_window_view(signals, past + 1, axis=0).transpose(0, 2, 1)
    triangle = np.zeros((0, 1 + windows[0].size))
    for start in range(0, len(windows), ROWS_AT_ONCE):
        rows = windows[start : start + ROWS_AT_ONCE].reshape(-1, windows[0].size)
        triangle = np.linalg.qr(np.vstack([triangle, np.column_stack([np.ones(len(rows)), rows])]), mode="r")
    return np.asarray(triangle[1:, 1:] / np.sqrt(len(windows)))  # the column of ones took the offsets


def _state_directions(data: Array, size: int, past: int) -> Array:
    """Columns that turn a window of the past into states of unit variance, the most telling first."""
    width = 2 * size
    before, now = data[:, :-width], data[:, -size:]
    ridge = ROUNDING * np.eye(past * width)
    markov = _regress(np.vstack([before, ridge]), np.vstack([now, np.zeros((len(ridge), size))]))
    # What the window contributes to each later prediction, with the predicted PVs fed back in.
    ahead: list[Array] = []
    for lead in range(past):
        share = np.vstack([np.zeros((lead * width, size)), markov[: (past - lead) * width]])
        for earlier, prediction in enumerate(ahead):
            row = (past - lead + earlier) * width + size
            share += prediction @ markov[row : row + size]
        ahead.append(share)
    predictions = np.hstack(ahead)
    _, strengths, axes = np.linalg.svd(before @ predictions, full_matrices=False)
    kept = strengths > 1e-9 * strengths[0]
    return np.asarray(predictions @ axes[kept].T / strengths[kept])


def _realise(data: Array, directions: Array, signals: Array) -> Identified:
    """The matrices by regression on the states. LinAlgError if the model runs away."""
    width, order = signals.shape[1], directions.shape[1]
    states, following = data[:, :-width] @ directions, data[:, width:] @ directions
    outputs, pvs = np.hsplit(data[:, -width:], 2)
    causes = np.hstack([states, outputs])
    c, ab = _regress(states, pvs), _regress(causes, following)
    plant = System(ab[:order].T, ab[order:].T, c.T)
    if plant.radius > 1 + MOST_GROWTH / len(signals):
        raise np.linalg.LinAlgError("the model is unstable")
    observer, innovations = _kalman(plant, following - causes @ ab, pvs - states @ c)
    return Identified(plant, observer, innovations, _misfit(plant, signals))


def _kalman(plant: System, process: Array, sensor: Array) -> tuple[Array, Array]:
    """The predictor's gain and the innovations' covariance, for these correlated residuals."""
    a, c = plant.a, plant.c
    r = sensor.T @ sensor + ROUNDING**2 * np.eye(len(c))
    cross = process.T @ sensor
    shared = np.linalg.solve(r, cross.T).T
    q = process.T @ process - shared @ cross.T + ROUNDING**2 * np.eye(len(a))
    p = riccati((a - shared @ c).T, c.T, q, r)
    innovations = c @ p @ c.T + r
    return np.linalg.solve(innovations, (a @ p @ c.T + cross).T).T, innovations


def _misfit(plant: System, signals: Array) -> Array:
    """Of a simulation from the outputs alone, with the best initial state, offsets and resting outputs."""
    outputs, pvs = np.hsplit(signals, 2)
    count, size = pvs.shape
    errors = pvs - plant.respond(outputs)
    free = plant.free(count)
    starts = np.concatenate([free, np.cumsum(free @ plant.b, axis=0)], axis=2)
    starts = (starts - starts.mean(axis=0)).reshape(count * size, -1)
    errors = (errors - errors.mean(axis=0)).ravel()
    errors -= starts @ _regress(starts.T @ starts, starts.T @ errors)
    return np.asarray(errors.reshape(count, size).var(axis=0))


def _criterion(model: Identified, count: int) -> float:
    """Schwarz's criterion on the simulation error, since the benchmark rests on the answer to the outputs."""
    unknowns = 2 * model.plant.b.size
    return float(count * np.log(model.misfit + ROUNDING**2).sum() + unknowns * np.log(count))


def _regress(causes: Array, effects: Array) -> Array:
    return np.linalg.lstsq(causes, effects, rcond=None)[0]
