"""Linear least squares by modified Gram-Schmidt (Bjorck 1967), which holds up in 32-bit floats."""

from math import sqrt

from .vectors import add_scaled, dot, vector

_DEPENDENT = 1e-11  # a column that keeps less than this share of its energy adds nothing


class Basis:
    """A QR factorisation, built a column at a time. A dependent column gets a weight of zero."""

    def __init__(self, columns: list[list[float]]) -> None:
        self._directions: list[list[float]] = []
        self._norms: list[float] = []
        self.triangle: list[list[float]] = []  # the columns of R
        for column in columns:
            self.add(column)

    def add(self, column: list[float]) -> None:
        rest, coordinates = self.split(column)
        energy = dot(rest, rest)
        norm = sqrt(energy) if energy > _DEPENDENT * dot(coordinates, coordinates) + 1e-30 else 0.0
        self._directions.append(rest)
        self._norms.append(norm)
        self.triangle.append(vector(coordinates + [norm]))

    def keep(self, count: int) -> None:
        """Forget all but the first columns."""
        del self._directions[count:], self._norms[count:], self.triangle[count:]

    def coordinates(self, target: list[float], first: int = 0) -> list[float]:
        """The target's length along each direction from `first` on."""
        pairs = zip(self._directions[first:], self._norms[first:])
        return [dot(direction, target) / norm if norm else 0.0 for direction, norm in pairs]

    def split(self, target: list[float]) -> tuple[list[float], list[float]]:
        """What the columns cannot explain of the target, and its coordinates."""
        coordinates = []
        for direction, norm in zip(self._directions, self._norms):
            length = dot(direction, target) / norm if norm else 0.0
            if length:
                target = add_scaled(target, -length / norm, direction)
            coordinates.append(length)
        return target, coordinates

    def weights(self, coordinates: list[float]) -> list[float]:
        """The mix of columns with these coordinates, by back-substitution."""
        x = coordinates[:]
        for j in range(len(x) - 1, -1, -1):
            column = self.triangle[j]
            x[j] = x[j] / column[j] if column[j] else 0.0
            for i in range(j):
                x[i] -= column[i] * x[j]
        return x

    def block(self, first: int) -> list[list[float]]:
        """The square corner of R for the columns from `first` on, the earlier ones being free."""
        size = len(self.triangle)
        return [list(column[first:]) + [0.0] * (size - len(column)) for column in self.triangle[first:]]


def ridge(columns: list[list[float]], penalties: list[float]) -> Basis:
    """The basis of the columns with a row added for each penalty on a weight (Tikhonov)."""
    size = len(columns)
    return Basis([columns[j] + [penalties[j] if i == j else 0.0 for i in range(size)] for j in range(size)])
