"""Predicting further points of a set, by secants between those that are known."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.algorithms.descent.archive import RAW, Archive, sketch
from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, count, first, indices
from jmmo.kernels.pairwise import divide
from jmmo.ops import squared_distances

_AIMED = 0.5  # the share that go for a random place on the front; the rest leave an isolated point
_OVERHANG = 0.1  # of those places beyond the front's ends
_SIDE = 0.5  # the least cosine between a direction on the front and a neighbour on that side
_LEVER = 10  # the most lengths of a secant by which it is prolonged to a place
_BETWEEN = 0.3, 0.4  # the start and the width of the range of shares on the way to a neighbour
_BEYOND = 0.3, 10  # the least share of the way from one, and the most over that
_SHORTEST_MOVE = 0.02  # of the objectives of a design that stays; the longest is a whole scale

# A neighbour whose design is so much further, squared, than that on the other side may be of
# another set. Then most secants come from the other side, and else a few.
_STRETCHED, _MOST, _FEW = 2, 0.7, 0.1


class Predictions(NamedTuple):
    x: Array
    f: Array


def predictions(
    key: Array, archive: Archive, n: int, anchored: float, staying: float, context: Context
) -> Predictions:
    """Each goes from a point towards its nearest design on one side, or away from the other side.

    Args:
        key: A random key.
        archive: The known points.
        n: How many to make.
        anchored: The share that trust only points where a search was.
        staying: The share that keep the design and expect other objectives, as a new set needs.
        context: The run's.
    """
    key_draws, key_bases = random.split(key)
    points, (kind, size, stays, picky) = archive.points, random.uniform(key_draws, (4, n))
    anchors = archive.optimal & (archive.status > RAW)
    pool = jnp.where((picky[:, None] < anchored) & (count(anchors) > 1), anchors, archive.optimal)
    f = (points.f - points.f[0]) / archive.scale
    f -= f.mean(axis=-1, keepdims=True)  # which leaves the place along the front
    bases, ways, reach = _departures(key_bases, f, pool, archive.front)

    places, spans = sketch(points.x, context), jnp.sqrt(squared_distances(f[bases], f))
    ahead = sum(w[:, None] * (a - a[bases, None]) for w, a in zip(ways.T, f.T, strict=True))
    apart, pool = squared_distances(places[bases], places), pool & (_LEVER * spans > reach[:, None])
    sides = pool & jnp.stack([ahead > _SIDE * spans, ahead < -_SIDE * spans])
    mates, found = argmin(jnp.stack([apart, apart]), mask=sides), sides.any(axis=-1)
    spans = spans[indices(n), mates]
    stretch = divide(apart[indices(n), mates], spans**2)
    chance = jnp.where(stretch[0] > _STRETCHED * stretch[1], _MOST, _FEW)
    away = found[1] & (~found[0] | (kind < chance))

    share = jnp.where(away, _BEYOND[0] * _BEYOND[1] ** size, _BETWEEN[0] + _BETWEEN[1] * size)
    share = jnp.where(reach > 0, divide(reach, jnp.where(away, spans[1], spans[0])), share)
    stays = ((stays < staying) | ~found.any(axis=0))[:, None]
    share = jnp.where(away, -share, share)[:, None] * ~stays
    base, mate = points[bases], points[jnp.where(away, mates[1], mates[0])]
    x = jnp.clip(base.x + share * (mate.x - base.x), context.lower, context.upper)
    shift = stays * ways * archive.scale * _SHORTEST_MOVE ** size[:, None]
    return Predictions(context.space.settled(x), base.f + shift + share * (mate.f - base.f))


def _departures(key: Array, f: Array, pool: Array, front: Array) -> tuple[Array, Array, Array]:
    """A point from each row of the pool, a direction along the front, and how far; 0 for any."""
    keys, shape = random.split(key, 3), (len(pool), f.shape[1])
    kind, pick = random.uniform(keys[0], (2, len(pool)))
    aimed = (kind < _AIMED) & (count(front) > 1)
    shares = -jnp.log(random.uniform(keys[1], shape))
    shares = (1 + _OVERHANG) * shares / shares.sum(axis=-1, keepdims=True) - _OVERHANG / shape[1]
    wanted = (shares[..., None] * f[argmin(-f.T, mask=front)]).sum(axis=1)
    isolated = first(jnp.cumsum(pool, axis=-1) > (pick**2 * count(pool))[:, None])
    bases = jnp.where(aimed, argmin(squared_distances(wanted, f), mask=pool), isolated)
    ways = jnp.where(aimed[:, None], wanted - f[bases], random.normal(keys[2], shape))
    ways -= ways.mean(axis=-1, keepdims=True)
    lengths = jnp.linalg.norm(ways, axis=-1)
    return bases, divide(ways, lengths[:, None]), aimed * lengths
