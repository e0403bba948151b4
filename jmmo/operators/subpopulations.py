"""Small sub-populations, one per weight vector, as MOEA/D-MM and MOEA/D-AS keep them."""

import functools

import jax.numpy as jnp
from jax import Array

from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import argmin, sortable
from jmmo.kernels.pairwise import least, others
from jmmo.kernels.shapes import assert_rows
from jmmo.operators.population import Population


def _squared_distances(a: Array, b: Array) -> Array:
    """Between the rows of two very small sets."""
    return ((a[:, None] - b) ** 2).sum(axis=-1)


def nearest_member(members: Population, x: Array) -> Array:
    """The distance from each row of `x` to the nearest valid member."""
    valid = members.valid[:, None]
    squared = cpu_barrier(jnp.where(valid, _squared_distances(members.x, x), jnp.inf))
    return jnp.sqrt(functools.reduce(jnp.minimum, squared))


def pair_distances(members: Population) -> Array:
    """Distances between different valid members, and infinity elsewhere."""
    pairs = members.valid & members.valid[:, None] & others(len(members))
    return jnp.where(pairs, jnp.sqrt(_squared_distances(members.x, members.x)), jnp.inf)


def clearing_victim(members: Population, scores: Array, radius: Array) -> Array:
    """The worse of the closest pair if that is nearer than `radius`, else the worst of all.

    Worse means more violation, then a larger score, then a later slot.
    """
    assert_rows(members.x, scores)
    gap = least(pair_distances(members))
    candidates = members.valid & ((gap == least(gap)) | (least(gap) >= radius))
    *keys, candidates = cpu_barrier(
        (sortable(-members.violation[::-1]), sortable(-scores[::-1]), candidates[::-1])
    )
    return len(members) - 1 - argmin(*keys, mask=candidates)


def draw_members(key: Array, groups: Population, which: Array) -> Array:
    """The point of a uniform valid member of each sub-population in `which`."""
    valid = groups.valid[which]
    return groups.x[which, argmin(~valid, random.bits(key, valid.shape))]
