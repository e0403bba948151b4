"""Spending evaluations on new designs only: telling them from known ones, and finding others."""

import functools
import hashlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo.problems.box import Box

_FEW_VARIABLES = 8  # up to which a design is its own mark
_STEP = 0.05  # of the box: the deviation of a move
_NEARBY_TRIES = 4  # that each start from the known design; the rest walk on from the last
_TRIES = 24


def marks(x: NDArray) -> list[bytes]:
    """A short name for each design."""
    rows = np.ascontiguousarray(x + 0.0, float)  # so that -0.0 is 0.0
    if rows.shape[1] > _FEW_VARIABLES:
        halves = rows.view(np.uint32).astype(np.uint64)
        rows = np.einsum("ij,kj->ik", halves, _multipliers(halves.shape[1]), order="C")
    return rows.view(f"V{8 * rows.shape[1]}").ravel().tolist()


@functools.cache
def _multipliers(n: int) -> NDArray:
    """For three sums modulo 2⁶⁴. Each agrees for two designs with a chance of at most 2⁻³³."""
    return np.frombuffer(hashlib.shake_128(b"jmmo").digest(24 * n), "<u8").reshape(3, n)


class Ledger(dict[bytes, NDArray]):
    """The objectives and violation of each known design of a box, by its mark."""

    def __init__(self, box: Box, past: NDArray, saved: Mapping[str, NDArray]) -> None:
        """From what `arrays` gave if that is among the `saved`, and else from past evaluations."""
        self.box, n_var = box, len(box.lower)
        self._free = np.flatnonzero(box.lower < box.upper)
        self._visited = 0  # all designs before this one, in order, are known
        if "ledger.marks" in saved:
            self.update(zip(map(bytes, saved["ledger.marks"]), saved["ledger.values"], strict=True))
        else:
            self.update(zip(marks(past[:, :n_var]), past[:, n_var:], strict=True))

    def arrays(self, count: int) -> dict[str, NDArray]:
        """The first entries, to be stored."""
        if not count:
            return {}
        names, values = zip(*itertools.islice(self.items(), count), strict=True)
        table = np.frombuffer(b"".join(names), np.uint8).reshape(count, -1)
        return {"ledger.marks": table, "ledger.values": np.array(values)}

    def claim(self, wanted: Iterable[bytes], taken: set[bytes]) -> NDArray:
        """Which designs are neither known nor taken. They are taken from now on."""
        take: Any = taken.add
        return np.array(
            [not (mark in self or mark in taken or take(mark)) for mark in wanted], bool
        )

    def others(
        self, x: NDArray, taken: set[bytes], rng: np.random.Generator
    ) -> Iterator[tuple[NDArray, NDArray]]:
        """Rows of `x`, with the points of new designs near them, as far as the box has any."""
        rows = np.arange(len(x) if len(self._free) else 0)
        for attempt in range(_TRIES):
            if not len(rows):
                return
            points = self._moved(x, rng)
            moved = self.box.decode(points)
            new = self.claim(marks(moved), taken)
            yield rows[new], points[new]
            rows, x = rows[~new], (x if attempt < _NEARBY_TRIES else moved)[~new]
        while len(rows) and self._visited < self.box.size < np.inf:
            design, self._visited = self._numbered(self._visited), self._visited + 1
            if self.claim(marks(design), taken)[0]:
                yield rows[-1:], self.box.encode(design)
                rows = rows[:-1]

    def _moved(self, x: NDArray, rng: np.random.Generator) -> NDArray:
        """The points of these designs, each with another value of one variable."""
        box, rows, points = self.box, np.arange(len(x)), self.box.encode(x)
        reflected = 1 - abs(1 - abs(points + _STEP * rng.standard_normal(points.shape)))
        picked = (rng.random(len(x)) * len(self._free)).astype(int)
        if not box.integer.any():  # so the search space has just the free variables
            points[rows, picked] = reflected[rows, picked]
            return points
        i = self._free[picked]
        old, low, high, new = x[rows, i], box.lower[i], box.upper[i], box.decode(reflected)[rows, i]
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
