"""Survival that deletes the most crowded member one at a time, as GDE3 does."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import argmin, count, indices, invert, positions
from jmmo.kernels.pairwise import by_column, normalise
from jmmo.kernels.shapes import assert_rows


def prune(f: Array, mask: Array, size: ArrayLike) -> Array:
    """Delete the row with the least crowding distance, and measure anew, until `size` are left.

    Ties delete the lower index. Each row is linked to its two neighbours along each objective, so
    a deletion only hands its links on, and nothing is sorted twice.
    """
    assert_rows(f, mask)
    n, step = len(f), jnp.array([[-1], [1]], jnp.int32)

    def link(column: Array) -> tuple[Array, Array]:
        at = positions(~mask, column)
        inside = (at + step >= 0) & (at + step < count(mask))
        rows = invert(at)[jnp.clip(at + step, 0, n - 1)]
        return jnp.where(inside, rows, n), jnp.where(inside, column[rows] * step, jnp.inf)

    def delete(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mask, links, reach = carry
        i = argmin(sum(reach[1:], reach[0]), mask=mask)
        its_links, its_reach = cpu_barrier((links[:, i, None], reach[:, i, None]))
        reach = jnp.where(links == i, its_reach, reach)
        return mask & (indices(n) != i), jnp.where(links == i, its_links, links), reach

    links, reach = (a.reshape(-1, n) for a in jax.vmap(link)(by_column(normalise(f, mask))))
    return lax.fori_loop(0, count(mask) - size, delete, (mask, links, reach))[0]
