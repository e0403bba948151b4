"""Nearest neighbours and niches.

Distance matrices hold non-negative values, with infinity for the pairs to leave out. The
column index replaces the lowest bits of each distance, so that one vectorised integer minimum
finds a row's next neighbour. Among 1,000 columns, float32 distances that agree to four digits may
therefore count as tied; ties go to the lower index.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.forms import accelerated, castable, cpu_barrier
from jmmo.kernels.ordering import count, index_bits, indices
from jmmo.kernels.pairwise import extent
from jmmo.kernels.shapes import assert_pairs, assert_rows
from jmmo.kernels.windows import Window

FEW = 20  # neighbours, up to which a CPU finds them by a pass for each
_SORT_FROM = 9  # neighbours, from which an accelerator sorts instead
_LONG = 1000  # columns, from which passes over whole rows leave the cache
_SHORT = 4  # neighbours, up to which a shortlist is updated in one loop that still vectorises


def _tagged(distances: Array, tags: Array | None = None) -> tuple[Array, Array]:
    """Unsigned keys that order the distances and differ by tag, and the mask of the tags' bits.

    Tags are indices of columns; by default each distance's own.
    """
    kind = jnp.dtype(f"uint{8 * distances.dtype.itemsize}")
    columns = distances.shape[-1]
    mask = jnp.array(index_bits(columns), kind)
    tags = (indices(columns) if tags is None else tags).astype(kind)
    return ((lax.bitcast_convert_type(distances, kind) << 1) & ~mask) | tags, mask


def _untagged(keys: Array) -> Array:
    """The distances in keys whose last axis runs over all points."""
    shift = (keys.shape[-1] - 1).bit_length()
    return lax.bitcast_convert_type(keys >> shift << shift >> 1, f"float{8 * keys.dtype.itemsize}")


def _least_after(keys: Array, last: Array) -> Array:
    """Each row's least key above its `last`: the others wrap round to huge values."""
    return (keys + ~last[:, None]).min(axis=-1) - ~last


def _least_keys(keys: Array, tag: Array, k: int) -> Array:
    """Each row's `k` least keys, by a pass for each."""

    def passes(keys: Array) -> Array:
        def step(last: Array, _: None) -> tuple[Array, Array]:
            return (found := _least_after(keys, last)), found

        start = ~jnp.zeros(len(keys), keys.dtype)
        return lax.scan(step, start, length=k, unroll=accelerated())[1].T

    (n, columns), depth = keys.shape, min(math.isqrt(keys.shape[1] // k), 16)
    if columns < _LONG or depth < 4:
        return passes(keys)
    # Fold a long row into short stacks. Its least keys are in the stacks with the least minima.
    padded = jnp.pad(keys, ((0, 0), (0, -columns % depth)), constant_values=~(tag & 0))
    stacks = cpu_barrier(padded).reshape(n, depth, -(-columns // depth))
    best = ((passes(cpu_barrier(stacks.min(axis=1))) & tag) % stacks.shape[2]).astype(jnp.int32)
    chosen = jnp.take_along_axis(stacks, cpu_barrier(best)[:, None], 2, mode="promise_in_bounds")
    return passes(cpu_barrier(chosen.reshape(n, depth * k)))


def nearest(distances: Array, k: int) -> Array:
    """The columns of each row's `k` least distances, nearest first."""
    assert_rows(distances)
    if not castable(distances):
        return lax.top_k(-distances, k)[1].astype(jnp.int32)
    keys, tag = _tagged(distances)
    if k == 1:  # fuses with whatever makes the distances
        found = keys.min(axis=-1, keepdims=True)
    elif accelerated() and k >= _SORT_FROM:
        found = lax.sort(keys, is_stable=False)[:, :k]
    else:
        found = _least_keys(keys, tag, k)
    return (found & tag).astype(jnp.int32)


def nearest_total(squared: Array, k: int) -> Array:
    """Each row's sum of its `k` least distances, or of as many as are finite."""
    assert_rows(squared)
    if k <= FEW:
        least = jnp.take_along_axis(squared, nearest(squared, k), axis=1)
    elif accelerated():
        least = jnp.sort(squared, axis=-1)[:, :k]
    else:  # find the k-th least by bisection on its bits, all but the last few
        words = cpu_barrier(lax.bitcast_convert_type(squared.astype(jnp.float32), jnp.int32))

        def refine(bit: Array, kth: Array) -> Array:
            trial = kth | jnp.int32(2**30) >> bit.astype(jnp.int32)
            return jnp.where(count(words < trial[:, None]) < k, trial, kth)

        kth = lax.fori_loop(0, 22, refine, jnp.zeros(len(words), jnp.int32))
        below, edge = words < kth[:, None], jnp.sqrt(lax.bitcast_convert_type(kth, jnp.float32))
        rest = jnp.where(edge < jnp.inf, edge, 0) * (k - count(below))
        return jnp.where(below, jnp.sqrt(squared), 0).sum(axis=-1) + rest
    return jnp.where(least < jnp.inf, jnp.sqrt(least), 0).sum(axis=-1)


def nearest_sums(squared: Array) -> tuple[Array, Array, Array]:
    """With d₁ <= d₂ <= ... a row's finite distances: their number, Σ dⱼ and Σ j dⱼ."""
    assert_pairs(squared)
    found = count(squared < jnp.inf)

    def by_minima(squared: Array) -> tuple[Array, Array]:
        keys = _tagged(squared)[0]

        def step(j: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            last, plain, weighted = carry
            key = _least_after(keys, last)
            d = jnp.where(j < found, jnp.sqrt(_untagged(key)), 0)
            return key, plain + d, weighted + (j + 1) * d

        zeros = jnp.zeros(len(keys), squared.dtype)
        return lax.fori_loop(0, found.max(), step, (~zeros.astype(keys.dtype), zeros, zeros))[1:]

    def by_sorting(squared: Array) -> tuple[Array, Array]:
        d = jnp.sqrt(jnp.sort(squared, axis=-1))
        d = jnp.where(d < jnp.inf, d, 0)
        return d.sum(axis=-1), (d * (indices(len(d)) + 1)).sum(axis=-1)

    plain, weighted = by_sorting(squared) if accelerated() else by_minima(squared)
    return found, plain, weighted


def _inserted(ranked: Array, keys: Array) -> Array:
    """The least of both, column by column, in as many rows as the ascending `ranked` has."""
    least = list(ranked)
    for key in keys:
        for i, held in enumerate(least):
            least[i], key = jnp.minimum(held, key), jnp.maximum(held, key)
    return jnp.stack(least)


def _merged(ranked: Array, keys: Array) -> Array:
    """`_inserted` for long lists: the new keys, all different, are sorted first."""

    def step(floor: Array, _: None) -> tuple[Array, Array]:
        found = cpu_barrier((keys - floor).min(axis=0) + floor)
        return found + 1, found

    k, m = len(ranked), min(len(ranked), len(keys))
    new = lax.scan(step, jnp.zeros_like(keys[0]), length=m)[1]
    # Entry i takes j + 1 new keys and i - j old ones, for the j whose largest is least.
    zeros = jnp.zeros_like(ranked[:m])
    old = cpu_barrier(jnp.concatenate([~zeros[1:], zeros[:1], ranked]))
    options = (jnp.maximum(key, old[m - 1 - j :][:k]) for j, key in enumerate(new))
    return functools.reduce(jnp.minimum, options, ranked)


class Shortlist(NamedTuple):
    """Every point's `k` nearest others within a set that grows a few members at a time."""

    keys: Array  # (k, n), squared distances; tagged if they are `castable`

    @classmethod
    def empty(cls, x: Array, k: int) -> "Shortlist":
        far = jnp.full((k, len(x)), jnp.inf, x.dtype)
        return cls(_tagged(far, indices(k)[:, None])[0] if castable(far) else far)

    def add(self, squared: Array, window: Window, joining: Array) -> "Shortlist":
        """Let a window's `joining` points into the set, none of which may be in it already.

        `squared` holds the distances from the window's points to all.
        """
        rows, everyone = cpu_barrier((window.rows, indices(squared.shape[1])))
        counts = joining[:, None] & (rows[:, None] != everyone)
        squared = jnp.where(counts, squared, jnp.inf)
        if not castable(squared):
            return Shortlist(jnp.sort(jnp.vstack([self.keys, squared]), axis=0)[: len(self.keys)])
        keys = cpu_barrier(_tagged(squared, rows[:, None])[0])
        return Shortlist((_inserted if len(self.keys) <= _SHORT else _merged)(self.keys, keys))

    @property
    def distances(self) -> Array:
        """Shape `(k, n)`, nearest first; 0 where the set has too few members."""
        squared = _untagged(self.keys) if castable(self.keys) else self.keys
        return jnp.sqrt(jnp.where(squared < jnp.inf, squared, 0))


def niche_radius(x: Array, mask: Array, factor: ArrayLike) -> Array:
    """`factor` times the geometric mean of the columns' ranges over the valid rows."""
    return jnp.exp(jnp.log(extent(x, mask)[1]).mean()) * factor
