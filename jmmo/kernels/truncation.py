"""Thinning a set one point at a time."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import least, others
from jmmo.kernels.shapes import assert_pairs


def truncate(distances: Array, mask: Array, size: ArrayLike, k: int = 1) -> Array:
    """Delete the point with the least summed distance to its `k` nearest until `size` are left.

    Ties delete the lower index. A deletion can only raise the other scores, so they are refreshed
    lazily: the least one is recomputed, and its point goes only if the score still holds. Each
    trip of the loop therefore reads one row of the matrix.
    """
    assert_pairs(distances, mask)
    n = len(mask)
    distances = jnp.where(others(n), distances, jnp.inf)

    def score(row: Array) -> Array:
        total = least(row)
        for _ in range(k - 1):
            row = jnp.where(indices(n) == argmin(row)[..., None], jnp.inf, row)
            total += least(row)
        return total

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mask, scores, excess = carry
        i = argmin(scores, mask=mask)
        fresh = score(jnp.where(mask, distances[i], jnp.inf))
        stale = fresh > scores[i]
        return mask.at[i].set(stale), scores.at[i].set(fresh), excess - ~stale

    excess = (count(mask) - size).astype(jnp.int32)
    start = mask, score(jnp.where(mask, distances, jnp.inf)), excess
    return lax.while_loop(lambda carry: carry[2] > 0, step, start)[0]
