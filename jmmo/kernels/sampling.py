"""Random points and random choices."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier, flat
from jmmo.kernels.ordering import count, indices, order
from jmmo.kernels.shapes import assert_vectors


def uniform_points(key: Array, n: int, lower: Array, upper: Array) -> Array:
    """`n` uniform points of the box."""
    assert_vectors(lower, upper)
    return jnp.minimum(lower + random.uniform(key, (n, len(lower))) * (upper - lower), upper)


def permutation(key: Array, n: int, mask: Array | None = None) -> Array:
    """A uniform shuffle of `range(n)`, with the indices in `mask` ahead of the others."""
    lots = random.bits(key, (n,))
    return order(lots) if mask is None else order(~mask, lots)


def distinct(key: Array, size: ArrayLike, shape: tuple[int, int]) -> Array:
    """Rows of a few different integers from `[0, size)`, in random order.

    `size` may be traced and differ by row, but must be at least the row length.
    """
    sizes = jnp.broadcast_to(jnp.asarray(size)[..., None] - indices(shape[1]), shape)
    picks = cpu_barrier(random.integers(key, flat(sizes), flat(sizes).shape)).reshape(shape)
    # Each pick numbers the values that earlier picks left over. Undo that, last pick first.
    for j in reversed(range(shape[1] - 1)):
        picks += (indices(shape[1]) > j) & (picks >= picks[:, j, None])
    return cpu_barrier(picks)


def choice(key: Array, flags: Array, shape: tuple[int, ...]) -> Array:
    """Indices drawn with replacement from those whose flag is set; 0 if none is."""
    return order(~flags)[random.integers(key, flags.sum(), shape)]


def proportional(key: Array, weights: Array, n: int) -> Array:
    """`n` indices in proportion to their weights, by systematic sampling, in ascending order."""
    assert_vectors(weights)
    running = cpu_barrier(jnp.cumsum(weights))
    marks = cpu_barrier((indices(n) + random.uniform(key)) / n * running[-1])
    return jnp.minimum(cpu_barrier(count(running < marks[:, None])), len(weights) - 1)
