"""Spending evaluations on new designs only: telling them from known ones, and finding others."""

import hashlib
from collections.abc import Container, Iterator

import numpy as np
from numpy.typing import NDArray

from jmmo.problems.box import Box

MARK_BYTES = 16
_STEP = 0.05  # of the box: the deviation of a move
_NEARBY_TRIES = 4  # that each start from the known design; the rest walk on from the last
_TRIES = 24


def marks(x: NDArray) -> list[bytes]:
    """A short name for each design."""
    rows = np.ascontiguousarray(x + 0.0, float)  # so that -0.0 is 0.0
    return [hashlib.sha256(row).digest()[:MARK_BYTES] for row in rows]


class Finder:
    """Finds new designs of a box. What it finds depends on nothing but its arguments."""

    def __init__(self, box: Box) -> None:
        self.box, self._visited = box, 0  # all designs before this one, in order, are known

    def others(
        self, x: NDArray, known: Container[bytes], taken: set[bytes], rng: np.random.Generator
    ) -> Iterator[tuple[int, NDArray]]:
        """Rows of `x`, each with the point of a design near it that is neither known nor taken.

        Rows are left out only if the box has too few designs.
        """

        def claim(mark: bytes) -> bool:
            new = mark not in known and mark not in taken
            taken.add(mark)
            return new

        rows = np.arange(len(x) if self.box.size > 1 else 0)
        for attempt in range(_TRIES):
            if not len(rows):
                return
            points = self._moved(x, rng)
            moved = self.box.decode(points)
            new = np.array([claim(mark) for mark in marks(moved)])
            yield from zip(rows[new].tolist(), points[new], strict=True)
            rows, x = rows[~new], (x if attempt < _NEARBY_TRIES else moved)[~new]
        left = rows.tolist()
        while left and self._visited < self.box.size < np.inf:
            design, self._visited = self._numbered(self._visited), self._visited + 1
            if claim(marks(design)[0]):
                yield left.pop(), self.box.encode(design)[0]

    def _moved(self, x: NDArray, rng: np.random.Generator) -> NDArray:
        """The points of these designs, each with another value of one variable."""
        box, rows, points = self.box, np.arange(len(x)), self.box.encode(x)
        i = rng.choice(np.flatnonzero(box.lower < box.upper), len(x))
        old, low, high = x[rows, i], box.lower[i], box.upper[i]
        reflected = 1 - abs(1 - abs(points + _STEP * rng.standard_normal(points.shape)))
        new = box.decode(reflected)[rows, i]
        sign = np.where(old == low, 1, np.where(old == high, -1, rng.choice([-1, 1], len(x))))
        new = np.where(box.integer[i] & (new == old), old + sign, new)
        other = (old + 1 + np.floor(rng.random(len(x)) * high)) % (high + 1).clip(1)
        moved = x.copy()
        moved[rows, i] = np.where(np.isin(i, [v for v, _ in box.choices]), other, new)
        return box.encode(moved)

    def _numbered(self, number: int) -> NDArray:
        digits = []
        for width in self.box.upper - self.box.lower:
            number, digit = divmod(number, int(width) + 1)
            digits.append(digit)
        return self.box.lower + np.array([digits])
