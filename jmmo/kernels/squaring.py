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
    return packed(jnp.pad(linked, ((0, -len(linked) % 32), (0, 0))))


def _links(words: Array) -> Array:
    """1 at `[i, w, b, :]` if i links to node 32 w + b. At full size, so that it is never stored."""
    n, width = words.shape
    return (
        words[..., None, None] >> lax.broadcasted_iota(jnp.uint32, (n, width, 32, width), 2)
    ) & 1


def _at_the_ends(rows: Array) -> Array:
    """Each node's row, laid out like the far ends of `_links`."""
    return rows.reshape(-1, 32, rows.shape[1])


def least_reachable(linked: Array) -> Array:
    """The least node to which a path leads from each node. Each must be linked to itself."""
    n, words = len(linked), _square(linked)
    for _ in range(max(n - 2, 0).bit_length()):
        words = lax.reduce(
            _links(words) * _at_the_ends(words), jnp.uint32(0), lax.bitwise_or, (1, 2)
        )
    lowest = 32 * indices(words.shape[1]) + lax.population_count(~words & (words - 1)).astype(
        jnp.int32
    )
    return jnp.where(words != 0, lowest, n).min(axis=-1)[:n]


def longest_paths(linked: Array) -> Array:
    """The number of links in the longest path from each node, given a strict partial order.

    With `words` the paths of m links, `lengths` is exact below m. Each squaring doubles m.
    """
    n, words = len(linked), _square(linked)
    lengths = jnp.zeros_like(words)  # repeated along each row, to share the words' reduction
    for level in range((n - 1).bit_length()):
        links = _links(words)
        longer = jnp.where(links == 1, _at_the_ends(lengths), lengths[:, None, None]) + (
            links << level
        )
        words, lengths = lax.reduce(
            (links * _at_the_ends(words), longer),
            (jnp.uint32(0), jnp.uint32(0)),
            lambda a, b: (a[0] | b[0], jnp.maximum(a[1], b[1])),
            (1, 2),
        )
    return lengths[:n, 0].astype(jnp.int32)
