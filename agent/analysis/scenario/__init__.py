"""A linear plant under several PID controllers, what happens to it, and how the outcome is judged."""

from .loops import Event, Loop, Plant, UnstableError
from .measures import Measure
from .scenario import Scenario

__all__ = ["Event", "Loop", "Measure", "Plant", "Scenario", "UnstableError"]
