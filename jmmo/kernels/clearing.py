"""Clearing: the best point of a niche hides the others."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.ordering import first, indices
from jmmo.kernels.shapes import assert_pairs


def layers(close: Array, mask: Array, size: ArrayLike, depth: int) -> Array:
    """Sort points, listed best first, into layers in which no two are close.

    A layer takes the best point left, then the best that is close to none of its own, and so on.
    This stops after `size` points or `depth` layers. Points left over get `len(mask)`.
    """
    assert_pairs(close, mask)
    n = len(mask)

    def take(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        labels, free, layer, taken = carry
        i = first(free)
        labels = labels.at[i].set(layer)
        free &= ~close[i] & (indices(n) != i)
        full = ~free.any()
        return labels, jnp.where(full, mask & (labels == n), free), layer + full, taken + 1

    wanted = jnp.minimum(size, mask.sum())
    start = jnp.full(n, n, jnp.int32), mask, jnp.int32(0), jnp.int32(0)
    return lax.while_loop(lambda c: (c[2] < depth) & (c[3] < wanted), take, start)[0]
