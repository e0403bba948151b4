"""Small convex quadratic programs: the dual of a step of sequential quadratic programming."""

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.forms import shared_while
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import divide

_RIDGE = 16  # roundings added to the diagonal, as rows may depend on each other
_CHANGES = 3  # of the active set for each row, at most; a warm start needs one or two in all


def solve(matrix: Array, sides: Array) -> Array:
    """`inv(matrix) @ sides` for a positive definite matrix, by Gauss and Jordan."""
    n = len(matrix)

    def eliminate(j: Array, rows: Array) -> Array:
        lead = divide(rows[j], rows[j, j])
        return jnp.where(indices(n)[:, None] == j, lead, rows - rows[:, j, None] * lead)

    return lax.fori_loop(0, n, eliminate, jnp.hstack([matrix, sides]), unroll=n <= 4)[:, n:]


def bounded_minimum(
    curvature: Array, slope: Array, start: Array, lower: Array, upper: Array, n_summed: int
) -> Array:
    """The z within bounds that minimises `slope @ d + d @ curvature @ d / 2` for d = z - start.

    The first `n_summed` entries keep their sum. This is an active-set method (Nocedal and Wright,
    Numerical Optimization, section 16.5) that begins with the bounds that `start` touches.
    """
    n, eps = len(start), jnp.finfo(start.dtype).eps
    summed, diagonal = indices(n) < n_summed, curvature.diagonal()
    diagonal = jnp.where(summed, diagonal[:n_summed].max(), diagonal)
    unit = jnp.sqrt(divide(jnp.ones(()), diagonal, 1))
    scaled = curvature * unit * unit[:, None] + _RIDGE * eps * jnp.eye(n, dtype=start.dtype)

    def change(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        z, slope, free, left = carry
        matrix = jnp.where(free & free[:, None], scaled, jnp.eye(n, dtype=z.dtype))
        shares = divide((free & summed).astype(z.dtype), count(free & summed).astype(z.dtype))
        slope -= summed * (shares * slope).sum()
        downhill, across = solve(
            matrix, free[:, None] * jnp.column_stack([-slope * unit, summed])
        ).T
        price = divide(downhill.sum(where=summed), across.sum(where=summed))
        move = downhill - price * across
        move -= shares * move.sum(where=summed)  # which rounding has left over
        step = move * unit

        room = divide(jnp.where(step > 0, upper - z, z - lower), abs(step), jnp.inf)
        blocked, first = room.min() < 1, indices(n) == argmin(room)
        share = jnp.minimum(room.min(), 1)
        moved = jnp.where(blocked & first, jnp.where(step > 0, upper, lower), z + share * step)
        moved = jnp.clip(moved, lower, upper)
        slope += share * (scaled * move).sum(axis=-1) / unit

        pull = (slope * unit + price * summed) * jnp.where(moved > lower, 1, -1)
        pull = jnp.where(free | (lower == upper), 0, pull)
        released = (indices(n) == argmin(-pull)) & (pull > 0)
        free, more = jnp.where(blocked, free & ~first, free | released), blocked | released.any()
        return jnp.where(left > 0, moved, z), slope, free, more * jnp.maximum(left - 1, 0)

    free = (start > lower) & (start < upper)
    carry: tuple[Array, ...] = start, slope, free, jnp.int32(_CHANGES * n)
    return shared_while(lambda carry: carry[-1] > 0, change, carry)[0]
