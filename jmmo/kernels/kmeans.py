"""k-means clustering."""

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import squared_distances

_LLOYD_STEPS = 20  # which settle a lattice of a few hundred points


def kmeans(key: Array, points: Array, k: int) -> Array:
    """The centres of `k` clusters, from a k-means++ start. An empty cluster's stays put."""

    def seed(squared: Array, key: Array) -> tuple[Array, Array]:
        """Of exponential clocks that run at these rates, each is first in proportion to its own."""
        centre = points[argmin(-jnp.log(random.uniform(key, squared.shape)) / squared)]
        return jnp.minimum(squared, ((points - centre) ** 2).sum(axis=-1)), centre

    def lloyd(_: Array, centres: Array) -> Array:
        inside = argmin(squared_distances(points, centres)) == indices(k)[:, None]
        sums = jnp.where(inside[:, None], points.T, 0).sum(axis=-1)
        sizes = count(inside)[:, None]
        return jnp.where(sizes > 0, sums / jnp.maximum(sizes, 1).astype(sums.dtype), centres)

    diameter = (jnp.ptp(points, axis=0) ** 2).sum()
    seeds = lax.scan(seed, jnp.full(len(points), diameter), random.split(key, k))[1]
    return lax.fori_loop(0, _LLOYD_STEPS, lloyd, seeds)
