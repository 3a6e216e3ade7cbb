"""Dynamic PLS: a model of several outputs and PVs as a few independent single loops."""

from agent.analysis.latent.identify import fit_latent
from agent.analysis.latent.model import Inner, LatentModel

__all__ = ["Inner", "LatentModel", "fit_latent"]
