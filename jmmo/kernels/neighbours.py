"""Nearest neighbours and niches.

Distance matrices hold non-negative values, with infinity for the pairs to leave out. The
column index replaces the lowest bits of each distance, so that one vectorised integer minimum
finds a row's next neighbour. Among 1,000 columns, float32 distances that agree to four digits may
therefore count as tied; ties go to the lower index.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.forms import accelerated, castable, stored
from jmmo.kernels.ordering import count, indices
from jmmo.kernels.pairwise import extent, squared_distances
from jmmo.kernels.reductions import at_once, few_smallest
from jmmo.kernels.shapes import assert_pairs, assert_rows
from jmmo.kernels.windows import Window

FEW = 20  # neighbours that an accelerator finds in one pass; for more it sorts


def _tagged(distances: Array, tags: Array | None = None) -> tuple[Array, Array]:
    """Unsigned keys that order the distances and differ by tag, and the mask of the tags' bits.

    Tags are indices of columns; by default each distance's own.
    """
    kind = jnp.dtype(f"uint{8 * distances.dtype.itemsize}")
    columns = distances.shape[-1]
    mask = jnp.array((1 << (columns - 1).bit_length()) - 1, kind)
    tags = (indices(columns) if tags is None else tags).astype(kind)
    return ((lax.bitcast_convert_type(distances, kind) << 1) & ~mask) | tags, mask


def _untagged(keys: Array) -> Array:
    """The distances in keys whose last axis runs over all points."""
    shift = (keys.shape[-1] - 1).bit_length()
    return lax.bitcast_convert_type(keys >> shift << shift >> 1, f"float{8 * keys.dtype.itemsize}")


def _least_from(keys: Array, floor: Array) -> Array:
    """Each row's least key that is at least `floor`: smaller ones wrap round to huge values."""
    return (keys - floor[:, None]).min(axis=-1) + floor


def nearest(distances: Array, k: int) -> Array:
    """The columns of each row's `k` least distances, nearest first."""
    assert_rows(distances)
    if not castable(distances):
        return lax.top_k(-distances, k)[1].astype(jnp.int32)
    keys, tag = _tagged(distances)

    def step(floor: Array, _: None) -> tuple[Array, Array]:
        found = _least_from(keys, floor)
        return found + 1, found

    if k == 1:  # fuses with whatever makes the distances
        found = keys.min(axis=-1, keepdims=True)
    elif not accelerated():
        found = lax.scan(step, jnp.zeros(len(keys), keys.dtype), length=k)[1]
        return (found & tag).astype(jnp.int32).T
    elif k <= FEW:
        found = jnp.stack(at_once(few_smallest(keys, k)), axis=-1)
    else:
        found = lax.sort(keys, is_stable=False)[:, :k]
    return (found & tag).astype(jnp.int32)


def nearest_total(squared: Array, k: int) -> Array:
    """Each row's sum of its `k` least distances, or of as many as are finite."""
    assert_rows(squared)
    if k <= FEW:
        least = jnp.take_along_axis(squared, nearest(squared, k), axis=1)
    elif accelerated():
        least = jnp.sort(squared, axis=-1)[:, :k]
    else:  # find the k-th least by bisection on its bits, all but the last few
        words = stored(lax.bitcast_convert_type(squared.astype(jnp.float32), jnp.int32))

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
            floor, plain, weighted = carry
            key = _least_from(keys, floor)
            d = jnp.where(j < found, jnp.sqrt(_untagged(key)), 0)
            return key + 1, plain + d, weighted + (j + 1) * d

        zeros = jnp.zeros(len(keys), squared.dtype)
        return lax.fori_loop(0, found.max(), step, (zeros.astype(keys.dtype), zeros, zeros))[1:]

    def by_sorting(squared: Array) -> tuple[Array, Array]:
        d = jnp.sqrt(jnp.sort(squared, axis=-1))
        d = jnp.where(d < jnp.inf, d, 0)
        return d.sum(axis=-1), (d * (indices(len(d)) + 1)).sum(axis=-1)

    plain, weighted = by_sorting(squared) if accelerated() else by_minima(squared)
    return found, plain, weighted


class Shortlist(NamedTuple):
    """Every point's `k` nearest others within a set that grows a few members at a time."""

    keys: Array  # (k, n), tagged squared distances

    @classmethod
    def empty(cls, x: Array, k: int) -> "Shortlist":
        return cls(_tagged(jnp.full((k, len(x)), jnp.inf, x.dtype), indices(k)[:, None])[0])

    def add(self, columns: Array, window: Window, joining: Array) -> "Shortlist":
        """Let a window's `joining` points into the set, none of which may be in it already.

        `columns` holds all points, variables first.
        """
        rows = window.rows
        counts = joining[:, None] & (rows[:, None] != indices(columns.shape[1]))
        squared = jnp.where(counts, squared_distances(window.of(columns).T, columns.T), jnp.inf)
        keys, mask = _tagged(squared, rows[:, None])
        keys, most, k = stored(keys), ~(mask & 0), len(self.keys)

        def step(floor: Array, _: None) -> tuple[Array, Array]:
            found = jnp.minimum((keys - floor).min(axis=0), most - floor)  # saturating
            found = functools.reduce(jnp.minimum, self.keys - floor, found) + floor
            found = stored(found)
            return jnp.minimum(found, most - 1) + 1, found

        return Shortlist(lax.scan(step, jnp.zeros_like(keys[0]), length=k, unroll=k <= 6)[1])

    @property
    def distances(self) -> Array:
        """Shape `(k, n)`, nearest first; 0 where the set has too few members."""
        squared = _untagged(self.keys)
        return jnp.sqrt(jnp.where(squared < jnp.inf, squared, 0))


def niche_radius(x: Array, valid: Array, factor: ArrayLike) -> Array:
    """`factor` times the geometric mean of the columns' ranges over the valid rows."""
    return jnp.exp(jnp.log(extent(x, valid)[1]).mean()) * factor
