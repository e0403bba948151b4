"""Choosing a few points that cover many."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.neighbours import nearest
from jmmo.kernels.ordering import argmin, count, index_bits, indices, order, rough_merit
from jmmo.kernels.pairwise import divide, least, squared_distances
from jmmo.kernels.shapes import assert_pairs, assert_rows

_ROUNDS = 10
_MOVING = 0.4  # the share of the chosen that move in a round; neighbours must seldom move at once
_LEAPING = 0.03  # the share that may go anywhere


def _bids(
    points: Array, distances: Array, mask: Array, chosen: Array, own: Array | None, moving: Array
) -> tuple[Array, ...]:
    """The share that moves would add to the summed distance from those in `mask` to the chosen.

    Returns each row's nearest of the chosen; the cost of adding the row, in place of its `own` (by
    default that one) if that is `moving`; and the cost of dropping each of the chosen.
    """
    two = cpu_barrier(nearest(squared_distances(points, points[chosen]), 2).T)
    near, gaps = two[0], jnp.linalg.norm(points[chosen[two]] - points, axis=-1)
    first, second = cpu_barrier(mask * gaps)
    own = near if own is None else own
    others = jnp.where(near == cpu_barrier(jnp.where(moving[own], own, -1))[:, None], second, first)
    add = (jnp.where(distances < others, distances, others) - first).sum(axis=-1)
    drop = jnp.where(near == indices(len(chosen))[:, None], second - first, 0).sum(axis=-1)
    return near, *(divide(cost, first.sum()) for cost in (add, drop))


def representatives(
    key: Array, spaces: Sequence[Array], regard: ArrayLike, mask: Array, preferred: Array, n: int
) -> Array:
    """`n` rows that leave those in `mask` near one of them in each of two spaces: k-medoids.

    It starts from the first `n`. Each round, some give way to the best row of their cell, a
    `preferred` one if there is any, and the least useful leap to where they are most wanted.
    The second space counts `regard` times the first. Other rows fill up if `mask` has too few.
    """
    for points in spaces:
        assert_rows(points, mask, preferred)
    x, f = (jnp.where(mask[:, None], points, 0) for points in spaces)
    between_x, between_f = (jnp.sqrt(squared_distances(points)) for points in (x, f))

    def improve(chosen: Array, moving: Array) -> tuple[Array, None]:
        own, *in_x = _bids(x, between_x, mask, chosen, None, moving)
        _, *in_f = _bids(f, between_f, mask, chosen, own, moving)
        cost, drop = cpu_barrier([a + regard * b for a, b in zip(in_x, in_f, strict=True)])
        merit = rough_merit(jnp.where(mask, 1 - preferred.astype(jnp.int32), 2), cost)
        best = jnp.where(own == indices(n)[:, None], merit, merit.max()).min(axis=-1)
        best = cpu_barrier(best & index_bits(len(own)))
        usable, few = mask[best] & (own[best] == indices(n)), max(1, int(_LEAPING * n))
        gain = jnp.where(usable & ~moving, -cost[best], 0)
        to, leapers = order(-gain, size=few), order(drop, size=few)
        chosen = jnp.where(usable & moving, best, chosen)
        leaps = gain[to] > drop[leapers]
        return chosen.at[leapers].set(jnp.where(leaps, best[to], chosen[leapers])), None

    first = order(~mask, size=n)
    chosen = lax.scan(improve, first, random.bernoulli(key, _MOVING, (_ROUNDS, n)))[0]
    return jnp.where(count(mask) > n, chosen, first)


def spread_out(distances: Array, mask: Array, seeds: Array, size: ArrayLike) -> Array:
    """A mask of at most `size` of those: the `seeds`, then each the farthest from those before.

    Should there be too many seeds, those with the lowest indices stay.
    """
    assert_pairs(distances, mask, seeds)
    seeds &= mask
    seeds &= jnp.cumsum(seeds) <= size

    def pick(_: Array, gap: Array) -> Array:
        row = argmin(-gap)
        return jnp.where(indices(len(gap)) == row, -1, jnp.minimum(gap, distances[row]))

    gap = jnp.where(mask & ~seeds, least(jnp.where(seeds, distances, jnp.inf)), -1)
    crowded = count(mask) > size
    gap = lax.fori_loop(0, jnp.where(crowded, size - count(seeds), 0), pick, gap)
    return mask & ((gap < 0) | ~crowded)
