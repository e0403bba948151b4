"""Choosing parents."""

import jax.numpy as jnp
from jax import Array

from jmmo.kernels import random
from jmmo.kernels.forms import per_row
from jmmo.kernels.ordering import argmin, indices
from jmmo.kernels.shapes import assert_alike, assert_vectors


def rows_of(x: Array, parents: Array) -> tuple[Array, ...]:
    """For each column of `parents`, those rows of `x`."""
    return tuple(x[rows] for rows in per_row(parents.T, x.shape[1]))


def precedes(a: Array, b: Array, *keys: Array) -> Array:
    """Whether members `a` have lexicographically smaller keys than members `b`."""
    assert_vectors(*keys)
    before = jnp.zeros(a.shape, bool)
    for key in reversed(keys):
        before = (key[a] < key[b]) | ((key[a] == key[b]) & before)
    return before


def tournament(key: Array, n: int, *keys: Array) -> Array:
    """The winners of `n` binary contests, drawn with replacement. Smaller keys win."""
    a, b = random.integers(key, len(keys[0]), (2, n))
    return jnp.where(precedes(b, a, *keys), b, a)


def promote(parents: Array, scores: Array) -> Array:
    """Move the parent with the largest score to the head of each row; the rest keep their order."""
    assert_alike(parents, scores)
    best, slots = argmin(-scores)[:, None], indices(parents.shape[1])
    return jnp.take_along_axis(parents, jnp.where(slots == 0, best, slots - (slots <= best)), 1)


def tournament_within(key: Array, n: int, start: Array | int, size: Array, *keys: Array) -> Array:
    """`tournament` among the `size` members from `start` on. Both may differ by contest."""
    a, b = start + random.integers(key, size, (2, n))
    return jnp.where(precedes(b, a, *keys), b, a)
