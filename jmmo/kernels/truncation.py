"""Thinning a set one point at a time."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import divide, least, others
from jmmo.kernels.shapes import assert_pairs


def delete_least(
    score: Callable[[Array, Array], Array], floors: Array, mask: Array, size: ArrayLike
) -> Array:
    """Delete the point i with the least `score(i, mask)` until `size` are left; of ties, the first.

    A deletion must only raise the other scores, and none may start below its entry in `floors`.
    They are then refreshed lazily: the least one is recomputed, and its point goes only if it is
    still the least.
    """
    rows = cpu_barrier(indices(len(mask)))

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mask, scores, excess = carry
        i = cpu_barrier(argmin(scores, mask=mask))
        fresh = cpu_barrier(score(i, mask))
        outdone = mask & (rows != i) & ((scores < fresh) | ((scores == fresh) & (rows < i)))
        stays = cpu_barrier(count(outdone)) > 0
        return mask & ((rows != i) | stays), jnp.where(rows == i, fresh, scores), excess - ~stays

    excess = (count(mask) - size).astype(jnp.int32)
    return lax.while_loop(lambda carry: carry[2] > 0, step, (mask, floors, excess))[0]


def truncate(distances: Array, mask: Array, size: ArrayLike, k: int = 1) -> Array:
    """Delete the point with the least summed distance to its `k` nearest until `size` are left.

    Ties delete the lower index. Each trip of the loop reads one row of the matrix.
    """
    assert_pairs(distances, mask)
    distances, rows = cpu_barrier((distances, indices(len(mask))))

    def score(i: Array, mask: Array) -> Array:
        return _room(distances[i], mask, rows != i, k)[0]

    return delete_least(score, _room(distances, mask, others(len(mask)), k)[0], mask, size)


def truncate_jointly(distances: Array, mask: Array, size: ArrayLike, k: int = 1) -> Array:
    """`truncate` in a stack of spaces: a score is the sum of each space's, over the largest there.

    The largest grows, so a score may fall. All that a deletion touches are therefore refreshed
    before the next, one on each trip of the loop.
    """
    assert_pairs(distances[0], mask)
    Carry = tuple[Array, Array, Array, Array]

    def step(carry: Carry) -> Carry:
        mask, stale, room, reach = carry
        scores = divide(room, jnp.where(mask, room, 0).max(axis=-1, keepdims=True)).sum(axis=0)
        i = argmin(~stale, scores, mask=mask)
        chosen, deleting = indices(len(mask)) == i, ~stale[i]
        fresh = _room(distances[:, i], mask, ~chosen, k)
        stale = ~chosen & (stale | (deleting & mask & (distances[:, i] <= reach).any(axis=0)))
        room, reach = (
            jnp.where(chosen, new[:, None], old)
            for new, old in zip(fresh, (room, reach), strict=True)
        )
        return mask & ~(chosen & deleting), stale, room, reach

    start = mask, jnp.zeros_like(mask), *_room(distances, mask, others(len(mask)), k)
    return lax.while_loop(lambda carry: count(carry[0]) > size, step, start)[0]


def _room(rows: Array, mask: Array, other: Array, k: int) -> tuple[Array, Array]:
    """The sum of each row's `k` least entries in the mask, and the largest of those."""
    absent = cpu_barrier(jnp.where(mask, 0, jnp.inf).astype(rows.dtype))  # adding beats selecting
    rows = jnp.where(other, rows + absent, jnp.inf)
    total = last = least(rows)
    for taken in range(1, k):
        repeated = count(rows <= last[..., None]) > taken
        last = jnp.where(repeated, last, least(jnp.where(rows > last[..., None], rows, jnp.inf)))
        total += last
    return total, last
