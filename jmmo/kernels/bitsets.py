"""Boolean matrices packed 32 rows to a uint32 word.

Of `n` rows, row `j` is bit `j // words` of word `j % words`, with `words = ceil(n / 32)`.
"""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.forms import stored
from jmmo.kernels.pairwise import by_column, fold_columns
from jmmo.kernels.shapes import assert_rows

_FEW_WORDS = 20  # the compiler unrolls a reduction over so many, and vectorises across columns


def _padded(rows: Array) -> Array:
    return jnp.pad(rows, [(0, -len(rows) % 32)] + [(0, 0)] * (rows.ndim - 1))


def _pack_rows(rows: Array, relation: Callable[[Array], Array]) -> Array:
    """`(words, columns)`, eight bits at a time, which keeps the unrolled code short."""
    quarters = _padded(rows).reshape(4, 8, -1, rows.shape[1])
    layers = stored(quarters.swapaxes(0, 1).reshape(8, -1, rows.shape[1]))
    bits = (jnp.where(relation(layer), jnp.uint32(1 << i), 0) for i, layer in enumerate(layers))
    octets = stored(functools.reduce(operator.or_, bits))
    parts = (part << 8 * i for i, part in enumerate(jnp.split(octets, 4)))
    return functools.reduce(operator.or_, parts)


def pack(rows: Array, relation: Callable[[Array], Array]) -> Array:
    """Pack the matrix `relation(rows)` for `meets`, without ever holding it whole.

    `relation` must treat each row alone.
    """
    words = _pack_rows(rows, relation)
    return stored(words) if len(words) <= _FEW_WORDS else by_column(words)


def meets(packed: Array, flags: Array) -> Array:
    """For each column of a packed matrix, whether it is set in any flagged row."""
    layers = _padded(flags).reshape(32, -1).astype(jnp.uint32)
    words = (layers << lax.broadcasted_iota(jnp.uint32, layers.shape, 0)).sum(0, jnp.uint32)
    shared, axis = (packed & words[:, None], 0) if len(words) <= _FEW_WORDS else (packed & words, 1)
    return lax.reduce(shared, jnp.uint32(0), lax.bitwise_or, (axis,)) != 0


def overlaps(sets: Array) -> Array:
    """For a Boolean matrix, whether columns i and j are both set in some row."""
    assert_rows(sets)
    words = _pack_rows(sets, lambda rows: rows).T
    return fold_columns(lambda t, p, q: t | (p & q), jnp.uint32(0), words, words) != 0
