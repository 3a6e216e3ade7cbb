"""Two models from one recording: of the outputs' effect on the PVs, and of the disturbances'."""

import numpy as np

from agent.analysis.latent import LatentModel, fit_latent
from agent.analysis.optimise import Array
from agent.core.refusal import RefusalError

LAGS = 8  # time constants in the basis
ALIKE = 0.9  # the share of a disturbance's variance that the outputs may explain


def fit_with_disturbances(
    outputs: Array, pvs: Array, disturbances: Array, sample_time: float, inner: str = "auto"
) -> tuple[LatentModel, LatentModel]:
    """The models of the plant and of the disturbances. The two may move in turn or together.

    Each is fitted to the PVs less the other's share, which a joint regression on lagged signals gives. That
    regression is flexible, so what one model fails to explain does not pass for the other's effect. The
    plant is then fitted again, less the disturbances' model, which carries less noise than the regression.
    """
    _check(outputs, disturbances)
    moves, loads = _lagged(outputs), _lagged(disturbances)
    model = fit_latent(outputs, pvs - _share(loads, moves, pvs), sample_time, inner)
    left = pvs - model.simulate(outputs)
    try:
        load = fit_latent(disturbances, left - _share(moves, loads, left), sample_time, inner)
    except RefusalError as error:
        raise RefusalError(
            "no_disturbance_model",
            "No model explains the PVs by the disturbances. Record larger or longer changes of them, or "
            f"leave them out ({error.args[0]}).",
        ) from None
    upset = load.simulate(disturbances)
    return fit_latent(outputs, pvs - upset + upset.mean(axis=0), sample_time, inner), load


def _check(outputs: Array, disturbances: Array) -> None:
    basis = np.column_stack([np.ones(len(outputs)), outputs])
    own = disturbances - basis @ np.linalg.lstsq(basis, disturbances, rcond=None)[0]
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
    ages = np.arange(count)[:, None] / np.geomspace(0.7, max(count / 20, 2), LAGS)
    kernels = np.hstack([np.exp(-ages) * (ages > 0), np.exp(-ages) * ages**2])
    changes = (signals - signals[0]) / np.maximum(signals.std(axis=0), 1e-100)
    spectra = [np.fft.rfft(each, 2 * count, axis=0) for each in (changes, kernels / kernels.sum(axis=0))]
    lagged = np.fft.irfft(spectra[0][:, :, None] * spectra[1][:, None, :], axis=0)[:count].reshape(count, -1)
    return np.asarray(lagged - lagged.mean(axis=0))


def _share(own: Array, others: Array, pvs: Array) -> Array:
    weights = np.linalg.lstsq(np.hstack([own, others]), pvs - pvs.mean(axis=0), rcond=1e-6)[0]
    return np.asarray(own @ weights[: own.shape[1]])
