"""By how much points lead each other, where each competes only within its niche."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import (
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


def margins(points: Population, f: Array, niche: Array, breadth: float = 0) -> Margins:
    """Measure points by these objectives. Of two close points, only one has a small isolation.

    `breadth` adds so much of the plain distance to it, which keeps a front's flat ends populated.
    """
    v, rows = points.violation, indices(len(f))
    copy = repeats(jnp.column_stack([niche.astype(f.dtype), v, f.sum(axis=-1), f[:, 0]]), rows >= 0)
    short = cpu_barrier(_shortfalls(f, niche, v, copy))

    margin, dominators = least(short), count(short == 0)
    ends = argmin(f.T, mask=(v == v.min()) & ~copy & (dominators == 0))
    rank = jnp.where((rows == ends[:, None]).any(axis=0), jnp.inf, margin)
    apart = short + breadth**2 * squared_distances(f) if breadth else short
    isolation = least(jnp.where((rank > rank[:, None]) | (v < v[:, None]), apart, jnp.inf))
    return Margins(points.keep(~copy), jnp.sqrt(margin), dominators, jnp.sqrt(isolation))


def _shortfalls(f: Array, niche: Array, violation: Array, copy: Array) -> Array:
    rivals = (niche == niche[:, None]) & (violation <= violation[:, None]) & others(len(f)) & ~copy
    return jnp.where(rivals, squared_shortfalls(f), jnp.inf)
