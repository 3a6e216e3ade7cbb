"""The first response to a step: which way does the PV go, drift and inverse response apart?"""

from .sensor import Rest

_BLOCK_GROWTH = 1.3


class Plateau:
    """Notices that a response has settled, on any time scale, from its means over ever longer blocks."""

    def __init__(self, first_block: float) -> None:
        self._until = first_block
        self._sum = 0.0
        self._count = 0
        self._means = [0.0, 0.0, 0.0]

    def level(self, elapsed: float, value: float) -> float:
        """The level at which the values have settled, or zero."""
        self._sum += value
        self._count += 1
        if elapsed < self._until:
            return 0.0
        mean = self._sum / self._count
        self._means = self._means[1:] + [mean]
        self._until, self._sum, self._count = elapsed * _BLOCK_GROWTH, 0.0, 0
        return mean if max(self._means) - min(self._means) < 0.12 * abs(mean) else 0.0


class FirstResponse:
    """Watches the PV after the first move, until it has plainly gone one way.

    A move counts when it passes `threshold`, which an inverse response rarely does, or when it settles
    outside the noise band. A PV that was drifting must outrun its drift or turn against it.
    """

    def __init__(self, rest: Rest, threshold: float, band: float, first_block: float) -> None:
        self.threshold = threshold
        self.size = 0.0  # the furthest that the PV has gone
        self.settled = False
        self._rest = rest
        self._band = band
        self._along = -1 if rest.drift < 0 else 1
        self._furthest = 0.0
        self._plateau = Plateau(first_block)

    def direction(self, elapsed: float, pv: float) -> int:
        """1 or -1 once the PV has risen or fallen, else 0."""
        gone = (pv - self._rest.last) * self._along
        self.size = max(self.size, abs(gone))
        if self._rest.drift:
            self._furthest = max(self._furthest, gone)
        level = self._plateau.level(elapsed, gone)
        self.settled = abs(level) > 1.5 * self._band
        # A drift may be gathering speed, so allow three times the slope that was seen.
        allowance = min(3 * abs(self._rest.drift) * elapsed, 1.5 * self.threshold)
        if gone > self.threshold + allowance:
            return self._along
        if self._furthest - gone > self.threshold:
            return -self._along
        if self.settled:
            return self._along if level > 0 else -self._along
        return 0
