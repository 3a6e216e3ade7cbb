"""Fit a recording: choose the stretch that the core can resolve, and refuse what only feedback excited."""

from agent.analysis.recorded.fitting import Fitted, fit_recording

__all__ = ["Fitted", "fit_recording"]
