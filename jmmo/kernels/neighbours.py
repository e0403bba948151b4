"""Nearest neighbours and niches.

Distance matrices hold non-negative values, with infinity for the pairs to leave out. On a CPU the
column index replaces the lowest bits of each distance, so that one vectorised integer minimum
finds a row's next neighbour. Among 1,000 columns, float32 distances that agree to four digits may
therefore count as tied; ties go to the lower index.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.ordering import count, indices
from jmmo.kernels.pairwise import extent


def _tagged(distances: Array) -> tuple[Array, Array]:
    """Unsigned keys that order each row and differ within it, and the mask of their index bits."""
    kind = jnp.dtype(f"uint{8 * distances.dtype.itemsize}")
    columns = distances.shape[-1]
    tag = jnp.array((1 << (columns - 1).bit_length()) - 1, kind)
    return ((lax.bitcast_convert_type(distances, kind) << 1) & ~tag) | lax.iota(kind, columns), tag


def _least_from(keys: Array, floor: Array) -> Array:
    """Each row's least key that is at least `floor`: smaller ones wrap round to huge values."""
    return (keys - floor[:, None]).min(axis=-1) + floor


def nearest(distances: Array, k: int) -> Array:
    """The columns of each row's `k` least distances, nearest first."""

    def by_minima(distances: Array) -> Array:
        keys, tag = _tagged(distances)

        def step(floor: Array, _: None) -> tuple[Array, Array]:
            found = _least_from(keys, floor)
            return found + 1, found

        found = lax.scan(step, jnp.zeros(len(keys), keys.dtype), length=k)[1]
        return (found & tag).astype(jnp.int32).T

    return lax.platform_dependent(
        distances, cpu=by_minima, default=lambda d: lax.top_k(-d, k)[1].astype(jnp.int32)
    )


def nearest_sums(squared: Array, k: int | None = None) -> tuple[Array, Array, Array]:
    """With d₁ <= d₂ <= ... a row's finite distances, at most `k`: their number, Σ dⱼ and Σ j dⱼ."""
    limit = squared.shape[-1] if k is None else min(k, squared.shape[-1])
    found = jnp.minimum(count(squared < jnp.inf), limit)

    def by_minima(squared: Array) -> tuple[Array, Array]:
        keys, tag = _tagged(squared)

        def step(j: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            floor, plain, weighted = carry
            key = _least_from(keys, floor)
            d = jnp.sqrt(lax.bitcast_convert_type((key & ~tag) >> 1, squared.dtype))
            d = jnp.where(j < found, d, 0)
            return key + 1, plain + d, weighted + (j + 1) * d

        zeros = jnp.zeros(len(keys), squared.dtype)
        return lax.fori_loop(0, found.max(), step, (zeros.astype(keys.dtype), zeros, zeros))[1:]

    def by_sorting(squared: Array) -> tuple[Array, Array]:
        d = jnp.sqrt(-lax.top_k(-squared, limit)[0])
        d = jnp.where(d < jnp.inf, d, 0)
        return d.sum(axis=-1), (d * (indices(limit) + 1)).sum(axis=-1)

    return found, *lax.platform_dependent(squared, cpu=by_minima, default=by_sorting)


def niche_radius(x: Array, valid: Array, factor: ArrayLike) -> Array:
    """`factor` times the geometric mean of the columns' ranges over the valid rows."""
    return factor * jnp.exp(jnp.log(extent(x, valid)[1]).mean())
