"""Iterative regression tuning of any parameters against any quality measures (Halmevaara 2004)."""

from .tune import Tuning, tune_iteratively

__all__ = ["Tuning", "tune_iteratively"]
