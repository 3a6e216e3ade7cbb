"""The autotuner. One source for CPython and MicroPython, with no I/O, clock, thread or numpy."""

from .autotuner import Autotuner

__all__ = ["Autotuner"]
