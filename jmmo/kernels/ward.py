"""Ward's hierarchical clustering."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import by_column, least, others, squared_distances
from jmmo.kernels.shapes import assert_rows


def ward(points: Array, mask: Array, clusters: ArrayLike) -> Array:
    """Label each live point with a member of its cluster, and every other point with itself.

    A union is never cheaper to join than the cheaper of its parts, so each cluster's least cost can
    only rise. Costs are refreshed lazily, as in `truncate`: a trip of the loop computes one row.
    """
    assert_rows(points, mask)
    n = len(mask)
    Carry = tuple[Array, Array, Array, Array, Array]

    def step(carry: Carry) -> Carry:
        centres, sizes, costs, labels, excess = carry
        i = argmin(costs)
        squared = sum((column - column[i]) ** 2 for column in centres)
        row = squared * sizes * sizes[i] / (sizes + sizes[i])
        row = jnp.where((sizes > 0) & (indices(n) != i), row, jnp.inf)
        j = argmin(row)
        joins = row[j] <= costs[i] * (1 + 1e-5)
        gained, mine, gone = joins * sizes[j], indices(n) == i, joins & (indices(n) == j)
        shift = (centres[:, j] - centres[:, i]) * gained / (sizes[i] + gained)
        return (
            centres + mine * shift[:, None],
            jnp.where(gone, 0, sizes + mine * gained),
            jnp.where(gone, jnp.inf, jnp.where(mine, row[j], costs)),
            jnp.where(joins & (labels == j), i, labels),
            excess - joins,
        )

    points = jnp.where(mask[:, None], points, 0)
    costs = least(jnp.where(mask & others(n), squared_distances(points) / 2, jnp.inf))
    excess = (count(mask) - clusters).astype(jnp.int32)
    start = by_column(points), mask.astype(points.dtype), jnp.where(mask, costs, jnp.inf)
    return lax.while_loop(lambda carry: carry[4] > 0, step, (*start, indices(n), excess))[3]
