"""Loop health from routine data, streaming and in fixed memory."""

from .diagnosis import diagnose
from .monitor import Monitor
from .recorded import assess

__all__ = ["Monitor", "assess", "diagnose"]
