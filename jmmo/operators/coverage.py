"""Choosing a few points that cover many."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.forms import accelerated
from jmmo.kernels.neighbours import nearest
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import least, squared_distances
from jmmo.kernels.shapes import assert_pairs, assert_rows

_LLOYD_STEPS = 8


def farthest_first(points: Array, among: Array, n: int) -> Array:
    """`n` rows, each the farthest from those before. Rows repeat once `among` runs out."""
    assert_rows(points, among)
    squared = squared_distances(points)

    def pick(gap: Array, _: None) -> tuple[Array, Array]:
        row = argmin(-gap, where=among)
        return jnp.minimum(gap, squared[row]), row

    return lax.scan(pick, jnp.full(len(points), jnp.inf, points.dtype), length=n)[1]


def _cluster_sums(points: Array, cluster: Array, n: int) -> tuple[Array, Array]:
    """The size and the sum of each of `n` clusters; other labels count for none."""
    if accelerated():  # where a scatter would add in no fixed order
        own = (cluster == indices(n)[:, None]).astype(points.dtype)
        return own.sum(axis=-1, keepdims=True), jnp.matmul(own, points, precision="highest")
    sizes = jnp.zeros((n, 1), points.dtype).at[cluster].add(1, mode="drop")
    return sizes, jnp.zeros((n, points.shape[1]), points.dtype).at[cluster].add(points, mode="drop")


def representatives(points: Array, among: Array, preferred: Array, n: int) -> Array:
    """Cluster by k-means, and return each cluster's most central row, preferred if possible."""
    assert_rows(points, among, preferred)

    def assign(centres: Array) -> Array:
        return jnp.where(among, nearest(squared_distances(points, centres), 1)[:, 0], n)

    def settle(columns: Array, _: None) -> tuple[Array, None]:  # end to end, which vectorises
        centres = columns.reshape(-1, n).T
        cluster = assign(centres)
        sizes, sums = _cluster_sums(points, cluster, n)
        return jnp.where(sizes > 0, sums / jnp.maximum(sizes, 1), centres).T.ravel(), None

    seeds = farthest_first(points, among, n)
    centres = lax.scan(settle, points[seeds].T.ravel(), length=_LLOYD_STEPS)[0].reshape(-1, n).T
    own = assign(centres) == indices(n)[:, None]
    own &= preferred | ~(own & preferred).any(axis=-1, keepdims=True)
    central = nearest(jnp.where(own, squared_distances(centres, points), jnp.inf), 1)[:, 0]
    return jnp.where(own.any(axis=-1), central, seeds)


def spread_out(distances: Array, among: Array, seeds: Array, size: ArrayLike) -> Array:
    """A mask of at most `size` of `among`: the `seeds`, then each the farthest from those before.

    Should there be too many seeds, those with the lowest indices stay.
    """
    assert_pairs(distances, among, seeds)
    seeds &= among
    seeds &= jnp.cumsum(seeds) <= size

    def pick(_: Array, gap: Array) -> Array:
        row = argmin(-gap)
        return jnp.where(indices(len(gap)) == row, -1, jnp.minimum(gap, distances[row]))

    gap = jnp.where(among & ~seeds, least(jnp.where(seeds, distances, jnp.inf)), -1)
    crowded = count(among) > size
    gap = lax.fori_loop(0, jnp.where(crowded, size - count(seeds), 0), pick, gap)
    return among & ((gap < 0) | ~crowded)
