"""Atlas where no archive can cover the box: a niche for each set, and searches for further sets.

A point competes only within its niche. Lengths are in the unit cube, and gaps in extents of the
best front. The constants were tuned on the problems that `docs/atlas.md` names.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context
from jmmo.algorithms.multimodal.atlas import local_search, portfolio
from jmmo.algorithms.multimodal.atlas.local_search import RADIUS_RANGE, Searches
from jmmo.algorithms.scaling import cells_of, dimension, spread, tilted, to_box, to_unit
from jmmo.kernels import random
from jmmo.kernels.components import group_spans
from jmmo.kernels.dominance import gap, gap_to_others, nearest_dominator
from jmmo.kernels.ordering import argmin, count, first, indices, order, positions
from jmmo.kernels.pairwise import divide, extent, repeats, squared_shortfalls
from jmmo.operators.margins import margins
from jmmo.operators.population import Population
from jmmo.ops import nearest, squared_distances, truncate

NICHES = 12
_POPULATIONS, _MOST_SLOTS = 4, 300  # in the archive; a generation's time grows with its square
_CONE = 0.002  # of the mean objective, added to each: it removes only the steepest trade-offs
_FIRST_STEP = 0.1  # that the points of the first sample are taken to have come by
_SCALE_OF_ONE = 0.01  # of its first sample's spread; with more, poor optima would share the budget

# Niches.
_EQUAL = 0.02  # a niche so near the best front counts as on it
_LEAST_TOLERANCE = 5 * _EQUAL  # for a new niche, whose first point has yet to converge
_ENOUGH_TIES = NICHES + 1  # points that show a set along which nothing changes
_GAP_DRIFT = 1e-3  # added to a niche's gap in each generation, so that one lucky child is forgotten
_LOCAL_WEIGHT = 0.4  # parents in all local niches, for each in a global one
_INFEASIBLE_WEIGHT = 0.7  # parents, at first, for each feasible one: they cross infeasible regions
_ISOLATION_POWER = 1.5  # how much violation an infeasible point is forgiven for being isolated

# Parents are the head of the archive: few at first, for pace, and more later, for spread.
_PARENT_RANGE = 6, 100
_EVALS_A_PARENT = 500, 15  # of the budget, at its start and at its end
_PARENTS_A_NICHE = 10  # for each beyond the first
_AT_ENDS = 0.1  # share of the children whose parent is best in one objective, to widen the front
_NEIGHBOURS, _LEAST_CANDIDATES = 8, 12  # of a parent, and the rows from which they are taken

# What a child's move is credited with.
_MOST_GAIN = 0.05  # so that one leap does not outweigh many steps
_SURVIVAL_GAIN = 1e-4  # for becoming a parent, which is all there is to gain while none is feasible
_LEAST_FRONT = 4  # points whose extent may serve as the scale
_MOST_SHRINKING = 1e-9  # of it with one objective, or other niches' values would be clipped

# Local searches get no share of a small budget, which the first set needs.
_SEARCH_FROM_EVALS, _SEARCH_RAMP = 2500, 5000  # for each variable
_MOST_SEARCH = 0.5  # of the budget
_SEARCH_START, _SEARCH_END = 0.15, 0.75  # after the front is near, and in time to fill a new niche
_SEARCH_SPAN = 0.6  # the share of the run between these
_SEARCH_CONE = 0.2  # a wide cone leads searches off the front's ends


class Archive(NamedTuple):
    """The points that are kept, the most deserving first."""

    points: Population
    step: Array  # the move that made each
    niche: Array
    nondominated: Array  # within its niche


class Pending(NamedTuple):
    """How the children under way came about."""

    move: Array  # -1 for a local search
    step: Array


class State(NamedTuple):
    archive: Archive
    scale: Array  # the front's extent in each objective
    gaps: Array  # of each niche to the best front; infinite if it is not founded
    record: portfolio.Record
    searches: Searches
    pending: Pending


def batch_size(pop_size: int) -> int:
    """Small, as each child helps the next. If it can, it divides the population."""
    wanted = math.ceil(min(pop_size, max(6, min(pop_size / 4, 25), pop_size / 16)))
    return next((n for n in range(wanted, 2 * wanted + 1) if pop_size % n == 0), wanted)


@dataclasses.dataclass(frozen=True)
class NichingMode:
    """The steps, with Atlas's settings."""

    pop_size: int
    batch: int
    tolerance: Any
    radius: Any

    def init(self, key: Array, population: Population, context: Context) -> State:
        slots = max(self.pop_size, min(_POPULATIONS * self.pop_size, _MOST_SLOTS))
        none = jnp.zeros(slots, bool)
        zeros = jnp.zeros((slots, context.n_var), population.x.dtype)
        empty = Archive(population.resize(slots).keep(none), zeros, none.astype(jnp.int32), none)
        scale = spread(population, population.valid, jnp.ones(()))
        scale *= _SCALE_OF_ONE if context.n_obj == 1 else 1
        gaps = jnp.where(indices(NICHES) == 0, 0, jnp.inf).astype(scale.dtype)
        pending = Pending(jnp.zeros(self.batch, jnp.int32), zeros[: self.batch])
        record, searches = portfolio.Record.blank(), local_search.idle(population[: self.batch])
        state = State(empty, scale, gaps, record, searches, pending)
        steps = _FIRST_STEP * random.normal(key, population.x.shape)
        return _admit(state, population, steps, jnp.zeros(len(population), jnp.int32), context)[0]

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_parents, key_move, key_search = random.split(key, 3)
        u = to_unit(state.archive.points.x, context)
        parents = self._parents(key_parents, state, u, context)
        move, child = portfolio.children(key_move, state.record, parents, context)
        child = portfolio.renewed(random.fold_in(key, 3), child, u, context)
        searching = self._searching(context)
        tries = local_search.tries(key_search, state.searches, self._radius(state, u))
        child = jnp.where(searching[:, None], tries, child)
        pending = Pending(jnp.where(searching, -1, move), child - parents.parent)
        return Batch.of(to_box(child, context)), state._replace(pending=pending)

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        archive, searching, u = state.archive, state.pending.move < 0, to_unit(children.x, context)
        kept = to_unit(archive.points.x, context)
        squared = jnp.where(archive.points.valid, squared_distances(u, kept), jnp.inf)
        closest = nearest(squared, 1)[:, 0]
        gaps, old_gaps = jnp.split(_gaps(state, jnp.vstack([children.f, state.searches.best.f])), 2)

        # The local searches take their step. One that has converged may found a niche.
        tried, measures = dataclasses.replace(children, x=u), (old_gaps, gaps)
        known, radius = kept[closest], self._radius(state, kept)
        searches, new = local_search.learn(
            state.searches, tried, *measures, known, searching, radius
        )
        near = old_gaps <= jnp.maximum(self.tolerance, _LEAST_TOLERANCE)
        new &= near & (searches.best.violation == 0)
        founder, worst = first(new), argmin(-state.gaps[1:]) + 1
        founds = new & (indices(len(u)) == founder) & (old_gaps < state.gaps[worst])
        found = dataclasses.replace(searches.best, x=to_box(searches.best.x, context))
        children = children.keep(~searching).replace(founds, found)

        # Every other child joins the niche of its closest point.
        niches = jnp.where(founds, worst, archive.niche[closest])
        gaps = jnp.where(founds, old_gaps, gaps)
        evicted = founds.any() & (archive.niche == worst)
        archive = archive._replace(points=archive.points.keep(~evicted))
        gaps = _niche_gaps(state.gaps, niches, jnp.where(children.violation == 0, gaps, jnp.inf))
        last_step = local_search.least_step(radius) * random.normal(key, u.shape)
        steps = jnp.where(founds[:, None], last_step, state.pending.step)
        state = state._replace(archive=archive, gaps=gaps, searches=searches)
        state, gains = _admit(state, children, steps, niches, context)
        return state._replace(record=state.record.after(state.pending.move, gains))

    def select(self, key: Array, state: State, context: Context) -> Population:
        """Each good niche's front, thinned one point at a time. Local ones get fewer points."""
        points, _, niche, nondominated = state.archive
        least_violating = points.least_violating
        f, u = _scaled(points, state.scale), to_unit(points.x, context)
        wanted, everyone = nondominated & least_violating, slice(len(points))
        gaps = gap_to_others(f, wanted)
        own = (niche == niche[:, None]) & wanted
        niche_gap = divide(jnp.where(own, gaps, 0).sum(axis=-1), count(own))
        clearance = nearest_dominator(u, f, points.violation, everyone, everyone)
        clear = clearance > self._radius(state, u) ** 2
        wanted &= (gaps <= 0) | (clear & (niche_gap <= jnp.maximum(self.tolerance, _EQUAL)))
        # A few ties along a real variable would pass for separate sets.
        whole = cells_of(points.x, context, reals=False)
        thin = repeats(jnp.column_stack([niche.astype(f.dtype), f, whole]), wanted)
        wanted &= ~thin | (count(wanted) >= _ENOUGH_TIES)
        weight = jnp.where(niche_gap <= _EQUAL, 1, _LOCAL_WEIGHT / 4)[:, None]
        distances = jnp.where(own, weight * jnp.sqrt(squared_shortfalls(f)), jnp.inf)
        return points.keep(truncate(distances, self.pop_size, wanted, k=2))

    def leading(self, archive: Archive) -> Array:
        """The points that the answer is taken from."""
        return archive.nondominated & archive.points.least_violating

    def _radius(self, state: State, u: Array) -> Array:
        """The user's, or else half the span of the first niche's set: small sets may lie close."""
        if self.radius is not None:
            return self.radius
        points, _, niche, nondominated = state.archive
        span = extent(u, nondominated & (niche == 0) & points.least_violating)[1]
        return jnp.clip(jnp.linalg.norm(span) / 2, *RADIUS_RANGE)

    def _searching(self, context: Context) -> Array:
        """Which rows of a batch go to local searches. Each needs its last try's value."""
        if context.out is not None:
            return jnp.zeros(self.batch, bool)
        spare = context.max_evals / dimension(context) - _SEARCH_FROM_EVALS
        share = jnp.minimum(spare / _SEARCH_RAMP, _MOST_SEARCH)
        due = (context.progress > _SEARCH_START) & (context.progress < _SEARCH_END)
        return due & (indices(self.batch) + 1 <= share / _SEARCH_SPAN * self.batch)

    def _parents(self, key: Array, state: State, u: Array, context: Context) -> portfolio.Parents:
        """A parent for each child, and others of its niche."""
        (points, step, niche, _), rows = state.archive, indices(len(u))
        n = jnp.minimum(_n_parents(state, context), count(points.valid))
        pick, kind, *mate_picks = random.uniform(key, (4, self.batch))
        ends = argmin(points.f.T, mask=(rows < n) & (points.violation == points.violation.min()))
        at_end = ends[(pick * context.n_obj).astype(jnp.int32)]
        parent = jnp.where(kind < _AT_ENDS, at_end, (pick * n).astype(jnp.int32))

        own = points.valid & (niche == niche[parent, None])
        near = own & (rows < jnp.maximum(n, _LEAST_CANDIDATES)) & (rows != parent[:, None])
        neighbours = nearest(jnp.where(near, squared_distances(u[parent], u), jnp.inf), _NEIGHBOURS)
        enough = indices(_NEIGHBOURS) < count(near)[:, None]
        neighbours = jnp.where(enough, neighbours, parent[:, None])
        breeders = own & (rows < n)
        drawn = (abs(rows - each[:, None] * n).astype(u.dtype) for each in mate_picks)
        mates = [u[nearest(jnp.where(breeders, d, jnp.inf), 1)[:, 0]] for d in drawn]
        return portfolio.Parents(u[parent], step[parent], u[neighbours], step[neighbours], *mates)


def turns(
    violation: Array,
    niche: Array,
    dominators: Array,
    isolation: Array,
    gaps: Array,
    progress: Array,
) -> Array:
    """Sort keys. Each niche has a queue of feasible points and one of others, which take turns."""
    feasible, valid = violation == 0, violation < jnp.inf
    forgiven = _ISOLATION_POWER * feasible.any() * jnp.log(jnp.clip(isolation, 1e-10, 1))
    promise = jnp.log(violation) - forgiven
    queue = jnp.where(valid, 2 * niche + ~feasible, 2 * NICHES)
    place = positions(dominators, jnp.where(feasible, -isolation, promise), group=queue)
    place -= group_spans(queue)[0]
    nearness = jnp.where(gaps > _EQUAL, 1 / gaps, 0)
    weight = jnp.where(gaps > _EQUAL, _LOCAL_WEIGHT * divide(nearness, nearness.sum()), 1)[niche]
    weight *= jnp.where(feasible, 1, _INFEASIBLE_WEIGHT * (1.1 - progress))  # never quite 0
    return jnp.where(valid, (place + 0.5) / (weight + 1e-6), jnp.inf)


def _admit(
    state: State, children: Population, steps: Array, niches: Array, context: Context
) -> tuple[State, Array]:
    """Sort the children into the archive, and say what each has gained."""
    old, born = state.archive, slice(len(children))
    points, niche = children.join(old.points), jnp.append(niches, old.niche)
    scale = state.scale
    if context.n_obj == 1:  # gains shrink with the search, while gaps keep the sample's scale
        own = old.points.valid & (old.niche == old.niche[0])
        head = own & (jnp.cumsum(own) <= _LEAST_FRONT)
        scale = jnp.maximum(spread(old.points, head, scale), _MOST_SHRINKING * scale)
    f, cells = _scaled(points, scale), cells_of(points.x, context)
    points, margin, dominators, isolation = margins(points, f, niche, cells=cells)
    turn = turns(points.violation, niche, dominators, isolation, state.gaps, context.progress)
    rows, n = order(turn, size=len(old.points)), _n_parents(state, context)
    steps = jnp.vstack([steps, old.step])
    archive = Archive(points[rows], steps[rows], niche[rows], dominators[rows] == 0)

    least_violating = points.least_violating
    feasible, breeds = points.violation == 0, turn < turn[rows[n]]
    gains = jnp.where(feasible, jnp.minimum(margin, _MOST_GAIN), 0)
    gains += _SURVIVAL_GAIN * (breeds & (feasible | ~feasible.any()))
    front = least_violating & breeds & (dominators == 0)
    best = turn < turn[rows[jnp.maximum(n // 2, _LEAST_FRONT)]]
    front = jnp.where(count(front) >= _LEAST_FRONT, front, best)
    scale = jnp.sqrt(state.scale) * jnp.sqrt(spread(points, front & points.valid, state.scale))
    scale = scale if context.n_obj > 1 else state.scale
    return state._replace(archive=archive, scale=scale), gains[born]


def _n_parents(state: State, context: Context) -> Array:
    """How many of the archive's first points breed."""
    budget = context.max_evals.astype(state.scale.dtype)
    start, end = (jnp.clip(budget / n, *_PARENT_RANGE) for n in _EVALS_A_PARENT)
    wanted = start + (end - start) * context.progress
    wanted += _PARENTS_A_NICHE * (count(state.gaps < jnp.inf) - 1)
    return jnp.minimum(wanted.astype(jnp.int32), len(state.archive.points) - 1)


def _scaled(points: Population, scale: Array) -> Array:
    return tilted(points.f, extent(points.f, points.least_violating)[0], scale, _CONE)


def _gaps(state: State, f: Array) -> Array:
    """How far objectives lie behind the best front."""
    points = state.archive.points
    front = state.archive.nondominated & points.least_violating
    origin = extent(points.f, front)[0]
    ours, theirs = (tilted(each, origin, state.scale, _SEARCH_CONE) for each in (f, points.f))
    return gap(ours, theirs, front) / (1 + _SEARCH_CONE)


def _niche_gaps(before: Array, niches: Array, gaps: Array) -> Array:
    """A niche is as near the best front as its best recent child. The best niche is on it."""
    newest = jnp.where(niches == indices(NICHES)[:, None], gaps, jnp.inf).min(axis=-1)
    after = jnp.minimum(before + _GAP_DRIFT * (newest < jnp.inf), jnp.maximum(newest, 0))
    return jnp.where(after == after.min(), 0, after)
