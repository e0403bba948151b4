"""Piton's front: an archive that is woven from the trail's predictions, and the final choice."""

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.algorithms.large_scale.piton.trail import Bearings, Journeys, Marked, predictions
from jmmo.algorithms.scaling import spread, tilted
from jmmo.kernels import random
from jmmo.kernels.dominance import gap
from jmmo.kernels.ordering import argmin, count, indices, order
from jmmo.kernels.pairwise import divide, extent, others, squared_distances
from jmmo.kernels.truncation import truncate
from jmmo.operators.population import Population
from jmmo.operators.standing import standing

CAMPS = 8
# How far a camp may lie behind the best, in extents of the front:
EQUAL = 1e-3  # and count as on it
NEAR = 0.02  # and be returned
HOPEFUL = 0.1  # and be worked on

_CONE = 0.002
_BLENDS = 0.12  # the share of children that owe nothing to the anchors


def children(
    key: Array,
    archive: Marked,
    trail: Marked,
    n: int,
    slopes: Array,
    bearings: Bearings,
    context: Context,
) -> tuple[Array, Array]:
    """Designs near to archived ones or far along the front from them, and their camps."""
    key_draws, key_step, key_predict = random.split(key, 3)
    lot, luck, size, kind = random.uniform(key_draws, (4, n, 1))
    points, alive = archive.points, jnp.maximum(count(archive.points.valid), 1)
    parents, mates = ((u[:, 0] * alive).astype(jnp.int32) for u in (lot**2, luck))
    x, camp, start = points.x[parents], archive.camp[parents], bearings.places(points, context)
    end = start[parents] + 0.7 * 0.01**size * random.normal(key_step, (n, start.shape[1]))
    ways = Journeys(x, camp, start[parents], jnp.where(bearings.held, jnp.clip(end, 0, 1), end))
    predicted = predictions(key_predict, trail, ways, slopes, bearings, context)
    blends = x + jnp.where(kind < 0.6 * _BLENDS, 1, -1) * 0.02**size * (points.x[mates] - x)
    blends = jnp.clip(blends, context.lower, context.upper)
    return jnp.where(kind < _BLENDS, blends, predicted), camp


def admitted(
    archive: Marked,
    climbed: Marked,
    born: Marked,
    behind: Array,
    bearings: Bearings,
    context: Context,
) -> tuple[Marked, Bearings]:
    """The next archive, the most deserving first, and the bearings of its front.

    Climbed points count towards the scale, as an early front may be a single point.
    """
    (points, camp), n = archive.join(climbed).join(born), len(archive.camp)
    lag, scale = behind[camp], bearings.scale
    points = points.keep(lag <= HOPEFUL)
    best_kind = points.least_violating
    ideal = extent(points.f, best_kind)[0]
    points, _, beaten, room = standing(points, tilted(points.f, ideal, scale, _CONE), camp, 0.3)
    worth = jnp.minimum(room, 1) * jnp.where(lag <= EQUAL, 1, 0.2)
    rows = order(points.violation, jnp.where(beaten > 0, beaten, -worth), size=n)

    front = best_kind & points.valid & (beaten == 0) & (lag <= NEAR)
    both = front | (best_kind & jnp.pad(climbed.points.valid, (n, len(born.camp))))
    gauges = jnp.where(count(both) < len(climbed.camp) + 20, both, front)
    wide = jnp.maximum(spread(points, gauges, scale), 1e-3 * scale)
    bearings = bearings._replace(ideal=ideal, scale=jnp.where(count(both) >= 4, wide, scale))
    places = jnp.vstack(
        [bearings.places(each.points, context) for each in (archive, climbed, born)]
    )
    rims = places[argmin(-points.f.T, mask=front)]
    return Marked(points[rows], camp[rows]), bearings._replace(rims=rims)


def chosen(known: Marked, n: int, scale: Array) -> Population:
    """At most `n`, spread evenly over the front, to which equal camps contribute in turn.

    A camp that is only near the front gets a few points, and does not count as covering it.
    """
    points, camp = known
    f = tilted(points.f, extent(points.f, points.least_violating)[0], scale, _CONE)
    points, _, beaten, _ = standing(points, f, camp)
    wanted, same = points.least_violating & (beaten == 0), camp == camp[:, None]
    lags = jnp.maximum(gap(f, f, wanted & others(len(f))), 0)
    behind = divide(jnp.where(same & wanted, lags, 0).sum(axis=-1), count(same & wanted))
    wanted &= (lags == 0) | ((lags <= 2 * NEAR) & (behind <= NEAR))

    equal = behind <= jnp.maximum(EQUAL / 4, jnp.where(wanted, behind, jnp.inf).min())
    n_equal = count((wanted & equal & (camp == indices(CAMPS)[:, None])).any(axis=-1))
    stretch = jnp.where(same, jnp.where(equal, 1, 0.03)[:, None], n_equal)
    distances = stretch * jnp.sqrt(squared_distances(f))
    distances = jnp.where(same | (equal & equal[:, None]), distances, jnp.inf)
    return points.keep(truncate(distances, wanted, n, k=2))
