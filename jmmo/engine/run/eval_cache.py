"""Spending evaluations on new designs only: telling them from known ones, and finding others."""

import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from jmmo.problems.box import Box

_FEW_VARIABLES = 8  # up to which a design is its own key
_STEP = 0.05  # of the box: the deviation of a move
_NEARBY_TRIES = 4  # that each start from the known design; the rest walk on from the last
_TRIES = 24
_WALKS = 16  # of them, where a repair may undo any small move; the rest go anywhere
_MOST_REPAIRS = 10**4  # designs of a box that are all repaired in turn, to find a new one

Claims = tuple[NDArray, NDArray, NDArray, NDArray]  # rows, and their points, designs and numbers


Realise = Callable[
    [NDArray], tuple[NDArray, NDArray]
]  # points, to those in their place and designs


def design_keys(x: NDArray) -> list[bytes]:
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


class EvalCache:
    """The designs of a box that are known or awaited, numbered as they came, and their values."""

    def __init__(self, box: Box, past: NDArray, saved: Mapping[str, NDArray]) -> None:
        """From what `arrays` gave if that is among the `saved`, and else from past evaluations."""
        self.box, self._size, n_var = box.indexed, box.size, len(box.lower)
        self._free = np.flatnonzero(box.lower < box.upper)
        self._visited = 0  # all designs before this one, in order, are known
        self._numbers: dict[bytes, int] = {}
        if "ledger.marks" in saved:
            self._values = saved["ledger.values"]
            self._numbers.update(zip(map(bytes, saved["ledger.marks"]), itertools.count()))
        else:
            self._values = np.empty((0, past.shape[1] - n_var))
            self.note(self.claim(past[:, :n_var])[0], past[:, n_var:])

    def __len__(self) -> int:
        return len(self._numbers)

    def arrays(self, count: int) -> dict[str, NDArray]:
        """The first entries, to be stored."""
        if not count:
            return {}
        table = np.frombuffer(b"".join(itertools.islice(self._numbers, count)), np.uint8)
        return {"ledger.marks": table.reshape(count, -1), "ledger.values": self._values[:count]}

    def cut(self, count: int) -> None:
        """Forget all but the first entries."""
        while len(self._numbers) > count:
            self._numbers.popitem()
            self._visited = 0

    def claim(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """The number of each design, and which are new: not seen before, in `x` or earlier."""
        known, last = self._numbers, len(self._numbers) - 1
        found = map(
            known.setdefault, design_keys(x), iter(known.__len__, None)
        )  # or the next number
        numbers = np.fromiter(itertools.chain([last], found), int, len(x) + 1)
        return numbers[1:], numbers[1:] > np.maximum.accumulate(numbers[:-1])

    def note(self, numbers: NDArray, values: NDArray) -> None:
        """Set these designs' objectives and violation. Until then they pass for failed."""
        if len(self._values) <= len(self):
            spare = np.full((len(self) + 1, values.shape[1]), np.nan)
            self._values = np.concatenate([self._values, spare])
        self._values[numbers] = values

    def values(self, numbers: NDArray) -> NDArray:
        """What was noted for these designs."""
        return self._values.take(numbers, axis=0)

    def others(
        self, points: NDArray, rng: np.random.Generator, realise: Realise, repairs: bool
    ) -> Iterator[Claims]:
        """New designs near those of these points, as far as the box has any."""
        rows = np.arange(len(points) if len(self._free) else 0)
        for attempt in range(_TRIES):
            if not len(rows):
                return
            anywhere = repairs and attempt >= _WALKS
            moved = rng.random(points.shape) if anywhere else self._moved(points, rng)
            moved, designs = realise(self.box.space.settled(moved))
            numbers, new = self.claim(designs)
            if new.all():
                yield rows, moved, designs, numbers
                return
            yield rows[new], moved[new], designs[new], numbers[new]
            rows, points = rows[~new], (points if attempt < _NEARBY_TRIES else moved)[~new]
        while len(rows) and self._visited < self._size < (_MOST_REPAIRS if repairs else math.inf):
            point, design = realise(self.box.encode(self._numbered(self._visited)))
            (numbers, new), self._visited = self.claim(design), self._visited + 1
            if new[0]:
                yield rows[-1:], point, design, numbers
                rows = rows[:-1]

    def _moved(self, points: NDArray, rng: np.random.Generator) -> NDArray:
        """These points, each with another value of one variable, or with two items swapped."""
        box, rows = self.box, np.arange(len(points))
        if box.permutation:
            pair, points = rng.integers(points.shape[1], size=(2, len(points))), points.copy()
            points[rows, pair] = points[rows, pair[::-1]]
            return points
        x = box.decode(points)
        step = _STEP * rng.standard_normal(len(x))
        picked = (rng.random(len(x)) * len(self._free)).astype(int)
        if not (
            box.integer.any() or box.periodic
        ):  # so the search space has just the free variables
            points = points.copy()
            points[rows, picked] = _reflected(points[rows, picked] + step)
            return points
        i = self._free[picked]
        old, low, high = x[rows, i], box.lower[i], box.upper[i]
        new = box.decode(_reflected(box.encode(x) + step[:, None]))[rows, i]
        sign = np.where(old == low, 1, np.where(old == high, -1, rng.choice([-1, 1], len(x))))
        new = np.where(box.integer[i] & (new == old), old + sign, new)
        other = (old + 1 + np.floor(rng.random(len(x)) * high)) % (high + 1).clip(1)
        moved = x.copy()
        moved[rows, i] = np.where(np.isin(i, [v for v, _ in box.choices]), other, new)
        return box.encode(box.tidied(moved) if box.periodic else moved)

    def _numbered(self, number: int) -> NDArray:
        box, digits = self.box, []
        for count in range(len(box.lower), 0, -1) if box.permutation else box.counts:
            number, digit = divmod(number, int(count))
            digits.append(digit)
        if box.permutation:  # each digit picks one of the items that are left
            digits = list(map(list(range(len(digits))).pop, digits))
        return box.lower + np.array([digits])


def _reflected(u: NDArray) -> NDArray:
    return 1 - abs(1 - abs(u))
