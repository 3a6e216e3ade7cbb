"""Vectors: lists on CPython, where they are fastest, and arrays on MicroPython, where they are smallest."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Sequence
    from typing import Any

try:
    from operator import mul

    def vector(values: "Iterable[float]" = ()) -> list[float]:
        return list(values)

    def zeros(count: int) -> list[float]:
        return [0.0] * count

    def compactly(job: "Callable[[], dict[str, Any]]") -> "dict[str, Any]":
        return job()

    def unload(folder: str) -> None:
        return

    def dot(a: list[float], b: list[float]) -> float:
        total: float = sum(map(mul, a, b))
        return total

    def add_scaled(a: list[float], factor: float, b: list[float]) -> list[float]:
        """a + factor * b"""
        return [p + factor * q for p, q in zip(a, b)]

except ImportError:
    import gc
    import sys
    from array import array

    def vector(values: "Iterable[float]" = ()) -> list[float]:
        return array("d", values)  # type: ignore[return-value]

    def zeros(count: int) -> list[float]:
        return array("d", bytes(8 * count))  # type: ignore[return-value]

    def compactly(job: "Callable[[], dict[str, Any]]") -> "dict[str, Any]":
        """Collect garbage early during the job. Else the few floats that last would dot the whole heap,
        and leave no gap wide enough for a vector."""
        gc.collect()
        before = gc.threshold()  # type: ignore[attr-defined]
        gc.threshold(gc.mem_free() // 16)  # type: ignore[attr-defined]
        try:
            return job()
        finally:
            gc.threshold(before)  # type: ignore[attr-defined]

    def unload(folder: str) -> None:
        """Give back the heap of a folder or a module of the core. It is loaded again at its next import."""
        whole = __name__[: -len("numeric.vectors")] + folder
        for name in list(sys.modules):
            if (name + ".").startswith(whole + "."):
                del sys.modules[name]
        parent, _, last = whole.rpartition(".")
        if hasattr(sys.modules[parent], last):
            delattr(sys.modules[parent], last)
        gc.collect()

    def dot(a: list[float], b: list[float]) -> float:
        total = 0.0
        for k in range(len(a)):
            total += a[k] * b[k]
        return total

    def add_scaled(a: list[float], factor: float, b: list[float]) -> list[float]:
        """a + factor * b"""
        out = a[:]
        for k in range(len(a)):
            out[k] += factor * b[k]
        return out


def median(values: "Iterable[float]") -> float:
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def polyval(coefficients: list[float], s: complex) -> complex:
    """Horner's rule, highest power first."""
    value = 0j
    for c in coefficients:
        value = value * s + c
    return value


def clamp(value: float, lowest: float, highest: float) -> float:
    return max(lowest, min(highest, value))


def typical_interval(t: "Sequence[float]") -> float:
    """The median of a sample of the steps between rising times, or one if there are none."""
    return median([t[k] - t[k - 1] for k in range(1, len(t), len(t) // 2000 + 1) if t[k] > t[k - 1]] or [1.0])
