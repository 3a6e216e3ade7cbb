"""Exact responses of 1 / D(s), of order one to three, to an input that moves in steps at any times.

Every order shares one companion form, s^3 + a2 s^2 + a1 s + a0, so that repeated, complex and zero poles
need no cases. A lower order uses the last states. The matrix exponential is a Taylor series with doubling.
"""

from .vectors import zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    Triple = tuple[float, float, float]

_RECIPROCALS = (1 / 2, 1 / 3, 1 / 4, 1 / 5, 1 / 6, 1 / 7, 1 / 8)


def companion(den: list[float]) -> "Triple":
    """(a0, a1, a2) of a denominator given highest power first."""
    a = [c / den[0] for c in den[1:]] + [0.0, 0.0]
    return a[2], a[1], a[0]


def step_state(a: "Triple", time: float) -> "Triple":
    """The state `time` after a unit step from rest."""
    a0, a1, a2 = a
    reach = time * (abs(a2) + abs(a1) ** 0.5 + abs(a0) ** (1 / 3))
    doublings = 0
    while reach > 0.4:
        reach, time, doublings = reach / 2, time / 2, doublings + 1
    h0 = h1 = v0 = v1 = 0.0
    h2 = v2 = time
    for k in _RECIPROCALS:
        k *= time
        v0, v1, v2 = k * v1, k * v2, -k * (a0 * v0 + a1 * v1 + a2 * v2)
        h0, h1, h2 = h0 + v0, h1 + v1, h2 + v2
    for _ in range(doublings):
        h = (h0, h1, h2)
        d0, d1, d2 = _drift(a, h, h)
        h0, h1, h2 = 2 * h0 + d0, 2 * h1 + d1, 2 * h2 + d2
    return h0, h1, h2


def _drift(a: "Triple", h: "Triple", x: "Triple") -> "Triple":
    """(exp(A t) - I) x, where h is the step state at t (Cayley-Hamilton)."""
    a0, a1, a2 = a
    x0, x1, x2 = x
    x3 = -(a0 * x0 + a1 * x1 + a2 * x2)
    x4 = -(a0 * x1 + a1 * x2 + a2 * x3)
    x5 = -(a0 * x2 + a1 * x3 + a2 * x4)
    c2 = h[0]
    c1 = a2 * c2 + h[1]
    c0 = a1 * c2 + a2 * h[1] + h[2]
    return c0 * x1 + c1 * x2 + c2 * x3, c0 * x2 + c1 * x3 + c2 * x4, c0 * x3 + c1 * x4 + c2 * x5


class Sampled:
    """1 / D(s), sampled every `interval`."""

    def __init__(self, den: list[float], interval: float) -> None:
        self.order = len(den) - 1
        self.scale = 1 / den[0]
        self._interval = interval
        self._a = a = companion(den)
        self.gamma = h = step_state(a, interval)
        p, q, r = _drift(a, h, (1.0, 0.0, 0.0)), _drift(a, h, (0.0, 1.0, 0.0)), _drift(a, h, (0.0, 0.0, 1.0))
        self.phi = (1 + p[0], q[0], r[0], p[1], 1 + q[1], r[1], p[2], q[2], 1 + r[2])

    def respond(self, times: list[float], levels: list[float], delay: float, count: int) -> list[list[float]]:
        """The output and its derivatives, one for each order, at `count` samples from time zero.

        The input is zero until it moves to each level at its time plus the delay, which is not before zero.
        """
        p00, p01, p02, p10, p11, p12, p20, p21, p22 = self.phi
        out0, out1, out2 = zeros(count if self.order == 3 else 0), zeros(count), zeros(count)
        x0 = x1 = x2 = u = 0.0
        done = 0
        for move in range(len(times) + 1):
            time = times[move] + delay if move < len(times) else count * self._interval
            until = min(int(time / self._interval) + 1, count)
            g0, g1, g2 = self.gamma[0] * u, self.gamma[1] * u, self.gamma[2] * u
            if self.order == 3:
                for k in range(done, until):
                    out0[k], out1[k], out2[k] = x0, x1, x2
                    x0, x1, x2 = (
                        p00 * x0 + p01 * x1 + p02 * x2 + g0,
                        p10 * x0 + p11 * x1 + p12 * x2 + g1,
                        p20 * x0 + p21 * x1 + p22 * x2 + g2,
                    )
            else:
                for k in range(done, until):
                    out1[k], out2[k] = x1, x2
                    x1, x2 = p11 * x1 + p12 * x2 + g1, p21 * x1 + p22 * x2 + g2
            done = until
            if done == count:
                break
            change = levels[move] * self.scale - u
            h0, h1, h2 = step_state(self._a, done * self._interval - time)
            x0, x1, x2, u = x0 + change * h0, x1 + change * h1, x2 + change * h2, u + change
        return [out0, out1, out2][3 - self.order :]

    def filter(self, signal: list[float]) -> list[list[float]]:
        """The output and its derivatives for a smooth signal, held midway between its samples."""
        p00, p01, p02, p10, p11, p12, p20, p21, p22 = self.phi
        g0, g1, g2 = self.gamma
        out0, out1, out2 = zeros(len(signal)), zeros(len(signal)), zeros(len(signal))
        x0 = x1 = x2 = 0.0
        for k in range(1, len(signal)):
            u = (signal[k - 1] + signal[k]) * self.scale / 2
            x0, x1, x2 = (
                p00 * x0 + p01 * x1 + p02 * x2 + g0 * u,
                p10 * x0 + p11 * x1 + p12 * x2 + g1 * u,
                p20 * x0 + p21 * x1 + p22 * x2 + g2 * u,
            )
            out0[k], out1[k], out2[k] = x0, x1, x2
        return [out0, out1, out2][3 - self.order :]
