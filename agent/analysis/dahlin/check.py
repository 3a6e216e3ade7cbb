"""A prediction beside a closed-loop recording made under the same controller (Zhang, chapter 6)."""

from typing import Any

import numpy as np

from agent.errors import InputError

from .loop import ClosedLoop
from .zones import Zones, periodogram, two_sigma

_AGREEMENT = 1.25  # the ratio of 2-sigmas, either way, that still counts as agreement
_SEGMENT = 64  # scans


def compare(recording: Zones, loop: ClosedLoop) -> dict[str, Any]:
    """Measured and predicted figures and spectra. `loop` shows the PV as it was recorded."""
    if abs(recording.scan_time / loop.scan_time - 1) > 0.2:
        raise InputError(
            f"The closed-loop recording has a scan every {recording.scan_time:.3g} s and the bump test every "
            f"{loop.scan_time:.3g} s. Record both at the controller's scan time."
        )
    signals = {"pv": recording.parted(recording.y), "move": recording.parted(recording.moves)}
    measured = {f"{name}_2sigma": two_sigma(values) for name, values in signals.items()}
    predicted = loop.figures()
    ratios = [measured[name] / (predicted[name] or np.inf) for name in measured] if predicted else [0.0]
    length = min(_SEGMENT, (recording.t.size - 1) // 2 * 2)
    frequency = np.arange(1, length // 2 + 1) / (length * loop.scan_time)
    densities = {name: periodogram(values, length, loop.scan_time) for name, values in signals.items()}
    return {
        "measured": measured,
        "predicted": predicted,
        "agrees": all(1 / _AGREEMENT < ratio < _AGREEMENT for ratio in ratios),
        "spectra": {
            "frequency": frequency.tolist(),
            "measured": {name: None if d is None else d.tolist() for name, d in densities.items()},
            "predicted": loop.spectra(frequency) if predicted else None,
        },
    }
