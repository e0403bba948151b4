"""Atlas where the box is too large to chart: a front in each camp, and climbers to found others."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context
from jmmo.algorithms.multimodal.atlas import climbing, portfolio
from jmmo.algorithms.scaling import spread, tilted, to_box, to_unit
from jmmo.kernels import random
from jmmo.kernels.components import group_spans
from jmmo.kernels.dominance import gap, nearest_dominator
from jmmo.kernels.neighbours import nearest
from jmmo.kernels.ordering import argmin, count, first, indices, order, positions
from jmmo.kernels.pairwise import (
    divide,
    extent,
    others,
    squared_distances,
    squared_shortfalls,
)
from jmmo.kernels.truncation import truncate
from jmmo.operators.population import Population
from jmmo.operators.standing import standing

CAMPS = 12
_NEIGHBOURS = 8
_EQUAL = 0.02  # a camp so near the best front counts as on it


class Archive(NamedTuple):
    """The points that are kept, the most deserving first."""

    points: Population
    step: Array  # the move that made each, in the unit cube
    camp: Array  # each competes only within its own
    leads: Array  # whether nothing of its camp dominates it


class Brood(NamedTuple):
    """How the children under way came about."""

    move: Array
    step: Array


class State(NamedTuple):
    archive: Archive
    scale: Array  # the front's extent in each objective
    behind: Array  # each camp's gap to the best front; infinite if it is not founded
    record: portfolio.Record
    climbers: climbing.Climbers
    brood: Brood


@dataclasses.dataclass(frozen=True)
class Expedition:
    """The steps, with Atlas's settings and the design's constants."""

    pop_size: int
    tolerance: Any
    radius: Any

    cone: Any = 0.002  # of the mean objective, added to each
    infeasible: Any = 0.7  # parents, at first, for each feasible one
    local: Any = 0.4  # parents in all local camps, for each in a global one
    at_ends: Any = 0.1  # share of the children, whose parents are best in one objective
    evals_a_parent: Any = 500  # of the budget, at first
    scouting: Any = 0.5  # the most of the budget that climbers get
    moves: portfolio.Portfolio = portfolio.Portfolio()  # noqa: RUF009

    @property
    def batch(self) -> int:
        """Small, as each child helps the next; and a whole share of the population."""
        n = self.pop_size
        return next(
            d for d in range(1, n + 1) if n % d == 0 and d >= min(n, max(6, min(n / 4, 25), n / 16))
        )

    def init(self, key: Array, population: Population, context: Context) -> State:
        slots = max(self.pop_size, min(4 * self.pop_size, 300))
        nobody, zeros = (
            jnp.zeros(slots, bool),
            jnp.zeros((slots, context.n_var), population.x.dtype),
        )
        empty = Archive(
            population.resize(slots).keep(nobody), zeros, nobody.astype(jnp.int32), nobody
        )
        scale = spread(population, population.valid, jnp.ones(()))
        behind = jnp.where(indices(CAMPS) == 0, 0, jnp.inf).astype(scale.dtype)
        brood = Brood(jnp.zeros(self.batch, jnp.int32), zeros[: self.batch])
        state = State(
            empty,
            scale,
            behind,
            portfolio.Record.blank(),
            climbing.idle(population[: self.batch]),
            brood,
        )
        steps, camps = (
            0.1 * random.normal(key, population.x.shape),
            jnp.zeros(len(population), jnp.int32),
        )
        return self._admit(state, population, steps, camps, context)[0]

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_family, key_move, key_climb = random.split(key, 3)
        u = to_unit(state.archive.points.x, context)
        family = self._family(key_family, state, u, context)
        move, child = self.moves.children(
            key_move, state.record, family, context.progress, context.levels
        )
        climbs = self._climbing(context)
        tries = climbing.tries(key_climb, state.climbers, self._radius(state, u))
        child = jnp.where(climbs[:, None], tries, child)
        brood = Brood(jnp.where(climbs, -1, move), child - family.parent)
        return Batch.of(to_box(child, context)), state._replace(brood=brood)

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        archive, climbs, u = state.archive, state.brood.move < 0, to_unit(children.x, context)
        kept = to_unit(archive.points.x, context)
        closest = nearest(jnp.where(archive.points.valid, squared_distances(u, kept), jnp.inf), 1)[
            :, 0
        ]
        gaps, old_gaps = jnp.split(_gaps(state, jnp.vstack([children.f, state.climbers.best.f])), 2)

        tried = Population(u, children.f, children.violation)
        marks = old_gaps, gaps, kept[closest]
        radius = self._radius(state, kept)
        climbers, arrived = climbing.learn(state.climbers, tried, *marks, climbs, radius)
        arrived &= (old_gaps <= jnp.maximum(self.tolerance, 5 * _EQUAL)) & (
            climbers.best.violation == 0
        )
        founder, site = first(arrived), argmin(-state.behind[1:]) + 1
        founds = arrived & (indices(len(u)) == founder) & (old_gaps < state.behind[site])
        summit = dataclasses.replace(climbers.best, x=to_box(climbers.best.x, context))
        children = children.keep(~climbs).replace(founds, summit)
        camps, gaps = (
            jnp.where(founds, site, archive.camp[closest]),
            jnp.where(founds, old_gaps, gaps),
        )

        evicted = founds.any() & (archive.camp == site)
        archive = archive._replace(points=archive.points.keep(~evicted))
        behind = _behind(state.behind, camps, jnp.where(children.violation == 0, gaps, jnp.inf))
        last_stride = climbing.last_stride(radius) * random.normal(key, u.shape)
        steps = jnp.where(founds[:, None], last_stride, state.brood.step)
        state = state._replace(archive=archive, behind=behind, climbers=climbers)
        state, gains = self._admit(state, children, steps, camps, context)
        return state._replace(record=state.record.after(state.brood.move, gains))

    def select(self, key: Array, state: State, context: Context) -> Population:
        points, _, camp, leads = state.archive
        best_kind = points.least_violating
        f, u = self._scaled(points, state.scale), to_unit(points.x, context)
        wanted, everyone = leads & best_kind, slice(len(points))
        gaps = gap(f, f, wanted & others(len(f)))
        own = (camp == camp[:, None]) & wanted
        behind = divide(jnp.where(own, gaps, 0).sum(axis=-1), count(own))
        clearance = nearest_dominator(u, f, points.violation, everyone, everyone)
        clear = clearance > self._radius(state, u) ** 2
        wanted &= (gaps <= 0) | (clear & (behind <= jnp.maximum(self.tolerance, _EQUAL)))
        worth = jnp.where(behind <= _EQUAL, 1, self.local / 4)[:, None]
        leads = jnp.where(own, worth * jnp.sqrt(squared_shortfalls(f)), jnp.inf)
        return points.keep(truncate(leads, wanted, self.pop_size, k=2))

    def _radius(self, state: State, u: Array) -> Array:
        """The user's, or else half the span of the first camp's set: small sets may lie close."""
        if self.radius is not None:
            return self.radius
        points, _, camp, leads = state.archive
        span = extent(u, leads & (camp == 0) & points.least_violating)[1]
        return jnp.clip(jnp.linalg.norm(span) / 2, 0.002, 0.2)

    def _parents(self, state: State, context: Context) -> Array:
        """How many of the archive's first points breed: few at first, for pace, and then more."""
        budget = context.max_evals.astype(state.scale.dtype)
        start, end = (jnp.clip(budget / n, 6, 100) for n in (self.evals_a_parent, 15))
        wanted = start + (end - start) * context.progress + 10 * (count(state.behind < jnp.inf) - 1)
        return jnp.minimum(wanted.astype(jnp.int32), len(state.archive.points) - 1)

    def _climbing(self, context: Context) -> Array:
        """Which rows climb: none unless the budget is ample, and none at its start or end."""
        share = jnp.minimum((context.max_evals / context.n_var - 2500) / 5000, self.scouting)
        due = (context.progress > 0.15) & (context.progress < 0.75)
        return due & (indices(self.batch) + 1 <= share / 0.6 * self.batch)

    def _family(self, key: Array, state: State, u: Array, context: Context) -> portfolio.Family:
        """A parent for each child, and others of its camp."""
        (points, step, camp, _), rows = state.archive, indices(len(u))
        n = jnp.minimum(self._parents(state, context), count(points.valid))
        lot, luck, *picks = random.uniform(key, (4, self.batch))
        ends = argmin(points.f.T, mask=(rows < n) & (points.violation == points.violation.min()))
        at_end = ends[(lot * context.n_obj).astype(jnp.int32)]
        parent = jnp.where(luck < self.at_ends, at_end, (lot * n).astype(jnp.int32))

        kin = points.valid & (camp == camp[parent, None])
        near = kin & (rows < jnp.maximum(n, 12)) & (rows != parent[:, None])
        neighbours = nearest(jnp.where(near, squared_distances(u[parent], u), jnp.inf), _NEIGHBOURS)
        neighbours = jnp.where(
            indices(_NEIGHBOURS) < count(near)[:, None], neighbours, parent[:, None]
        )
        breeders = kin & (rows < n)
        drawn = (abs(rows - pick[:, None] * n).astype(u.dtype) for pick in picks)
        mates = [u[nearest(jnp.where(breeders, d, jnp.inf), 1)[:, 0]] for d in drawn]
        return portfolio.Family(u[parent], step[parent], u[neighbours], step[neighbours], *mates)

    def _scaled(self, points: Population, scale: Array) -> Array:
        best_kind = points.least_violating
        return tilted(points.f, extent(points.f, best_kind)[0], scale, self.cone)

    def _admit(
        self, state: State, children: Population, steps: Array, camps: Array, context: Context
    ) -> tuple[State, Array]:
        """Sort the children into the archive, and say what each has gained."""
        old, born = state.archive, slice(len(children))
        points, camp = children.join(old.points), jnp.append(camps, old.camp)
        points, lead, beaten, room = standing(points, self._scaled(points, state.scale), camp)
        turn = self._turns(points.violation, camp, beaten, room, state.behind, context.progress)
        line, n = order(turn, size=len(old.points)), self._parents(state, context)
        archive = Archive(
            points[line], jnp.vstack([steps, old.step])[line], camp[line], beaten[line] == 0
        )

        best_kind = points.least_violating
        feasible, breeds = points.violation == 0, turn < turn[line[n]]
        gains = jnp.where(feasible, jnp.minimum(lead, 0.05), 0)
        gains += 1e-4 * (breeds & (feasible | ~feasible.any()))
        front = best_kind & breeds & (beaten == 0)
        among = jnp.where(count(front) >= 4, front, turn < turn[line[jnp.maximum(n // 2, 4)]])
        scale = jnp.sqrt(state.scale) * jnp.sqrt(spread(points, among & points.valid, state.scale))
        return state._replace(archive=archive, scale=scale), gains[born]

    def _turns(
        self,
        violation: Array,
        camp: Array,
        beaten: Array,
        room: Array,
        behind: Array,
        progress: Array,
    ) -> Array:
        """Each camp has a line of feasible points and one of others. The lines take turns."""
        feasible, valid = violation == 0, violation < jnp.inf
        promise = jnp.log(violation) - 1.5 * feasible.any() * jnp.log(jnp.clip(room, 1e-10, 1))
        line = jnp.where(valid, 2 * camp + ~feasible, 2 * CAMPS)
        place = positions(beaten, jnp.where(feasible, -room, promise), group=line)
        place -= group_spans(line)[0]
        nearness = jnp.where(behind > _EQUAL, 1 / behind, 0)
        weight = jnp.where(behind > _EQUAL, self.local * divide(nearness, nearness.sum()), 1)[camp]
        weight *= jnp.where(feasible, 1, self.infeasible * (1.1 - progress))
        return jnp.where(valid, (place + 0.5) / (weight + 1e-6), jnp.inf)


def _gaps(state: State, f: Array) -> Array:
    """How far objectives lie behind the best front. A wide cone leads climbers off its ends."""
    points = state.archive.points
    front = state.archive.leads & points.least_violating
    origin = extent(points.f, front)[0]
    ours, theirs = (tilted(each, origin, state.scale, 0.2) for each in (f, points.f))
    return gap(ours, theirs, front) / 1.2


def _behind(behind: Array, camps: Array, gaps: Array) -> Array:
    """A camp is as near the best front as its best recent child. The best camp is on it."""
    newest = jnp.where(camps == indices(CAMPS)[:, None], gaps, jnp.inf).min(axis=-1)
    behind = jnp.minimum(behind + 1e-3 * (newest < jnp.inf), jnp.maximum(newest, 0))
    return jnp.where(behind == behind.min(), 0, behind)
