"""Thinning a set one point at a time."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import divide, least, others
from jmmo.kernels.shapes import assert_pairs


def delete_least(
    score: Callable[[Array, Array], Array], floors: Array, mask: Array, size: ArrayLike
) -> Array:
    """Delete the point i with the least `score(i, mask)` until `size` are left; of ties, the first.

    A deletion must only raise the other scores, and none may start below its entry in `floors`.
    They are then refreshed lazily: the least one is recomputed, and its point goes only if the
    score still holds.
    """

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mask, scores, excess = carry
        i = argmin(scores, mask=mask)
        fresh = score(i, mask)
        stale = fresh > scores[i]
        return mask.at[i].set(stale), scores.at[i].set(fresh), excess - ~stale

    excess = (count(mask) - size).astype(jnp.int32)
    return lax.while_loop(lambda carry: carry[2] > 0, step, (mask, floors, excess))[0]


def truncate(distances: Array, mask: Array, size: ArrayLike, k: int = 1) -> Array:
    """Delete the point with the least summed distance to its `k` nearest until `size` are left.

    Ties delete the lower index. Each trip of the loop reads one row of the matrix.
    """
    assert_pairs(distances, mask)
    distances = jnp.where(others(len(mask)), distances, jnp.inf)

    def score(i: Array, mask: Array) -> Array:
        return _room(jnp.where(mask, distances[i], jnp.inf), k)[0]

    return delete_least(score, _room(jnp.where(mask, distances, jnp.inf), k)[0], mask, size)


def truncate_jointly(distances: Array, mask: Array, size: ArrayLike, k: int = 1) -> Array:
    """`truncate` in a stack of spaces: a score is the sum of each space's, over the largest there.

    The largest grows, so a score may fall. All that a deletion touches are therefore refreshed
    before the next, one on each trip of the loop.
    """
    assert_pairs(distances[0], mask)
    distances = jnp.where(others(len(mask)), distances, jnp.inf)
    Carry = tuple[Array, Array, Array, Array]

    def step(carry: Carry) -> Carry:
        mask, stale, room, reach = carry
        scores = divide(room, jnp.where(mask, room, 0).max(axis=-1, keepdims=True)).sum(axis=0)
        i = argmin(~stale, scores, mask=mask)
        chosen, deleting = indices(len(mask)) == i, ~stale[i]
        fresh = _room(jnp.where(mask, distances[:, i], jnp.inf), k)
        stale = ~chosen & (stale | (deleting & mask & (distances[:, i] <= reach).any(axis=0)))
        room, reach = (
            jnp.where(chosen, new[:, None], old)
            for new, old in zip(fresh, (room, reach), strict=True)
        )
        return mask & ~(chosen & deleting), stale, room, reach

    start = mask, jnp.zeros_like(mask), *_room(jnp.where(mask, distances, jnp.inf), k)
    return lax.while_loop(lambda carry: count(carry[0]) > size, step, start)[0]


def _room(rows: Array, k: int) -> tuple[Array, Array]:
    """The sum of each row's `k` least entries, and the largest of those."""
    total = last = least(rows)
    for _ in range(k - 1):
        rows = jnp.where(indices(rows.shape[-1]) == argmin(rows)[..., None], jnp.inf, rows)
        total += (last := least(rows))
    return total, last
