"""An output that moves at every sample, as a staircase of bounded size."""

from array import array

_FULLEST = 0.85  # the share of the steps that thinning leaves in use


class OutputTrace:
    """A plant integrates, so the steps keep the output's area, and are shortest where it changes fastest."""

    def __init__(self, steps: int = 256) -> None:
        self._ends = array("d", bytes(8 * steps))
        self._levels = array("d", bytes(8 * steps))
        self._errors = array("d", bytes(8 * steps))  # each step's mean error in the area so far
        self._count, self._tolerance = 0, 0.0

    def add(self, time: float, output: float) -> None:
        """The output has been this since the last call, or since time zero."""
        if time <= (self._ends[self._count - 1] if self._count else 0.0):
            return
        if self._count == len(self._ends):
            self._thin()
        self._ends[self._count], self._levels[self._count], self._errors[self._count] = time, output, 0.0
        self._count += 1

    def moves(self) -> list[list[float]]:
        """The time at which each step begins, and its level."""
        ends, levels = self._ends, self._levels
        changes = (k for k in range(self._count) if not k or levels[k] != levels[k - 1])
        return [[ends[k - 1] if k else 0.0, levels[k]] for k in changes]

    def _thin(self) -> None:
        """Merge neighbours within the tolerance. That grows only when they free too little."""
        ends, levels, errors = self._ends, self._levels, self._errors
        while self._count > _FULLEST * len(ends):
            last, least = 0, 1e300
            for k in range(1, self._count):
                first, second = ends[last] - (ends[last - 1] if last else 0.0), ends[k] - ends[last]
                share = second / (first + second)
                change = (levels[k] - levels[last]) * share
                error = errors[last] + share * (errors[k] - errors[last]) + change * first / 2
                cost = max(abs(error), abs(change) * first)
                if cost <= self._tolerance:
                    ends[last], levels[last], errors[last] = ends[k], levels[last] + change, error
                else:
                    last, least = last + 1, min(least, cost)
                    ends[last], levels[last], errors[last] = ends[k], levels[k], errors[k]
            self._count = last + 1
            if self._count > _FULLEST * len(ends):
                self._tolerance = max(1.2 * self._tolerance, least)
