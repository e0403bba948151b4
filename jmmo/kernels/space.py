"""What the coordinates of a search space stand for, as far as an algorithm may know it."""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

_RADIUS = 1 / (2 * math.pi)  # so that a turn is as long as the range of any other variable
_CELLS, _OFFSET = 20, 0.382  # of a real coordinate; no round number lies on an edge
_ON_CIRCLE = 1e-5  # of the radius: points so near stay as they are, bit for bit


@dataclasses.dataclass(frozen=True)
class Space:
    """The kinds of coordinates in the unit cube. The methods take NumPy and JAX arrays alike.

    Ordered variables come first, with a coordinate each. Every move and distance of an algorithm
    then suits the other kinds too, with no code of its own.

    Attributes:
        options: The number of options of each unordered variable. An option has a coordinate, and
            the one nearest the middle of the cube is taken. No option then lies between two
            others, and none is favoured by clipping.
        circles: The number of periodic variables. Each is a point on a circle, whose two
            coordinates are among the last.
        orders: Whether a point is a permutation, with each item's place as a coordinate. The
            distance between two is then Spearman's.
    """

    options: tuple[int, ...] = ()
    circles: int = 0
    orders: bool = False

    @property
    def extra(self) -> int:
        """How many coordinates follow those of the ordered variables."""
        return sum(self.options) + 2 * self.circles

    def taken(self, points: Any) -> list[Any]:
        """The index of the option of each unordered variable, as a column."""
        ends = points.shape[-1] - self.extra + np.cumsum([0, *self.options])
        nearness = (abs(points[..., a:b] - 0.5) for a, b in itertools.pairwise(ends))
        return [each.argmin(axis=-1, keepdims=True) for each in nearness]

    def turns(self, points: Any) -> Any:
        """The share of a full turn that each periodic variable has made."""
        xp, (cos, sin) = points.__array_namespace__(), self._offsets(points)
        return xp.atan2(sin, cos) / (2 * math.pi) % 1

    def settled(self, points: Any) -> Any:
        """The same designs, with each angle on its circle and each item in the middle of its place.

        Points that are close as designs are then close as points.
        """
        xp = points.__array_namespace__()
        if self.orders:
            return of_places(inverse(inverse(points)), points.dtype)
        if not self.circles:
            return points
        astray = abs(xp.hypot(*self._offsets(points)) / _RADIUS - 1) > _ON_CIRCLE
        plain, old = points[..., : -2 * self.circles], points[..., -2 * self.circles :]
        new = xp.where(xp.tile(astray, 2), on_circles(self.turns(points)), old)
        return xp.concat([plain, new], axis=-1)

    def stepped(self, points: Any, step: Any) -> Any:
        """Points after a step in the columns of a `Jacobian`. An angle's is in turns."""
        xp, n = points.__array_namespace__(), points.shape[-1] - self.extra
        parts = [points[..., :n] + step[..., :n], points[..., n : n + sum(self.options)]]
        if self.circles:
            parts.append(on_circles(self.turns(points) + step[..., n:]))
        return xp.concat(parts, axis=-1)

    def halfway(self, a: Any, b: Any) -> Any:
        """The points between two others; for an angle, the shorter way round."""
        if not self.circles:
            return (a + b) / 2
        turns = self.turns(a) + ((self.turns(b) - self.turns(a) + 0.5) % 1 - 0.5) / 2
        plain = (a + b)[..., : -2 * self.circles] / 2
        return a.__array_namespace__().concat([plain, on_circles(turns)], axis=-1)

    def cells(self, points: Any, levels: Any, reals: bool) -> Any:
        """Equal rows for points of one design, and for any whose `reals` differ little."""
        xp, start = points.__array_namespace__(), points.shape[-1] - self.extra
        cells = xp.floor(reals * points * _CELLS + _OFFSET)
        if levels is not None:
            cells = xp.where(levels > 0, xp.minimum(xp.floor(points * levels), levels - 1), cells)
        taken = (each.astype(cells.dtype) for each in self.taken(points))
        return xp.concat(
            [cells[..., :start], *taken, cells[..., start + sum(self.options) :]], axis=-1
        )

    def _offsets(self, points: Any) -> tuple[Any, Any]:
        both = points[..., -2 * self.circles :] - 0.5
        return both[..., : self.circles], both[..., self.circles :]


class Jacobian(NamedTuple):
    """The outline of a problem's derivatives.

    It has a row for each objective, constraint and equality, and a column for each ordered
    variable and then for each angle.
    """

    passes: int  # forward or reverse, that one design takes
    n_constraints: int
    n_equalities: int


def on_circles(turns: Any) -> Any:
    """The coordinates of periodic variables that have made these shares of a turn."""
    xp, angles = turns.__array_namespace__(), 2 * math.pi * turns
    return 0.5 + _RADIUS * xp.concat([xp.cos(angles), xp.sin(angles)], axis=-1)


def inverse(orders: Any) -> Any:
    """The item at each place, given each item's place; or the other way round."""
    return orders.__array_namespace__().argsort(orders, axis=-1, stable=True)


def of_places(places: Any, dtype: Any) -> Any:
    """The points of permutations, given each item's place."""
    return (places.astype(dtype) + 0.5) / places.shape[-1]
