"""Piton's route: when a climb ends, which set it has reached, and where the next begins."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jmmo.algorithms.base import Context
from jmmo.algorithms.large_scale.piton.climbing import STRIDES, Aim, Climber, setting_out
from jmmo.algorithms.large_scale.piton.design import Design
from jmmo.algorithms.large_scale.piton.front import CAMPS, EQUAL, HOPEFUL
from jmmo.algorithms.large_scale.piton.trail import Bearings, Journeys, Marked, predictions
from jmmo.algorithms.scaling import tilted, to_unit
from jmmo.kernels import random
from jmmo.kernels.dominance import gap
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import divide
from jmmo.kernels.sampling import uniform_points
from jmmo.operators.population import Population

ANCHORS = 47
_QUOTAS = 0.25, 0.03, 0.08  # the most of the budget for the first climb, a scout, and any other
_AMPLE = 300  # sweeps in a budget that can afford scouts
_CALM = 2e-4  # the gain of recent climbs at which scouts get half their share
_RIDGE = 0.005  # the least that parts two sets, in extents of the front
_SHARPNESS = 8.0  # of the soft maximum that keeps a climber at its place, for want of pivots


class Route(NamedTuple):
    trail: Marked  # a ring
    nth: Array  # each anchor's number in its camp
    laid: Array  # anchors so far
    visits: Array  # and in each camp
    behind: Array  # each camp's gap to the best; infinite if it is not founded
    unrest: Array  # what the last few climbs gained

    camp: Array  # of the present climb
    scouting: Array  # whether it began anywhere
    leaving: Array  # whether it is over
    sweeps: Array
    scouted: Array  # those of scouts

    @classmethod
    def blank(cls, like: Population) -> "Route":
        zero, no, zeros = jnp.int32(0), jnp.array(False), jnp.zeros(ANCHORS, jnp.int32)
        behind = jnp.where(indices(CAMPS) == 0, 0, jnp.inf).astype(like.f.dtype)
        trail = Marked(like.resize(ANCHORS).keep(no), zeros)
        return cls(trail, zeros, zero, zeros[:CAMPS], behind, behind[0], zero, no, no, zero, zero)


def sweeps_in_all(context: Context) -> Array:
    """Roughly how many the budget allows."""
    return context.max_evals / (2 * context.n_var + STRIDES)


def is_over(route: Route, climber: Climber, context: Context) -> Array:
    """After the survey, and whenever a climb has stalled or has had its share of the budget."""
    first = route.laid == 0
    quota = jnp.select([first, route.scouting, True], _QUOTAS) * sweeps_in_all(context)
    patience = 4 + jnp.where(first, 0.15, 0.02) * quota
    return (route.sweeps == 0) | (climber.age >= quota) | (climber.idle >= patience)


def neighbour(route: Route, x: Array, context: Context) -> Array:
    """The anchor nearest to a design."""
    anchors = route.trail.points
    squared = ((to_unit(anchors.x, context) - to_unit(x, context)) ** 2).sum(axis=-1)
    return argmin(squared, mask=anchors.valid)


def settled(
    route: Route,
    climber: Climber,
    near: Array,
    halfway: Population,
    front: Population,
    scale: Array,
) -> Route:
    """With an anchor where the climb ended. A scout's founds a camp, joins one, or is dropped.

    It founds one if it is near the front, and a ridge lies `halfway` to the anchor `near` it.
    """
    (anchors, camps), best = route.trail, climber.best
    lags = _lags(anchors.join(best[None], halfway), front.join(anchors), scale)
    lag, behind = lags[ANCHORS], _behind(route, lags[:ANCHORS])
    ridge = lags[-1] > jnp.maximum(lag, lags[near]) + _RIDGE
    site = argmin(-behind)
    founds = route.scouting & ridge & (lag <= HOPEFUL) & (lag + EQUAL < behind[site])
    joins = route.scouting & ~ridge & (lag <= EQUAL)
    climbed = ~route.scouting & (route.sweeps > 0) & best.valid

    camp = jnp.select([founds, joins], [site, camps[near]], route.camp)
    own = (indices(CAMPS) == camp) & (founds | joins | climbed)
    visits = jnp.where(own, jnp.where(founds, 0, route.visits) + 1, route.visits)
    slot = (indices(ANCHORS) == route.laid % ANCHORS) & (founds | joins | climbed)
    anchors = anchors.keep(~(founds & (camps == site))).replace(slot, best)
    unrest = jnp.maximum(route.unrest / 3, jnp.minimum(climber.gained, 0.1))
    return route._replace(
        trail=Marked(anchors, jnp.where(slot, camp, camps)),
        nth=jnp.where(slot, visits[camp], route.nth),
        laid=route.laid + (founds | joins | climbed),
        visits=visits,
        behind=jnp.where(own & founds, lag, behind),
        unrest=jnp.where(climbed, unrest, route.unrest),
    )


def planned(route: Route, design: Design, context: Context) -> Route:
    """Next comes a scout, once the camps gain little; or else a climb in the most neglected."""
    share = design.scouting * _CALM / (_CALM + route.unrest)
    affordable = (sweeps_in_all(context) >= _AMPLE) & (context.progress < 0.75)
    due = (route.laid > context.n_obj + 1) & (route.scouted < share * route.sweeps)
    turn = (route.visits + 1) ** jnp.where(route.behind <= EQUAL, 1.0, 2.0)
    return route._replace(
        camp=argmin(turn, mask=route.behind <= HOPEFUL), scouting=affordable & due
    )


def starts(
    key: Array,
    route: Route,
    here: Population,
    archive: Marked,
    slopes: Array,
    bearings: Bearings,
    context: Context,
) -> Array:
    """Designs at the next place, predicted from the camp's newest anchor and from its archive.

    Until there is an anchor, the climber's point `here` stands in. A scout's are random.
    """
    key_predict, key_scout = random.split(key)
    end = jnp.tile(jnp.clip(_place(route, bearings), -0.2, 1.2), (STRIDES, 1))
    anchored, archived = (m.points.valid & (m.camp == route.camp) for m in (route.trail, archive))
    newest = here.replace(anchored.any(), route.trail.points[argmin(-route.nth, mask=anchored)])
    apart = ((bearings.places(archive.points, context) - end[0]) ** 2).sum(axis=-1)
    nearest = archive.points[argmin(apart, mask=archived)]
    bases = newest[None].replace((indices(STRIDES) % 3 == 0) & archived.any(), nearest)
    ways = Journeys(bases.x, jnp.full(STRIDES, route.camp), bearings.places(bases, context), end)
    predicted = predictions(key_predict, route.trail, ways, slopes, bearings, context)
    anywhere = uniform_points(key_scout, STRIDES, context.lower, context.upper)
    lost = route.scouting | ~bases.valid[:, None]
    return jnp.where(lost, bearings.put(anywhere, end, context), predicted)


def departed(route: Route, tried: Population, bearings: Bearings, leaps: Array) -> Climber:
    """A climber at the best of the `starts`."""
    plain = bearings.held | route.scouting | (route.laid == 0)
    sharpness = jnp.where(plain, 0, _SHARPNESS).astype(tried.f.dtype)
    aim = Aim(bearings.scale, bearings.objectives(_place(route, bearings)), sharpness)
    return setting_out(tried[argmin(tried.violation, aim.rise(aim.point, tried.f))], aim, leaps)


def _place(route: Route, bearings: Bearings) -> Array:
    """The middle first, and then evenly all over. Without pivots, some lie far beyond the ends.

    Every third is on the front's rim, where poor points can hide from all that would dominate them.
    """
    k = jnp.where(route.scouting, 0, route.visits[route.camp])
    strides = jnp.asarray(_golden(len(bearings.pivots)), bearings.scale.dtype)
    u = (0.5 + (k - k // 3) * strides) % 1 - 0.5
    even = 0.5 + jnp.where(bearings.held, 0.96 * u, 0.3 * jnp.tan(3 * u))
    return jnp.where((k % 3 == 0) & (k > 0), bearings.rims[-(k // 3) % len(bearings.rims)], even)


def _golden(n_axes: int) -> NDArray:
    """A step whose multiples fill the unit cube evenly: from the golden ratio or its kin."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (n_axes + 1))
    return root ** -np.arange(1.0, n_axes + 1)


def _lags(points: Population, front: Population, scale: Array) -> Array:
    """How far points lie behind a front; infinitely if they violate more."""
    ours, theirs = (tilted(each.f, front.f[0], scale, 0.1) for each in (points, front))
    least = front.violation.min()
    lags = jnp.maximum(gap(ours, theirs, front.violation == least), 0)
    return jnp.select([points.violation < least, points.violation == least], [0, lags], jnp.inf)


def _behind(route: Route, lags: Array) -> Array:
    """Each camp's mean lag over its last few anchors, less that of the best camp."""
    (anchors, camps), known = route.trail, lags < jnp.inf
    own = (camps == indices(CAMPS)[:, None]) & (route.nth > route.visits[:, None] - 4)
    own &= anchors.valid & known
    mean = divide(jnp.where(own, lags, 0).sum(axis=-1), count(own), jnp.inf)
    return jnp.where(mean.min() < jnp.inf, mean - mean.min(), route.behind)
