"""Stable lexicographic ordering of vectors.

Counting each element's predecessors takes n² comparisons, but they vectorise and fuse into one
kernel. On a CPU that beats XLA's sort several times over, up to a few thousand elements. An
accelerator sorts.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmmo.kernels.forms import accelerated, castable, cpu_barrier
from jmmo.kernels.shapes import assert_vectors

COUNTING_LIMIT = 3000
_SHORT = 16
_WORD = 31
_EXTENSIONS = np.show_config("dicts").get("SIMD Extensions", {}).get("found", ())
_AVX512 = "AVX512F" in _EXTENSIONS or "X86_V4" in _EXTENSIONS

# For `.at[]` with indices known to be valid. Wrapping negative ones costs a scatter a kernel.
IN_RANGE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def indices(n: int) -> Array:
    """0, 1, ..., n - 1 as int32, whatever the precision."""
    return lax.iota(jnp.int32, n)


def narrow(labels: Array) -> Array:
    """Whole numbers from 0 to twice their count, in the type that compares fastest."""
    return labels.astype(jnp.int32 if len(labels) >= 2**14 else jnp.int16)


def count(flags: Array) -> Array:
    """How many flags are set along the last axis, as int32."""
    return jnp.sum(flags, axis=-1, dtype=jnp.int32)


def sortable(values: Array) -> Array:
    """Integers in the order of `values`: they compare faster, and give NaN a place, the last.

    Floats that are not `castable` stay floats, and their NaN ties with infinity.
    """
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values.astype(jnp.int32)
    if not castable(values):
        return jnp.where(jnp.isnan(values), jnp.inf, values)
    kind = jnp.iinfo(f"int{8 * values.dtype.itemsize}")
    size = lax.bitcast_convert_type(values, kind.dtype) & kind.max
    return jnp.where(values < 0, -size, size)


def ceiling(dtype: Any) -> Array:
    """The value that no other of its type exceeds."""
    return jnp.array(
        jnp.inf if jnp.issubdtype(dtype, jnp.floating) else jnp.iinfo(dtype).max, dtype
    )


def sorts(n: int) -> bool:
    """Whether so many elements are sorted, rather than compared in all pairs."""
    return n > (_SHORT if accelerated() else COUNTING_LIMIT)


def invert(permutation: Array, size: int | None = None) -> Array:
    """The inverse permutation, or its first `size` entries."""
    assert_vectors(permutation)
    rows = indices(len(permutation))
    if sorts(len(rows)):
        return rows.at[permutation].set(rows, unique_indices=True, **IN_RANGE)[:size]
    places, rows = cpu_barrier((narrow(cpu_barrier(permutation)), narrow(rows)))
    return jnp.where(places == rows[:size, None], rows, 0).sum(-1, rows.dtype).astype(jnp.int32)


def _fields(keys: Sequence[Array], group: Array | None) -> list[tuple[Array, int]]:
    """The group and the keys as integers whose bits are in their order, and how many those are."""

    def field(key: Array) -> tuple[Array, int]:
        if key.dtype == bool:
            return key.astype(jnp.int32), 1
        kind = jnp.iinfo((key := sortable(key)).dtype)
        return key ^ kind.min, kind.bits

    first = [] if group is None else [(group, (2 * len(group)).bit_length())]
    return [*first, *map(field, keys)]


def _words(fields: Sequence[tuple[Array, int]], width: int) -> list[Array]:
    """The fields' bits end to end, cut into words of this width. The first may hold fewer."""
    words, word, room = [], jnp.int32(0), (sum(bits for _, bits in fields) - 1) % width + 1
    for value, left in fields:
        while left:
            if not room:
                words.append(word)
                word, room = jnp.int32(0), width
            taken = min(left, room)
            left, room = left - taken, room - taken
            word |= ((value >> left) & (2**taken - 1)).astype(jnp.int32) << room
    return [*words, word]


def _by_words(fields: Sequence[tuple[Array, int]], n: int) -> Array:
    """One sort of as few words as hold the fields and the index."""
    words = _words([*fields, (indices(n), index_bits(n).bit_length())], _WORD)
    return lax.sort(words, num_keys=len(words), is_stable=False)[-1] & index_bits(n)


def _by_digits(fields: Sequence[tuple[Array, int]], n: int) -> Array:
    """A radix sort. A CPU sorts bare words five times as fast as keys with an index beside them."""
    shift = index_bits(n).bit_length()
    digits = jnp.stack(_words(fields, 32 - shift)[::-1])

    def by_digit(rows: Array, digit: Array) -> Array:
        words = (digit.at[rows].get(**IN_RANGE) << shift | indices(n)).astype(jnp.uint32)
        return rows.at[lax.sort(words) & index_bits(n)].get(**IN_RANGE)

    def unless_equal(rows: Array, digit: Array) -> tuple[Array, None]:
        return lax.cond(
            (digit == digit[0]).all(), lambda: rows, lambda: by_digit(rows, digit)
        ), None

    return lax.scan(unless_equal, indices(n), digits)[0]


def _borrow(a: Array, b: Array) -> Array:
    """-1 where `a < b`, for words whose difference fits. AVX-512 compares slower than it shifts."""
    return (a - b) >> _WORD if _AVX512 else -(a < b).astype(jnp.int32)


def positions(*keys: Array, group: Array | None = None) -> Array:
    """Where each element stands in ascending order of the keys; ties go to the lower index.

    `group` is a key ahead of the others. It holds labels from 0 to 2n, and so compares faster.
    """
    assert_vectors(*keys, *([] if group is None else [group]))
    if sorts(len(keys[0])) or not all(map(castable, keys)):
        return invert(order(*keys, group=group))
    borrow: Any = 0  # in a long subtraction of all pairs
    index = indices(n := len(keys[0])), n.bit_length()
    for word in reversed(cpu_barrier(_words([*_fields(keys, group), index], _WORD))):
        borrow = _borrow(word + borrow, word[:, None])
    return -borrow.sum(axis=-1, dtype=jnp.int32)


def order(*keys: Array, group: Array | None = None, size: int | None = None) -> Array:
    """The (first `size`) indices that sort by `group`, then by each key in turn. Stable."""
    n = len(keys[0])
    if not all(map(castable, keys)):
        keys = keys if group is None else (group, *keys)
        return lax.sort([*map(sortable, keys), indices(n)], num_keys=len(keys))[-1][:size]
    if sorts(n):
        return (_by_words if accelerated() else _by_digits)(_fields(keys, group), n)[:size]
    return invert(positions(*keys, group=group), size)


def index_bits(n: int) -> int:
    """The mask of the bits that an index below `n` takes."""
    return (1 << (n - 1).bit_length()) - 1


def indexed(words: Array) -> Array:
    """Integers whose lowest bits give way to their index, so that no two are equal."""
    return words & ~index_bits(len(words)) | indices(len(words))


def rough_merit(tier: Array, value: Array) -> Array:
    """Words that order by a tier from 0 to 2, then by a value's leading bits, then by index.

    Among 1,000 elements, values that agree to three digits count as equal.
    """
    return cpu_barrier(indexed((tier << 29) + (sortable(value.astype(jnp.float32)) >> 3)))


def rough_order(key: Array) -> Array:
    """Like `order`, but by the key's leading bits only: with the index, they sort as one word."""
    assert_vectors(key)
    if not castable(key):
        return order(key)
    ranked = lax.sort(indexed(sortable(key)), is_stable=False)
    return ranked.astype(jnp.int32) & index_bits(len(key))


def greatest(values: Array) -> Array:
    """The maximum of floats along the last axis; as integers, which vectorise."""
    if not castable(values):
        return values.max(axis=-1)

    def flipped(words: Array) -> Array:  # its own inverse
        return words ^ ((words >> (8 * words.dtype.itemsize - 1)) & jnp.iinfo(words.dtype).max)

    words = lax.bitcast_convert_type(values, jnp.dtype(f"int{8 * values.dtype.itemsize}"))
    return lax.bitcast_convert_type(flipped(flipped(words).max(axis=-1)), values.dtype)


def first(flags: Array) -> Array:
    """The index of the first set flag along the last axis; the last index if there is none."""
    n = flags.shape[-1]
    return jnp.min(jnp.where(flags, indices(n), n - 1), axis=-1)


def _before(a: list[Array], b: list[Array]) -> Array:
    before = a[-1] < b[-1]
    for p, q in zip(a[-2::-1], b[-2::-1], strict=True):
        before = (p < q) | ((p == q) & before)
    return before


def _lesser(a: list[Array], b: list[Array]) -> list[Array]:
    before = _before(a, b)
    return [jnp.where(before, p, q) for p, q in zip(a, b, strict=True)]


def argmin(*keys: Array, mask: Array | None = None) -> Array:
    """The index of the lexicographic minimum along the last axis, among the entries in `mask`."""
    best = jnp.ones(keys[0].shape, bool) if mask is None else mask
    n = best.shape[-1]
    if n <= _SHORT or accelerated():  # one reduction, where a pass for each key would not pay
        columns = jnp.broadcast_arrays(*map(sortable, keys), indices(n), best)
        worst = [ceiling(column.dtype) for column in columns[:-1]]
        masked = [jnp.where(best, *pair) for pair in zip(columns[:-1], worst, strict=True)]
        return jnp.minimum(lax.reduce(masked, worst, _lesser, (masked[0].ndim - 1,))[-1], n - 1)
    rows = jnp.where(best, indices(n), n)  # a mask of flags vectorises badly between the passes
    for key in map(sortable, keys):
        least = jnp.where(rows < n, key, jnp.iinfo(key.dtype).max).min(axis=-1, keepdims=True)
        rows = jnp.where(key == least, rows, n)
    return jnp.minimum(rows.min(axis=-1), n - 1)
