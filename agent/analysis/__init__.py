"""Methods for long recordings and several loops: pure functions on numpy arrays."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .iterative import tune_iteratively

__all__ = ["tune_iteratively"]


def __getattr__(name: str) -> object:
    """Import on first use, so that the package alone does not load numpy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .iterative import tune_iteratively

    return tune_iteratively
