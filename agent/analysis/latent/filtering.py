"""A linear filter for long signals without a loop over samples."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Spectrum = NDArray[np.complex128]

WRAP = 1e-10  # what the window leaves of a response that wraps round


class Transform:
    """The z-transform on a circle just outside the unit one, by an exponentially windowed FFT."""

    def __init__(self, samples: int) -> None:
        self.samples = samples
        self.size = min(k << (2 * samples // k).bit_length() for k in (2, 3, 5))
        decay = np.log(WRAP) / self.size
        self.window = np.exp(decay * np.arange(samples))
        self.log_shift = decay - 2j * np.pi * np.arange(self.size // 2 + 1) / self.size
        self.shift = np.exp(self.log_shift)  # z^-1

    def forward(self, signals: Array) -> Spectrum:
        return np.fft.rfft(signals * self.window, self.size)

    def back(self, spectra: Spectrum) -> Array:
        return np.asarray(np.fft.irfft(spectra, self.size)[..., : self.samples] / self.window)

    def response(self, b: Array, a: Array, delay: int) -> Spectrum:
        ratio = np.polyval(b[::-1], self.shift) / np.polyval(a[::-1], self.shift)
        return np.asarray(ratio * self.shift ** min(delay, self.samples))


transform = lru_cache(maxsize=2)(Transform)


def filtered(b: Array, a: Array, delay: int, signals: Array) -> Array:
    """Signals (time on the last axis) through a stable z^-delay B / A, from a zero state."""
    z = transform(signals.shape[-1])
    return z.back(z.forward(signals) * z.response(b, a, delay))
