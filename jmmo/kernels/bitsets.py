"""Boolean matrices packed 32 rows to a uint32 word, in arrays of shape `(words, columns)`.

Row `j` is bit `j // words` of word `j % words`.
"""

import functools
import math
import operator
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.forms import cpu_barrier

_FEW_WORDS = 20  # the compiler unrolls a reduction over so many, and vectorises across columns


def _padded(rows: Array) -> Array:
    """To whole words, in equal groups of a few."""
    groups = math.ceil(len(rows) / (32 * _FEW_WORDS))
    return jnp.pad(rows, [(0, -len(rows) % (32 * groups))] + [(0, 0)] * (rows.ndim - 1))


def _any(words: Array) -> Array:
    """Whether any bit is set along the first axis."""
    if (groups := math.ceil(len(words) / _FEW_WORDS)) > 1:
        grouped = words.reshape(groups, -1, *words.shape[1:])
        words = cpu_barrier(lax.reduce(grouped, jnp.uint32(0), lax.bitwise_or, (1,)))
    return lax.reduce(words, jnp.uint32(0), lax.bitwise_or, (0,)) != 0


def pack(rows: Array, relation: Callable[[Array], Array]) -> Array:
    """Pack the matrix `relation(rows)`, without ever holding it whole.

    `relation` must treat each row alone. Eight bits at a time keep the unrolled code short.
    """
    layers = cpu_barrier(_padded(rows)).reshape(8, -1, rows.shape[1])
    bits = (jnp.where(relation(layer), jnp.uint32(1 << 4 * i), 0) for i, layer in enumerate(layers))
    eights = cpu_barrier(functools.reduce(operator.or_, bits))
    parts = (part << i for i, part in enumerate(jnp.split(eights, 4)))
    return cpu_barrier(functools.reduce(operator.or_, parts))


def words(flags: Array) -> Array:
    """Flags, packed like a column."""
    layers = _padded(flags).reshape(32, -1).astype(jnp.uint32)
    return (layers << lax.broadcasted_iota(jnp.uint32, layers.shape, 0)).sum(0, jnp.uint32)


def flags(packed: Array, n: int) -> Array:
    """The inverse of `words`, along the last axis."""
    layers = packed[..., None, :] >> lax.iota(jnp.uint32, 32)[:, None]
    return (layers & 1).reshape(*packed.shape[:-1], -1)[..., :n] > 0


def meets(packed: Array, mask: Array) -> Array:
    """For each column of a packed matrix, whether it is set in any row of the mask."""
    return _any(packed & words(mask)[:, None])


def in_words(square: Array) -> Array:
    """A square matrix with its columns arranged like its rows: by word, bit and word of rows."""
    width = len(square)
    columns = jnp.pad(square, ((0, 0), (0, 32 * width - square.shape[1])))
    return columns.reshape(width, 32, width).T


def meeting(arranged: Array, mask: Array) -> Array:
    """`meets` for a matrix `in_words`, with the mask and the answer packed: one reduction."""
    met = (arranged & mask != 0).astype(jnp.uint32)
    bits = met << lax.broadcasted_iota(jnp.uint32, met.shape, 1)
    return lax.reduce(bits, jnp.uint32(0), lax.bitwise_or, (1, 2))


def sizes(packed: Array) -> Array:
    """How many rows are set in each column."""
    return lax.population_count(packed).astype(jnp.int32).sum(axis=0, dtype=jnp.int32)


def overlaps(packed: Array, columns: Array) -> Array:
    """Entry `[i, j]` says that `columns[i]` and column j are both set in some row."""
    return _any(cpu_barrier(packed[:, columns])[..., None] & packed[:, None])
