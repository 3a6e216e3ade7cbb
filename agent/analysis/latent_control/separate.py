"""The models that a design needs: of the outputs' effect on the PVs, and of the disturbances'."""

from dataclasses import replace

import numpy as np

from agent.analysis.arrays import Array, residual
from agent.analysis.latent import LatentModel, fit_latent
from agent.analysis.refusals import blaming
from agent.core.refusal import RefusalError

LAGS = 8  # time constants in the basis
ALIKE = 0.9  # the share of a disturbance's variance that the outputs may explain
WEAKEST = 0.03  # the least scaled singular value worth controlling, relative to the largest


def fit_for_control(outputs: Array, pvs: Array, sample_time: float, inner: str = "auto") -> LatentModel:
    """A model with a component for each direction in which the outputs clearly move the PVs.

    A weak direction adds little to a prediction, so validation may drop it, yet it would be left with offset.
    """
    model = fit_latent(outputs, pvs, sample_time, inner)
    sizes = np.linalg.svd(model.gain() * model.x_scale / model.y_scale[:, None], compute_uv=False)
    directions = int((sizes > WEAKEST * sizes[0]).sum())
    if directions <= len(model.inner):
        return model
    return replace(fit_latent(outputs, pvs, sample_time, inner, directions), refined=model.refined)


def fit_with_disturbances(
    outputs: Array, pvs: Array, disturbances: Array, sample_time: float, inner: str = "auto"
) -> tuple[LatentModel, LatentModel]:
    """The models of the plant and of the disturbances. The two may move in turn or together.

    By backfitting (Hastie and Tibshirani, 1990): each is fitted to the PVs less the other's share. A joint
    regression on lagged signals gives the first share.
    """
    _check(outputs, disturbances)
    moved = _share(_lagged(outputs), _lagged(disturbances), pvs)
    upset = _fit_load(disturbances, pvs - moved, sample_time, inner).simulate(disturbances)
    model = fit_for_control(outputs, pvs - upset + upset.mean(axis=0), sample_time, inner)
    return model, _fit_load(disturbances, pvs - model.simulate(outputs), sample_time, inner)


def _fit_load(disturbances: Array, pvs: Array, sample_time: float, inner: str) -> LatentModel:
    with blaming("With the disturbances in the place of outputs"):
        return fit_latent(disturbances, pvs, sample_time, inner)


def _check(outputs: Array, disturbances: Array) -> None:
    basis = np.column_stack([np.ones(len(outputs)), outputs])
    own = residual(basis, disturbances)
    for k, (column, left) in enumerate(zip(disturbances.T, own.T, strict=True), 1):
        if not np.ptp(column) or left.var() < (1 - ALIKE) * column.var():
            raise RefusalError(
                "no_disturbance_model",
                f"Disturbance {k} does not move, or only together with the outputs, so its effect cannot be "
                "told. Record changes of it alone, or leave it out.",
            )


def _lagged(signals: Array) -> Array:
    """Each signal through chains of one and three equal lags of many lengths, with no mean."""
    count = len(signals)
    ages = np.arange(count)[:, None] / np.geomspace(0.7, max(count / 60, 2), LAGS)
    kernels = np.hstack([np.exp(-ages) * (ages > 0), np.exp(-ages) * ages**2])
    changes = (signals - signals[0]) / np.maximum(signals.std(axis=0), 1e-100)
    spectra = [np.fft.rfft(each, 2 * count, axis=0) for each in (changes, kernels / kernels.sum(axis=0))]
    lagged = np.fft.irfft(spectra[0][:, :, None] * spectra[1][:, None, :], axis=0)[:count].reshape(count, -1)
    return np.asarray(lagged - lagged.mean(axis=0))


def _share(own: Array, others: Array, pvs: Array) -> Array:
    weights = np.linalg.lstsq(np.hstack([own, others]), pvs - pvs.mean(axis=0), rcond=1e-6)[0]
    return np.asarray(own @ weights[: own.shape[1]])
