"""All that a run has evaluated, and how its points stand to each other."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jmmo.algorithms.base import Context
from jmmo.algorithms.scaling import centred, dimension, spread, to_unit
from jmmo.kernels.dominance import gap, nearest_dominator
from jmmo.kernels.ordering import count, order, positions
from jmmo.kernels.pairwise import extent
from jmmo.operators.population import Population, evaluated

_RADIUS = 0.06  # of the cube's diagonal: a point so far from all that dominate it is in another set
_FLAT_FRONT = 0.1  # of the spread of all values: the scale where the front has no extent


class Data(NamedTuple):
    """Evaluated points, failed ones too. `points.aux` is their `Margins`."""

    points: Population

    @property
    def tried(self) -> Array:
        return self.points.aux.counts

    def resize(self, n: int) -> "Data":
        points = self.points.resize(n)
        tried = points.aux.counts & (jnp.arange(n) < len(self.points))
        return Data(dataclasses.replace(points, aux=points.aux._replace(counts=tried)))

    def added(self, new: Population) -> tuple["Data", Array]:
        """With a batch in the free rows, or else in place of the worst. And the rows it took."""
        points, counts = self.points, new.aux.counts
        behind = jnp.where(self.tried, Standing.of(points).gaps, 0)
        turn = positions(self.tried, -points.violation, -behind)
        taken = turn < count(counts)
        return Data(points.replace(taken, new[order(~counts)[turn % len(new)]])), taken

    def outputs(self) -> Array:
        """What is modelled, with a row for each output and NaN where a value is unknown.

        The objectives come first. The others are to be negative: one that is positive where a
        point is useless and no margin says why, and the margins.
        """
        points, margins = self.points, self.points.aux.values
        margins = jnp.where(jnp.isfinite(margins) & self.tried[:, None], margins, jnp.nan)
        useless = self.tried & (points.violation > 0) & ~(margins > 0).any(axis=-1)
        label = jnp.where(self.tried & useless.any(), 2.0 * useless - 1, jnp.nan)
        f = jnp.where(evaluated(points)[:, None], points.f, jnp.nan)
        return jnp.column_stack([f, label.astype(f.dtype), margins]).T


class Standing(NamedTuple):
    """The best front of some points, and how far the others lie behind it."""

    front: Array
    low: Array  # its least value in each objective
    span: Array  # its extent
    scale: Array  # the same, but never 0
    gaps: Array  # in that scale; infinite for a point that violates more

    @classmethod
    def of(cls, points: Population) -> "Standing":
        best, rows = points.least_violating, slice(len(points))
        front = best & jnp.isinf(
            nearest_dominator(points.x[:, :1], points.f, points.violation, rows, rows)
        )
        low, span = extent(points.f, front)
        scale = jnp.where(
            span > 0, span, _FLAT_FRONT * spread(points, evaluated(points), jnp.ones(()))
        )
        f = (points.f - low) / scale
        return cls(front, low, span, scale, jnp.where(best, gap(f, f, front), jnp.inf))

    def good(self, points: Population, tolerance: ArrayLike, context: Context) -> Array:
        """The front, and the points near it that lie far from all that dominate them."""
        rows = slice(len(points))
        clearance = nearest_dominator(points.x, points.f, points.violation, rows, rows)
        clear = clearance > _RADIUS**2 * dimension(context)
        return self.front | (clear & (self.gaps <= tolerance))


def in_cube(points: Population, context: Context) -> Population:
    """The points as the models see them."""
    return Population(snapped(to_unit(points.x, context), context), points.f, points.violation)


def snapped(u: Array, context: Context) -> Array:
    """The one point of the unit cube that stands for each design."""
    space, levels = context.space, context.levels
    u = space.settled(u)
    if levels is not None:
        u = centred(u, levels)
    if space.options:
        flags = [
            each == np.arange(n) for each, n in zip(space.taken(u), space.options, strict=True)
        ]
        start = u.shape[-1] - space.extra
        parts = (
            u[..., :start],
            *(0.5 * each for each in flags),
            u[..., start + sum(space.options) :],
        )
        u = jnp.concatenate(parts, axis=-1, dtype=u.dtype)
    return u
