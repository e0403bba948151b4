"""Piton's front: an archive that is filled by interpolation, and the final choice."""

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.algorithms.large_scale.piton.interpolation import (
    Coordinates,
    Labelled,
    Queries,
    predictions,
)
from jmmo.algorithms.scaling import spread, tilted
from jmmo.kernels import random
from jmmo.kernels.dominance import gap_to_others
from jmmo.kernels.ordering import argmin, count, indices, order
from jmmo.kernels.pairwise import divide, extent
from jmmo.operators.margins import margins
from jmmo.operators.population import Population
from jmmo.ops import squared_distances, truncate

NICHES = 8
# How far a niche may lie behind the best, in extents of the front:
EQUAL = 1e-3  # and count as on it
NEAR = 0.02  # and be returned
HOPEFUL = 0.1  # and be worked on

_CONE = 0.002  # of the mean objective, added to each: it removes only the steepest trade-offs

# Children.
_LONGEST_MOVE, _MOVE_RANGE = 0.7, 0.01  # along the front; the shortest is that share of it
_BLENDS = 0.12  # the share that blend two archived designs, should the converged points mislead
_INWARD, _BLEND_RANGE = 0.6, 0.02  # of those, the share towards the mate; the least step to it

# The archive and the answer.
_BREADTH = 0.3  # see `margins`
_LOCAL_WEIGHT, _LOCAL_SPACING = 0.2, 0.03  # in the archive and the answer, of a niche off the front
_SPARE_POINTS = 20  # that a front must have besides the searched ones, to set the scale alone
_LEAST_POINTS, _MOST_SHRINKING = (
    4,
    1e-3,
)  # for a new scale, and the least share of the old that it is


def children(
    key: Array,
    archive: Labelled,
    converged: Labelled,
    n: int,
    slopes: Array,
    coordinates: Coordinates,
    context: Context,
) -> tuple[Array, Array]:
    """Designs near to archived ones or far along the front from them, and their niches."""
    key_draws, key_step, key_predict = random.split(key, 3)
    pick, mate_pick, size, kind = random.uniform(key_draws, (4, n, 1))
    points, n_valid = archive.points, jnp.maximum(count(archive.points.valid), 1)
    parents, mates = ((u[:, 0] * n_valid).astype(jnp.int32) for u in (pick**2, mate_pick))
    x, niche, start = (
        points.x[parents],
        archive.niche[parents],
        coordinates.positions(points, context),
    )
    end = start[parents] + _LONGEST_MOVE * _MOVE_RANGE**size * random.normal(
        key_step, (n, start.shape[1])
    )
    queries = Queries(
        x, niche, start[parents], jnp.where(coordinates.held, jnp.clip(end, 0, 1), end)
    )
    predicted = predictions(key_predict, converged, queries, slopes, coordinates, context)
    sides = jnp.where(kind < _INWARD * _BLENDS, 1, -1)
    blends = x + sides * _BLEND_RANGE**size * (points.x[mates] - x)
    blends = jnp.clip(blends, context.lower, context.upper)
    return jnp.where(kind < _BLENDS, blends, predicted), niche


def admitted(
    archive: Labelled,
    searched: Labelled,
    born: Labelled,
    niche_gaps: Array,
    coordinates: Coordinates,
    context: Context,
) -> tuple[Labelled, Coordinates]:
    """The next archive, the most deserving first, and the coordinates of its front.

    Searched points count towards the scale, as an early front may be a single point.
    """
    (points, niche), n = archive.join(searched).join(born), len(archive.niche)
    gaps, scale = niche_gaps[niche], coordinates.scale
    points = points.keep(gaps <= HOPEFUL)
    least_violating = points.least_violating
    ideal = extent(points.f, least_violating)[0]
    f = tilted(points.f, ideal, scale, _CONE)
    points, _, dominators, isolation = margins(points, f, niche, _BREADTH)
    merit = jnp.minimum(isolation, 1) * jnp.where(gaps <= EQUAL, 1, _LOCAL_WEIGHT)
    rows = order(points.violation, jnp.where(dominators > 0, dominators, -merit), size=n)

    front = least_violating & points.valid & (dominators == 0) & (gaps <= NEAR)
    both = front | (least_violating & jnp.pad(searched.points.valid, (n, len(born.niche))))
    measured = jnp.where(count(both) < len(searched.niche) + _SPARE_POINTS, both, front)
    wide = jnp.maximum(spread(points, measured, scale), _MOST_SHRINKING * scale)
    coordinates = coordinates._replace(
        ideal=ideal, scale=jnp.where(count(both) >= _LEAST_POINTS, wide, scale)
    )
    positions = jnp.vstack(
        [coordinates.positions(each.points, context) for each in (archive, searched, born)]
    )
    extremes = positions[argmin(-points.f.T, mask=front)]
    return Labelled(points[rows], niche[rows]), coordinates._replace(extremes=extremes)


def chosen(known: Labelled, n: int, scale: Array) -> Population:
    """At most `n`, spread evenly over the front, to which equal niches contribute in turn.

    A niche that is only near the front gets a few points, and does not count as covering it.
    """
    points, niche = known
    f = tilted(points.f, extent(points.f, points.least_violating)[0], scale, _CONE)
    points, _, dominators, _ = margins(points, f, niche)
    wanted, same = points.least_violating & (dominators == 0), niche == niche[:, None]
    gaps = jnp.maximum(gap_to_others(f, wanted), 0)
    niche_gap = divide(jnp.where(same & wanted, gaps, 0).sum(axis=-1), count(same & wanted))
    wanted &= (gaps == 0) | ((gaps <= 2 * NEAR) & (niche_gap <= NEAR))

    equal = niche_gap <= jnp.maximum(EQUAL / 4, jnp.where(wanted, niche_gap, jnp.inf).min())
    n_equal = count((wanted & equal & (niche == indices(NICHES)[:, None])).any(axis=-1))
    stretch = jnp.where(same, jnp.where(equal, 1, _LOCAL_SPACING)[:, None], n_equal)
    distances = stretch * jnp.sqrt(squared_distances(f))
    distances = jnp.where(same | (equal & equal[:, None]), distances, jnp.inf)
    return points.keep(truncate(distances, n, wanted, k=2))
