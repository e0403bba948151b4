"""Piton's schedule: when a search ends, which set it has reached, and where the next begins."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jmmo.algorithms.base import Context
from jmmo.algorithms.large_scale.piton import local_search
from jmmo.algorithms.large_scale.piton.front import EQUAL, HOPEFUL, NICHES
from jmmo.algorithms.large_scale.piton.interpolation import (
    Coordinates,
    Labelled,
    Queries,
    predictions,
)
from jmmo.algorithms.large_scale.piton.local_search import TRIALS, Scalarisation, Search
from jmmo.algorithms.large_scale.piton.mechanisms import Mechanisms
from jmmo.algorithms.scaling import tilted, to_unit
from jmmo.kernels import random
from jmmo.kernels.dominance import gap
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import divide, extent
from jmmo.kernels.sampling import uniform_points
from jmmo.operators.population import Population

KEPT = 47  # converged points: the latest

# When a search ends. It is patient for so many idle iterations, and a share of its quota more.
_QUOTAS = 0.25, 0.03, 0.08  # the most of the budget for the first search, a restart, and any other
_PATIENCE, _FIRST_PATIENCE, _LATER_PATIENCE = 4, 0.15, 0.02  # the first leads all later ones

# When restarts look for further sets.
_AMPLE = 300  # iterations in a budget that can afford them
_LAST_RESTART = 0.75  # of the budget: a set that is found later could not be filled
_SMALL_GAIN = 2e-4  # that of recent searches, at which restarts get half their share
_MOST_GAIN, _GAIN_DECAY = 0.1, 3  # that a search counts for; and its divisor with each later one
_RIDGE = 0.005  # the least rise between two sets, in extents of the front
_CONE = 0.1  # of the mean objective, added to each: beyond the front's ends a gap is not 0
_RECENT = 4  # converged points of a niche, from which its gap is taken

# Where a search starts.
_SHARPNESS = 8.0  # of the soft maximum that holds its position, for want of position variables
_TIED = 0.01  # of the scale: the extent of a front that is a single point
_START_RANGE = -0.2, 1.2  # of positions that are predicted: slopes mislead further out
_HELD_SPAN = 0.96  # of positions inside the front, as its ends are visited anyway
_TAIL_WIDTH, _TAIL_ANGLE = 0.3, 3  # of a tangent that takes some far beyond the ends


class Schedule(NamedTuple):
    converged: Labelled  # the points where searches ended, in a ring
    nth: Array  # the number of each within its niche
    n_converged: Array  # how many there were so far
    visits: Array  # and in each niche
    gaps: Array  # of each niche to the best; infinite if it is not founded
    recent_gain: Array  # of the last few searches

    niche: Array  # of the present search
    restarting: Array  # whether it began at a random point
    ending: Array  # whether it is over
    iterations: Array
    restart_iterations: Array

    @classmethod
    def blank(cls, like: Population) -> "Schedule":
        zero, no, zeros = jnp.int32(0), jnp.array(False), jnp.zeros(KEPT, jnp.int32)
        gaps = jnp.where(indices(NICHES) == 0, 0, jnp.inf).astype(like.f.dtype)
        converged = Labelled(like.resize(KEPT).keep(no), zeros)
        return cls(converged, zeros, zero, zeros[:NICHES], gaps, gaps[0], zero, no, no, zero, zero)


def iterations_in_all(context: Context) -> Array:
    """Roughly how many the budget allows."""
    return context.max_evals / (2 * context.n_var + TRIALS)


def is_over(plan: Schedule, search: Search, context: Context) -> Array:
    """After the first probes, and whenever a search has stalled or has spent its quota."""
    first = plan.n_converged == 0
    quota = jnp.select([first, plan.restarting, True], _QUOTAS) * iterations_in_all(context)
    patience = _PATIENCE + jnp.where(first, _FIRST_PATIENCE, _LATER_PATIENCE) * quota
    return (plan.iterations == 0) | (search.age >= quota) | (search.idle >= patience)


def nearest_converged(plan: Schedule, x: Array, context: Context) -> Array:
    """The converged point nearest to a design."""
    points = plan.converged.points
    squared = ((to_unit(points.x, context) - to_unit(x, context)) ** 2).sum(axis=-1)
    return argmin(squared, mask=points.valid)


def with_converged(
    plan: Schedule,
    search: Search,
    near: Array,
    halfway: Population,
    front: Population,
    scale: Array,
) -> Schedule:
    """With the point where a search ended. A restart's founds a niche, joins one, or is dropped.

    It founds one if it is near the front, and a ridge lies `halfway` to the point `near` it.
    """
    (points, niches), best = plan.converged, search.best
    gaps = _gaps(points.join(best[None], halfway), front.join(points), scale)
    own_gap, niche_gaps = gaps[KEPT], _niche_gaps(plan, gaps[:KEPT])
    ridge = gaps[-1] > jnp.maximum(own_gap, gaps[near]) + _RIDGE
    worst = argmin(-niche_gaps)
    founds = plan.restarting & ridge & (own_gap <= HOPEFUL) & (own_gap + EQUAL < niche_gaps[worst])
    joins = plan.restarting & ~ridge & (own_gap <= EQUAL)
    refined = ~plan.restarting & (plan.iterations > 0) & best.valid

    kept = founds | joins | refined
    niche = jnp.select([founds, joins], [worst, niches[near]], plan.niche)
    own = (indices(NICHES) == niche) & kept
    visits = jnp.where(own, jnp.where(founds, 0, plan.visits) + 1, plan.visits)
    slot = (indices(KEPT) == plan.n_converged % KEPT) & kept
    points = points.keep(~(founds & (niches == worst))).replace(slot, best)
    recent_gain = jnp.maximum(
        plan.recent_gain / _GAIN_DECAY, jnp.minimum(search.gained, _MOST_GAIN)
    )
    return plan._replace(
        converged=Labelled(points, jnp.where(slot, niche, niches)),
        nth=jnp.where(slot, visits[niche], plan.nth),
        n_converged=plan.n_converged + kept,
        visits=visits,
        gaps=jnp.where(own & founds, own_gap, niche_gaps),
        recent_gain=jnp.where(refined, recent_gain, plan.recent_gain),
    )


def with_next(plan: Schedule, mechanisms: Mechanisms, context: Context) -> Schedule:
    """A restart, once searches gain little; or else a search in the most neglected niche."""
    share = mechanisms.restarts * _SMALL_GAIN / (_SMALL_GAIN + plan.recent_gain)
    affordable = (iterations_in_all(context) >= _AMPLE) & (context.progress < _LAST_RESTART)
    due = (plan.n_converged > context.n_obj + 1) & (
        plan.restart_iterations < share * plan.iterations
    )
    turn = (plan.visits + 1) ** jnp.where(plan.gaps <= EQUAL, 1.0, 2.0)
    return plan._replace(niche=argmin(turn, mask=plan.gaps <= HOPEFUL), restarting=affordable & due)


def starts(
    key: Array,
    plan: Schedule,
    here: Population,
    archive: Labelled,
    slopes: Array,
    coordinates: Coordinates,
    context: Context,
) -> Array:
    """Designs at the next position, predicted from the niche's newest converged point and archive.

    Until there is such a point, the search's own, `here`, stands in. A restart's are random.
    """
    key_predict, key_restart = random.split(key)
    end = jnp.tile(jnp.clip(_position(plan, coordinates), *_START_RANGE), (TRIALS, 1))
    searched, archived = (
        m.points.valid & (m.niche == plan.niche) for m in (plan.converged, archive)
    )
    newest = here.replace(searched.any(), plan.converged.points[argmin(-plan.nth, mask=searched)])
    apart = ((coordinates.positions(archive.points, context) - end[0]) ** 2).sum(axis=-1)
    nearest = archive.points[argmin(apart, mask=archived)]
    bases = newest[None].replace((indices(TRIALS) % 3 == 0) & archived.any(), nearest)
    niches = jnp.full(TRIALS, plan.niche)
    queries = Queries(bases.x, niches, coordinates.positions(bases, context), end)
    predicted = predictions(key_predict, plan.converged, queries, slopes, coordinates, context)
    anywhere = uniform_points(key_restart, TRIALS, context.lower, context.upper)
    lost = plan.restarting | _collapsed(plan, coordinates) | ~bases.valid[:, None]
    return jnp.where(lost, coordinates.put(anywhere, end, context), predicted)


def next_search(
    plan: Schedule, tried: Population, coordinates: Coordinates, jumps: Array
) -> Search:
    """A search at the best of the `starts`."""
    aim = scalarisation(plan, coordinates)
    best = tried[argmin(tried.violation, aim.rise(aim.point, tried.f))]
    return local_search.init(best, aim, jumps)


def scalarisation(plan: Schedule, coordinates: Coordinates) -> Scalarisation:
    """The mean, unless nothing holds the position: on a concave front that leads to an end."""
    sharpness = jnp.where(coordinates.held | plan.restarting, 0, _SHARPNESS)
    target = coordinates.objectives(_position(plan, coordinates))
    return Scalarisation(coordinates.scale, target, sharpness.astype(target.dtype))


def _collapsed(plan: Schedule, coordinates: Coordinates) -> Array:
    """Whether searches for different positions all ended at one, such as a concave front's end."""
    points, scale = plan.converged.points, coordinates.scale
    together = (extent(points.f, points.valid)[1] <= _TIED * scale).all()
    return together & (count(points.valid) > 1) & ~coordinates.held & (len(scale) > 1)


def _position(plan: Schedule, coordinates: Coordinates) -> Array:
    """The middle first, and then evenly all over. Unless held, some lie far beyond the ends.

    Every third is on the front's edge, where poor points can hide from all that dominates them.
    """
    k = jnp.where(plan.restarting, 0, plan.visits[plan.niche])
    steps = jnp.asarray(_golden(len(coordinates.variables)), coordinates.scale.dtype)
    u = (0.5 + (k - k // 3) * steps) % 1 - 0.5
    even = 0.5 + jnp.where(coordinates.held, _HELD_SPAN * u, _TAIL_WIDTH * jnp.tan(_TAIL_ANGLE * u))
    return jnp.where(
        (k % 3 == 0) & (k > 0), coordinates.extremes[-(k // 3) % len(coordinates.extremes)], even
    )


def _golden(n_axes: int) -> NDArray:
    """A step whose multiples fill the unit cube evenly: from the golden ratio or its own."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (n_axes + 1))
    return root ** -np.arange(1.0, n_axes + 1)


def _gaps(points: Population, front: Population, scale: Array) -> Array:
    """How far points lie behind a front; infinitely if they violate more."""
    ours, theirs = (tilted(each.f, front.f[0], scale, _CONE) for each in (points, front))
    least = front.violation.min()
    gaps = jnp.maximum(gap(ours, theirs, front.violation == least), 0)
    return jnp.select([points.violation < least, points.violation == least], [0, gaps], jnp.inf)


def _niche_gaps(plan: Schedule, gaps: Array) -> Array:
    """Each niche's mean gap over its last few converged points, less that of the best niche."""
    (points, niches), known = plan.converged, gaps < jnp.inf
    own = (niches == indices(NICHES)[:, None]) & (plan.nth > plan.visits[:, None] - _RECENT)
    own &= points.valid & known
    mean = divide(jnp.where(own, gaps, 0).sum(axis=-1), count(own), jnp.inf)
    return jnp.where(mean.min() < jnp.inf, mean - mean.min(), plan.gaps)
