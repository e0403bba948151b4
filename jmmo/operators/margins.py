"""By how much points lead each other, where each competes only within its niche."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.kernels import random
from jmmo.kernels.forms import castable, cpu_barrier
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import (
    hashes,
    least,
    others,
    repeats,
    squared_distances,
    squared_shortfalls,
)
from jmmo.operators.population import Population


class Margins(NamedTuple):
    """Each point beside its rivals: those of its niche that violate no more."""

    points: Population  # less their copies
    margin: Array  # the least by which a rival trails it; 0 if it is dominated
    dominators: Array  # how many rivals dominate it
    isolation: Array  # the least by which one of a greater margin trails it


def margins(
    points: Population,
    f: Array,
    niche: Array,
    breadth: float = 0,
    cells: Array | None = None,
) -> Margins:
    """Measure points by these objectives. Of two close points, only one has a small isolation.

    `breadth` adds so much of the plain distance to it, which keeps a front's flat ends populated.
    A point that ties with an earlier one is a copy, unless their rows of `cells` differ. It then
    has that one's dominators, and no margin.
    """
    v, rows = points.violation, indices(len(f))
    # Rows are compared by one word. One pair in 2³² collides, which at worst loses a point.
    values = jnp.column_stack([niche.astype(f.dtype), v, f])
    words = cpu_barrier(hashes(values if castable(f) else _halves(values), 1))
    copy = tie = repeats(words, rows >= 0)
    if cells is not None:
        factors = random.bits(jnp.ones(2, jnp.uint32), cells.shape[1:])
        places = (cells.astype(jnp.int32).astype(jnp.uint32) * factors).sum(-1, jnp.uint32)
        copy = repeats(cpu_barrier(words + places[:, None]), rows >= 0) & tie
    short = cpu_barrier(_shortfalls(f, niche, v, tie))

    margin, dominators = least(short), count(short == 0) - (tie & ~copy)
    ends = argmin(f.T, mask=(v == v.min()) & ~tie & (dominators == 0))
    rank = jnp.where((rows == ends[:, None]).any(axis=0), jnp.inf, margin)
    apart = short + breadth**2 * squared_distances(f) if breadth else short
    isolation = least(jnp.where((rank > rank[:, None]) | (v < v[:, None]), apart, jnp.inf))
    return Margins(points.keep(~copy), jnp.sqrt(margin), dominators, jnp.sqrt(isolation))


def _halves(values: Array) -> Array:
    """The leading and the following digits of 64-bit floats, whose bits a TPU cannot read."""
    leading = values.astype(jnp.float32)
    return jnp.hstack([leading, jnp.nan_to_num(values - leading).astype(jnp.float32)])


def _shortfalls(f: Array, niche: Array, violation: Array, tie: Array) -> Array:
    rivals = (niche == niche[:, None]) & (violation <= violation[:, None]) & others(len(f)) & ~tie
    return jnp.where(rivals, squared_shortfalls(f), jnp.inf)
