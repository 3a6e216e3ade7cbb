"""A model for every pair of output and PV, from a group's relay test or a recording."""

from agent.analysis.multifit.result import fit_group, fit_group_recording, predict_record

__all__ = ["fit_group", "fit_group_recording", "predict_record"]
