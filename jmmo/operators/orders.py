"""Variation of permutations. A row holds each item's place, so that no move needs a gather."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels import random
from jmmo.kernels.ordering import indices
from jmmo.kernels.shapes import assert_alike
from jmmo.kernels.space import inverse, of_places

_LONGEST_BLOCK = 3  # items that move together, as in Or-opt


def places(points: Array) -> Array:
    """Each item's place, for points that are `Space.settled`."""
    return (points * points.shape[-1]).astype(jnp.int32)


def reverse(at: Array, first: Array, last: Array) -> Array:
    """Reverse the items from one place to another, which changes only two neighbourships."""
    return jnp.where((first <= at) & (at <= last), first + last - at, at)


def rotate(at: Array, first: Array, last: Array, by: ArrayLike) -> Array:
    """Shift the items from one place to another, and bring those that drop out to the front."""
    return jnp.where(
        (first <= at) & (at <= last), first + (at - first + by) % (last - first + 1), at
    )


def swap(at: Array, first: Array, last: Array) -> Array:
    """Exchange two items."""
    return jnp.where((at == first) | (at == last), first + last - at, at)


def order_crossover(at: Array, mate: Array, first: Array, last: Array) -> Array:
    """Keep the items from one place to another, and put the others in the mate's order."""
    assert_alike(at, mate)
    kept = (first <= at) & (at <= last)
    rank = inverse(inverse(jnp.where(kept, at.shape[-1], mate))).astype(at.dtype)
    return jnp.where(kept, at, jnp.where(rank < first, rank, rank + last - first + 1))


def moves(key: Array, at: Array, mate: Array) -> list[Array]:
    """Six children of each row: three by chance alone, and three that learn from a mate.

    They come from a reversal, a block moved and a swap; and from a reversal or a single item moved
    that makes two of the mate's neighbours neighbours, and `order_crossover`.
    """
    (rows, n), keys = at.shape, random.split(key, 5)
    one = random.integers(keys[0], n, (rows, 1))
    other = (one + 1 + random.integers(keys[1], n - 1, (rows, 1))) % n
    first, last = jnp.minimum(one, other), jnp.maximum(one, other)
    block = 1 + random.integers(keys[2], jnp.minimum(last - first, _LONGEST_BLOCK), (rows, 1))
    here, there = _new_neighbours(keys[3], at, mate, one, other)
    ahead = there > here
    start, end = jnp.where(ahead, here + 1, there), jnp.where(ahead, there, here)
    return [
        reverse(at, first, last),
        rotate(at, first, last, jnp.where(one < other, block, -block)),
        swap(at, first, last),
        reverse(at, start, end - ~ahead),
        rotate(at, start, end, jnp.where(ahead, 1, -1)),
        order_crossover(at, mate, first, last),
    ]


def _new_neighbours(key: Array, at: Array, mate: Array, *otherwise: Array) -> list[Array]:
    """The places of two items that are neighbours in the mate alone, if there are any."""
    key_pair, key_way = random.split(key)
    in_turn = jnp.take_along_axis(at, inverse(mate), axis=-1)
    apart = abs(jnp.diff(in_turn)) > 1
    pair = (apart * random.uniform(key_pair, apart.shape)).argmax(axis=-1, keepdims=True)
    way = random.integers(key_way, 2, pair.shape)
    found = (jnp.take_along_axis(in_turn, pair + i, axis=-1) for i in (way, 1 - way))
    any_apart = apart.any(axis=-1, keepdims=True)
    return [jnp.where(any_apart, *each) for each in zip(found, otherwise, strict=True)]


def bred(
    key: Array, p: Array, q: Array, crossover_rate: ArrayLike, mutation_rate: ArrayLike | None
) -> Array:
    """A child of each pair of points: by one of the `moves` with a mate, and then one without.

    `mutation_rate` is each item's share of the chance of the latter.
    """
    keys, (rows, n) = random.split(key, 3), p.shape
    kinds, (crossing, mutating) = indices(3)[:, None, None], random.uniform(keys[0], (2, rows, 1))
    at, mate = places(p), places(q)

    def one_of(three: list[Array], draw: Array, chance: ArrayLike, otherwise: Array) -> Array:
        return jnp.select(list(draw < chance * (kinds + 1) / 3), three, otherwise)

    at = one_of(moves(keys[1], at, mate)[3:], crossing, crossover_rate, at)
    chance = 1.0 if mutation_rate is None else jnp.minimum(n * mutation_rate, 1)
    return of_places(one_of(moves(keys[2], at, mate)[:3], mutating, chance, at), p.dtype)
