"""The 134 processes of Astrom and Hagglund's test batch.

From "Revisiting the Ziegler-Nichols step response method for PID control", J. Process Control 14 (2004).
"""

import numpy as np

from tests.support.process import Transfer, lagged

_LAGS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500)
_DELAYS = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)


def _tenths(last):
    return [k / 10 for k in range(1, last + 1)]


def _rest(delay):
    """The lag that makes one second together with the delay."""
    return (1 - delay,) if delay < 1 else ()


BATCH: dict[str, Transfer] = {
    **{f"P1 T={t}": lagged(1.0, t, delay=1.0) for t in (*_LAGS, 1000)},
    **{f"P2 T={t}": lagged(1.0, t, t, delay=1.0) for t in (0.01, *_LAGS)},
    **{f"P3 T={t}": lagged(1.0, 1, t, t) for t in (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10)},
    **{f"P4 n={n}": lagged(1.0, *[1] * n) for n in range(3, 9)},
    **{f"P5 a={a}": lagged(1.0, 1, a, a**2, a**3) for a in _tenths(9)},
    **{f"P6 L={d}": lagged(1.0, *_rest(d), delay=d, integrating=True) for d in sorted((0.2, *_DELAYS))},
    **{f"P7 T={t} L={d}": lagged(float(t), t, *_rest(d), delay=d) for t in (1, 2, 5, 10) for d in _DELAYS},
    **{f"P8 a={a}": lagged(1.0, 1, 1, 1, zero=-a) for a in _tenths(11)},
    **{f"P9 T={t}": Transfer((1.0,), tuple(np.polymul([1, 1], [t * t, 1.4 * t, 1]))) for t in _tenths(10)},
}
