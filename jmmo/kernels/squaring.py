"""Paths of any length in a graph, by squaring its matrix a fixed number of times.

Following paths a step at a time takes a loop of unknown length, at each trip of which the host
waits for an accelerator. Squaring takes log₂ n kernels of n³/32 operations, and no wait.
"""

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.forms import accelerated
from jmmo.kernels.ordering import indices

_MOST_NODES = 512


def pays(n: int) -> bool:
    """Whether squaring is the way to follow paths among `n` nodes."""
    return accelerated() and n <= _MOST_NODES


def packed(matrix: Array) -> Array:
    """Each row of a Boolean matrix as uint32 words."""
    bits = jnp.pad(matrix, ((0, 0), (0, -matrix.shape[1] % 32))).reshape(len(matrix), -1, 32)
    return (bits.astype(jnp.uint32) << lax.iota(jnp.uint32, 32)).sum(axis=-1, dtype=jnp.uint32)


def _square(linked: Array) -> Array:
    """The packed matrix, with a row for each of its bits."""
    return packed(jnp.pad(linked, (0, -len(linked) % 32)))


def _bit(words: Array) -> Array:
    """b at each `[i, w, b, :]`. At full size, so that nothing shifted by it is stored."""
    n, width = words.shape
    return lax.broadcasted_iota(jnp.uint32, (n, width, 32, width), 2)


def _far(rows: Array) -> Array:
    """Each node's row, at `[w, b]`."""
    return rows.reshape(-1, 32, rows.shape[1])


def _product(rows: Array, columns: Array) -> Array:
    """The terms of a Boolean product. An `or` over the last two axes gives its packed rows."""
    return ((rows[:, None, None] & _far(columns)) != 0).astype(jnp.uint32) << _bit(rows)


def least_reachable(linked: Array) -> Array:
    """The least node to which a path leads from each node. Links go both ways, and to oneself."""
    n, words = len(linked), _square(linked)
    for _ in range(max(n - 2, 0).bit_length()):
        words = lax.reduce(_product(words, words), jnp.uint32(0), lax.bitwise_or, (2, 3))
    lowest_bit = lax.population_count(~words & (words - 1)).astype(jnp.int32)
    return jnp.where(words != 0, 32 * indices(words.shape[1]) + lowest_bit, n).min(axis=-1)[:n]


def longest_paths(linked: Array) -> Array:
    """The number of links in the longest path from each node, given a strict partial order.

    With `rows` and `columns` the paths of m links, the greatest of a node's `lengths` is exact
    below m. Each squaring doubles m, in one reduction that needs no transposition.
    """
    n, rows, columns = len(linked), _square(linked), _square(linked.T)
    lengths = jnp.zeros_like(rows)  # by the word in which a path's first m links end
    for level in range((n - 1).bit_length()):
        links = (rows[..., None, None] >> _bit(rows)) & 1
        longer = jnp.where(links == 1, _far(lengths), lengths[..., None, None]) + (links << level)
        rows, columns, lengths = lax.reduce(
            (_product(rows, columns), _product(columns, rows), longer),
            (jnp.uint32(0),) * 3,
            lambda a, b: (a[0] | b[0], a[1] | b[1], jnp.maximum(a[2], b[2])),
            (2, 3),
        )
    return lengths[:n].max(axis=-1).astype(jnp.int32)
