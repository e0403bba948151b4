"""Boolean matrices packed 32 rows to a uint32 word.

Of `n` rows, row `j` is bit `j // words` of word `j % words`, with `words = ceil(n / 32)`.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.pairwise import fold_columns


def _layers(rows: Array) -> Array:
    """Pad with zeros and reshape to `(32, words, ...)`."""
    padding = [(0, -len(rows) % 32)] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding).reshape(32, -1, *rows.shape[1:])


def _pack_layers(layers: Array) -> Array:
    shifts = lax.broadcasted_iota(jnp.uint32, layers.shape, 0)
    return jnp.sum(layers.astype(jnp.uint32) << shifts, axis=0, dtype=jnp.uint32)


def pack(flags: Array) -> Array:
    """Pack a vector of flags into `(words,)`."""
    return _pack_layers(_layers(flags))


def pack_relation(relation: Callable[[Any], Array], rows: Any) -> Array:
    """Pack the matrix `relation(rows)` into `(words, columns)` without ever holding it whole.

    `rows` is a pytree of arrays with one first axis, and `relation` treats each row alone. Bits
    past the last row are arbitrary.
    """
    layers = jax.tree.map(_layers, rows)

    def layer_by_layer(layers: Any) -> Array:
        def push(words: Array, layer: Any) -> tuple[Array, None]:
            return (words << 1) | relation(layer), None

        shape = jax.eval_shape(relation, jax.tree.map(lambda a: a[0], layers)).shape
        return lax.scan(push, jnp.zeros(shape, jnp.uint32), layers, reverse=True, unroll=2)[0]

    def at_once(layers: Any) -> Array:
        return _pack_layers(jax.vmap(relation)(layers))

    return lax.platform_dependent(layers, cpu=layer_by_layer, default=at_once)


def meets(packed: Array, flags: Array) -> Array:
    """For each column of a packed matrix, whether it has a bit in any flagged row."""
    return lax.reduce(packed & pack(flags)[:, None], jnp.uint32(0), lax.bitwise_or, (0,)) != 0


def overlaps(sets: Array) -> Array:
    """For a Boolean matrix, whether columns i and j are both set in some row."""

    def by_words(sets: Array) -> Array:
        words = pack_relation(lambda rows: rows, sets).T
        return fold_columns(lambda t, p, q: t | (p & q), jnp.uint32(0), words, words) != 0

    def by_product(sets: Array) -> Array:
        ones = sets.astype(jnp.int8)
        return jnp.matmul(ones.T, ones, preferred_element_type=jnp.int32) > 0

    return lax.platform_dependent(sets, cpu=by_words, default=by_product)
