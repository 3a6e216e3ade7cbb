"""Feedback and feedforward in the latent space of a dynamic PLS model (Lakshminarayanan et al., 1997)."""

from agent.analysis.latent_control.design import Design, design_control
from agent.analysis.latent_control.export import export_design
from agent.analysis.latent_control.separate import fit_for_control, fit_with_disturbances
from agent.analysis.latent_control.simulate import Controller

__all__ = [
    "Controller",
    "Design",
    "design_control",
    "export_design",
    "fit_for_control",
    "fit_with_disturbances",
]
