"""Stable lexicographic ordering of vectors.

Counting each element's predecessors takes n² comparisons, but they vectorise and fuse into one
kernel. Up to a few thousand elements that beats XLA's sort several times over.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax

_COUNTING_LIMIT = 3000
_CHUNK = 16
_SHORT = 32

_T = TypeVar("_T")


def indices(n: int) -> Array:
    """0, 1, ..., n - 1 as int32, whatever the precision."""
    return lax.iota(jnp.int32, n)


def count(flags: Array) -> Array:
    """How many flags are set along the last axis, as int32."""
    return jnp.sum(flags, axis=-1, dtype=jnp.int32)


def sortable(values: Array) -> Array:
    """Integers in the order of `values`: they compare faster, and give NaN a place, the last."""
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values.astype(jnp.int32)
    kind = jnp.iinfo(f"int{8 * values.dtype.itemsize}")
    size = lax.bitcast_convert_type(values, kind.dtype) & kind.max
    return jnp.where(values < 0, -size, size)


def invert(permutation: Array) -> Array:
    """The inverse permutation."""
    blank = jnp.zeros_like(permutation)
    return blank.at[permutation].set(indices(len(permutation)), unique_indices=True)


def positions(*keys: Array) -> Array:
    """Where each element stands in ascending order of the keys; ties go to the lower index."""
    n = len(keys[0])
    if n > _COUNTING_LIMIT:
        return invert(order(*keys))
    before = indices(n) < indices(n)[:, None]
    for key in lax.optimization_barrier([sortable(key) for key in reversed(keys)]):
        before = (key < key[:, None]) | ((key == key[:, None]) & before)
    return count(before)


def order(*keys: Array) -> Array:
    """The indices that sort by the first key, then by the second, and so on. Stable."""
    n = len(keys[0])
    if n > _COUNTING_LIMIT:
        return lax.sort([*map(sortable, keys), indices(n)], num_keys=len(keys))[-1]
    return invert(positions(*keys))


def rough_order(key: Array) -> Array:
    """Like `order`, but by the key's leading bits only: with the index, they sort as one word."""
    tag = (1 << (len(key) - 1).bit_length()) - 1
    return (
        lax.sort(sortable(key) & ~tag | indices(len(key)), is_stable=False).astype(jnp.int32) & tag
    )


def greatest(values: Array) -> Array:
    """The maximum of floats along the last axis; as integers, which vectorise."""

    def flipped(words: Array) -> Array:  # its own inverse
        return words ^ ((words >> (8 * words.dtype.itemsize - 1)) & jnp.iinfo(words.dtype).max)

    words = lax.bitcast_convert_type(values, jnp.dtype(f"int{8 * values.dtype.itemsize}"))
    return lax.bitcast_convert_type(flipped(flipped(words).max(axis=-1)), values.dtype)


def first(flags: Array) -> Array:
    """The index of the first set flag along the last axis; the last index if there is none."""
    n = flags.shape[-1]
    return jnp.min(jnp.where(flags, indices(n), n - 1), axis=-1)


def _lesser(a: list[Array], b: list[Array]) -> list[Array]:
    before = a[-1] < b[-1]
    for p, q in zip(a[-2::-1], b[-2::-1], strict=True):
        before = (p < q) | ((p == q) & before)
    return [jnp.where(before, p, q) for p, q in zip(a, b, strict=True)]


def argmin(*keys: Array, where: Array | None = None) -> Array:
    """The index of the lexicographic minimum along the last axis, among the entries in `where`."""
    best = jnp.ones(keys[0].shape, bool) if where is None else where
    if (n := best.shape[-1]) <= _SHORT:  # one scalar loop compiles faster than a pass for each key
        columns = jnp.broadcast_arrays(*map(sortable, keys), indices(n), best)
        worst = [jnp.array(jnp.iinfo(column.dtype).max, column.dtype) for column in columns[:-1]]
        masked = [jnp.where(best, *pair) for pair in zip(columns[:-1], worst, strict=True)]
        return jnp.minimum(lax.reduce(masked, worst, _lesser, (masked[0].ndim - 1,))[-1], n - 1)
    for key in map(sortable, keys):
        least = jnp.where(best, key, jnp.iinfo(key.dtype).max).min(axis=-1, keepdims=True)
        best = best & (key == least)
    return first(best)


def fold_slice(
    step: Callable[[_T, Array, Array], _T], total: _T, rows: Array, start: Array, stop: Array
) -> _T:
    """Fold `step(total, some rows, which of them count)` over `rows[start:stop]`, in chunks.

    The work then follows the slice's length, although that is traced.
    """

    def visit(carry: tuple[Array, _T]) -> tuple[Array, _T]:
        at = carry[0] + indices(_CHUNK)
        chunk = lax.optimization_barrier((rows.at[at].get(mode="clip"), at < stop))
        return carry[0] + _CHUNK, step(carry[1], *chunk)

    return lax.while_loop(lambda carry: carry[0] < stop, visit, (start, total))[1]
