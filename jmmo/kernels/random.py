"""Random numbers from a counter hash.

`jax.random` does not fuse on a CPU, and costs more than the rest of a generation at 500 variables.
Here element i of a draw is a keyed 32-bit hash of i, so it fuses into whatever uses it. The mixing
constants are those of `triple32` from C. Wellons's hash prospector. Keys are two uint32 words, and
`jax.random` accepts them too.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.forms import cpu_barrier, per_row

Shape = tuple[int, ...]

_KEY_STREAM = np.array([0x9E3779B9, 0x7F4A7C15], np.uint32)  # keeps new keys apart from draws


def scramble(key: Array, counter: Array) -> Array:
    """The keyed hash of uint32 words; a bijection for each key."""
    x = counter + key[0]
    x = (x ^ (x >> 17)) * np.uint32(0xED5AD4BB)
    x = (x ^ (x >> 11) ^ key[1]) * np.uint32(0xAC4C1B51)
    x = (x ^ (x >> 15)) * np.uint32(0x31848BAB)
    return x ^ (x >> 14)


def bits(key: Array, shape: Shape) -> Array:
    """Uniform uint32 words. A longer first axis only adds rows."""
    return scramble(key, lax.iota(jnp.uint32, math.prod(shape)).reshape(shape))


def split(key: Array, count: int = 2) -> Array:
    """`count` independent keys."""
    return cpu_barrier(bits(key ^ _KEY_STREAM, (count, 2)))


def fold_in(key: Array, step: ArrayLike) -> Array:
    """The key of a numbered step: row `step` of an endless `split`."""
    counter = 2 * jnp.asarray(step).astype(jnp.uint32) + lax.iota(jnp.uint32, 2)
    return cpu_barrier(scramble(key ^ _KEY_STREAM, counter))


def to_unit(words: Array) -> Array:
    """Floats strictly inside (0, 1). The lowest 8 bits of each word stay free for coin flips."""
    dtype = jnp.result_type(float)
    kept = 23 if dtype == jnp.float32 else 24
    return ((words >> (32 - kept)).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-kept


def uniform(key: Array, shape: Shape = ()) -> Array:
    """Uniform floats strictly inside (0, 1)."""
    coarse = to_unit(bits(key, shape))
    if coarse.dtype == jnp.float32:
        return coarse
    return coarse + (to_unit(bits(~key, shape)) - 0.5) * 2.0**-24


def normal(key: Array, shape: Shape = ()) -> Array:
    """Standard normal floats."""
    return math.sqrt(2) * jax.scipy.special.erfinv(2 * uniform(key, shape) - 1)


def bernoulli(key: Array, chance: ArrayLike, shape: Shape = ()) -> Array:
    """Flags, each true with the given chance."""
    return to_unit(bits(key, shape)) < chance


def bernoulli_matrix(key: Array, chance: ArrayLike, n: int, width: int) -> Array:
    """`bernoulli` for long rows, at a fifth of the cost: one hash for a column, and two for a row.

    Each row puts the columns' words through an affine bijection of its own. So the flags within a
    row are independent, as are those within a column.
    """
    words = per_row(bits(key, (2 * n + width,)), width)
    offsets, factors, columns = words[:n, None], words[n : 2 * n, None] | 1, words[2 * n :]
    limit = per_row(jnp.round(jnp.asarray(chance) * 2.0**30).astype(jnp.int32), width)
    return ((offsets + factors * columns) >> 2).astype(jnp.int32) < limit


def integers(key: Array, size: ArrayLike, shape: Shape = ()) -> Array:
    """Uniform int32 in `[0, size)`. `size` may be traced, and differ by element; 0 counts as 1."""
    size = jnp.maximum(size, 1).astype(jnp.uint32)
    return lax.rem(bits(key, shape), jnp.broadcast_to(size, shape)).astype(jnp.int32)
