"""Least-variability tuning of a Dahlin controller and its filter from a bump test (Zhang 1997)."""

from .tune import DEFAULT_MS, tune_zones

__all__ = ["DEFAULT_MS", "tune_zones"]
