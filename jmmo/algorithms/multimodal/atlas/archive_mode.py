"""Atlas where the population is large beside the number of variables: a dense archive of the box.

The archive holds *optimal* points, which nothing nearby dominates, thinned to an even spacing; and
*candidates*, the best points of basins that have no optimal point yet. Both breed, the most
isolated most. Lengths are in the unit cube, and gaps in extents of the best front.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Batch, Context
from jmmo.algorithms.multimodal.atlas import moves
from jmmo.algorithms.scaling import cells_of, dimension, spread, tilted, to_box, to_unit
from jmmo.kernels import random
from jmmo.kernels.components import group_sizes, group_sums
from jmmo.kernels.dominance import gap, gap_to_others, nearest_dominator
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import count, indices, rough_order
from jmmo.kernels.pairwise import divide, extent, repeats
from jmmo.kernels.sampling import permutation, proportional
from jmmo.operators.coverage import representatives
from jmmo.operators.crowding import isolation
from jmmo.operators.population import Population
from jmmo.ops import components, squared_distances

POPULATIONS = 3  # in the archive, so that the answer has points to choose from
_RADIUS, _RADIUS_GROWTH = 0.2, 1.5  # the default; more variables leave an archive sparser
_NARROWING_FROM, _NARROWING_FOR = 0.4, 0.3  # shares of the budget: once the front is near
_OBJECTIVE_RANGE = -1, 3  # beyond which a poor objective makes a point no more isolated

# Caps on a point's weight as a parent, so that one outlier does not take all the births.
_MOST_ISOLATION, _MOST_MARGIN = 0.3, 0.05
_RANK_OFFSET, _RANK_POWER = 3, -3  # a candidate's weight: most go to the best few basins

# What makes a local set of optimal points.
_NEAR_FRONT = 0.005  # a gap so small counts as none
_MOST_SPACING = 0.1  # that a point of the front counts for in its mean spacing
_LEAST_POINTS, _LEAST_SHARE = 5, 0.03  # in number, and of a population: fewer may be chance
_FRONT_SHARE = 0.15  # of a set's points on the front, above which the others merely cling to it


class Archive(NamedTuple):
    """What is known about each archived point."""

    points: Population
    gap: Array  # behind the best front; negative if on it
    clearance: Array  # squared distance to the nearest point ever seen to dominate it
    optimal: Array  # whether it seems to lie on a global or a good local set
    isolation: Array  # distance to the nearest better point
    outranked: Array  # how many points are both better and more isolated


class State(NamedTuple):
    archive: Archive
    scale: Array  # the best front's extent in each objective
    sample: Population  # the first points: what a design picked at random is worth


@dataclasses.dataclass(frozen=True)
class ArchiveMode:
    """The steps, with Atlas's settings and the mechanisms that `bench/atlas.py` turns off."""

    pop_size: int
    tolerance: Any
    radius: Any

    sampling: float = 0.1  # share of the budget that samples the box uniformly
    candidate_slots: float = 0.2  # share of the archive kept for candidates
    candidate_parents: float = 0.65  # their share of the parents, falling to 0 over the run
    cone: float = 0.035  # trade-offs steeper than about its inverse count as dominated
    narrowing: float = 0.01  # the share of it that the front keeps, late in the run
    move_shares: tuple[float, ...] = (0.45, 0.2, 0.1, 0.1, 0.15)  # as listed in `moved`
    objective_weight: float = 0.3  # in the isolation of an optimal point
    front_births: float = 0.5  # share of the local points' births that the front takes
    front_coverage: float = 0.4  # how much the answer covers the fronts, beside the sets
    most_gap: float = 0.9  # a local set's mean gap, at most, over a random design's

    def init(self, key: Array, population: Population, context: Context) -> State:
        zeros, slots = jnp.zeros_like(population.violation), POPULATIONS * self.pop_size
        blank = Archive(population.keep(zeros > 0), zeros, zeros, zeros > 0, zeros, zeros)
        state = State(blank, spread(population, population.valid, jnp.ones(())), population)
        state = self.tell(key, state, population, context)
        columns = (jnp.pad(column, (0, slots - len(column))) for column in state.archive[1:])
        return state._replace(archive=Archive(state.archive.points.resize(slots), *columns))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_parents, key_move, key_sample = random.split(key, 3)
        archive = state.archive
        parents = proportional(key_parents, self.parent_shares(archive, context), self.pop_size)
        moved = self.moved(key_move, to_unit(archive.points.x, context), archive, parents)
        sampling = (context.progress < self.sampling) | ~archive.points.valid.any()
        u = jnp.where(sampling, random.uniform(key_sample, moved.shape), cpu_barrier(moved))
        return Batch.of(to_box(u, context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        merged = state.archive.points.join(children)
        u = to_unit(merged.x, context)
        least_violating = merged.least_violating
        scaled = merged.f, extent(merged.f, least_violating)[0], state.scale

        gaps = gap_to_others(tilted(*scaled, self._front_cone(context)), least_violating)
        wide = tilted(*scaled, self.cone)
        clearance = _clearances(u, wide, merged.violation, state.archive.clearance)
        optimal = least_violating & self._is_optimal(gaps, clearance, context)
        isolated, outranked = self._isolation(u, wide, optimal, gaps, merged)

        merged = merged.keep(isolated > 0)  # drops copies
        archive = Archive(merged, gaps, clearance, optimal & merged.valid, isolated, outranked)
        scale = _scale(merged, least_violating & (gaps <= 0), state.sample)
        return State(self.survivors(archive, len(state.archive.points)), scale, state.sample)

    def select(self, key: Array, state: State, context: Context) -> Population:
        points, u = state.archive.points, to_unit(state.archive.points.x, context)
        origin = extent(points.f, state.archive.optimal)[0]
        f, sample = (tilted(p.f, origin, state.scale, self.cone) for p in (points, state.sample))
        wanted = self._worth_reporting(state, u, f, sample, context)
        if context.levels is not None or context.space.options:  # many points give one design
            wanted &= ~repeats(jnp.hstack([cells_of(points.x, context), points.f]), wanted)
        return points.keep(wanted)[self.cover(key, u, f, wanted, state.archive.gap <= _NEAR_FRONT)]

    @property
    def batch(self) -> int:
        return self.pop_size

    def leading(self, archive: Archive) -> Array:
        """The points that the answer is taken from."""
        return archive.optimal

    def survivors(self, archive: Archive, slots: int) -> Archive:
        """Optimal points by isolation, then candidates by rank. Spare slots go to either."""
        rank = jnp.where(archive.points.valid, archive.outranked, jnp.inf)
        ranking = rough_order(jnp.where(archive.optimal, -archive.isolation, rank))
        most, slot = slots - int(self.candidate_slots * slots), indices(slots)
        skipped = jnp.where(slot < most, 0, jnp.maximum(count(archive.optimal) - most, 0))
        kept = ranking[jnp.minimum(slot + skipped, len(ranking) - 1)]
        return jax.tree.map(lambda column: column[kept], archive)

    def parent_shares(self, archive: Archive, context: Context) -> Array:
        """Each point's share of the births: by isolation if optimal, and else by rank.

        The more of the optimal are local, the more the front's own points get for their margin.
        """
        optimal = archive.optimal
        weights = (
            jnp.where(optimal, jnp.minimum(archive.isolation, _MOST_ISOLATION), 0),
            jnp.where(optimal, jnp.clip(-archive.gap, 0, _MOST_MARGIN), 0),
            jnp.where(
                archive.points.valid & ~optimal,
                (_RANK_OFFSET + archive.outranked) ** _RANK_POWER,
                0,
            ),
        )
        by_isolation, by_margin, by_rank = (divide(w, w.sum()) for w in weights)
        local = divide(count(optimal & (archive.gap > 0)), count(optimal))
        candidates = self.candidate_parents * (1 - context.progress)
        rest = 1 - candidates
        of_optimal = by_isolation + self.front_births * local * (by_margin - by_isolation)
        return rest * of_optimal + candidates * by_rank

    def moved(self, key: Array, u: Array, archive: Archive, parents: Array) -> Array:
        """Children in the unit cube. Five moves get a slice each."""
        keys = random.split(key, 7)
        parents = parents[permutation(keys[0], len(parents))]
        x = u[parents]
        draws = moves.Draws.of(keys[2:5], *x.shape)
        along, single, every, crossed, shifted = _slices(len(x), self.move_shares)
        stepping = slice(single.start, every.stop)

        def to_peers(rows: slice) -> Array:
            return _to_peers(u, archive, x[rows], parents[rows])

        shifts = [
            moves.along_set(keys[1], draws[along], x[along], u, to_peers(along)),
            moves.random_steps(keys[5], draws[stepping], to_peers(stepping), len(x[single])),
            moves.uniform_crossover(keys[6], draws, x)[crossed],
            moves.by_difference(draws, x)[shifted],
        ]
        return x + jnp.concatenate(cpu_barrier(shifts))

    def cover(self, key: Array, u: Array, f: Array, wanted: Array, preferred: Array) -> Array:
        """Rows that cover the sets evenly, and the fronts too."""
        return representatives(key, (u, f), self.front_coverage, wanted, preferred, self.pop_size)

    def _front_cone(self, context: Context) -> Array:
        """It narrows once the front is near, and lets in the front's steep ends."""
        narrowed = jnp.clip((context.progress - _NARROWING_FROM) / _NARROWING_FOR, 0, 1)
        return self.cone * self.narrowing**narrowed

    def _radius(self, context: Context) -> Array | float:
        default = _RADIUS * max(1, dimension(context) / 3) ** _RADIUS_GROWTH
        return default if self.radius is None else self.radius

    def _is_optimal(self, gaps: Array, clearance: Array, context: Context) -> Array:
        """On the front, or not far behind it and clear of all that dominates it."""
        local = (gaps <= self.tolerance) & (clearance > self._radius(context) ** 2)
        return local | (gaps <= 0)

    def _isolation(
        self, u: Array, f: Array, optimal: Array, gaps: Array, points: Population
    ) -> tuple[Array, Array]:
        """`isolation`, where better means optimal, then less violating, then of a smaller gap."""
        least_violating = points.least_violating
        tier = jnp.where(optimal, 0, jnp.where(least_violating, 1, 2))
        value = jnp.where(least_violating, gaps, points.violation)
        f = jnp.clip(f, *_OBJECTIVE_RANGE)
        return isolation(u, f, self.objective_weight * optimal, tier, value)

    def _worth_reporting(
        self, state: State, u: Array, f: Array, sample: Array, context: Context
    ) -> Array:
        """The best front, and the local sets that are confirmed and that beat a random design.

        A true set fills up as densely as the front. Points that merely lack a near dominator so far
        stay scattered, or cling to a set of the front.
        """
        archive, comparable = state.archive, state.sample.violation == 0
        front, squared = archive.optimal & (archive.gap <= 0), squared_distances(u)
        reach = self._radius(context) / 2
        spacings = jnp.minimum(archive.isolation, _MOST_SPACING)
        spacing = divide(spacings.sum(where=front), count(front))
        linked = squared < jnp.minimum(2 * spacing, reach) ** 2
        sets = components(linked & archive.optimal & archive.optimal[:, None], symmetric=True)
        if context.n_obj == 1:  # an optimum is a single point, which the points around it confirm
            confirmed = count((squared < reach**2) & archive.points.valid) >= _LEAST_POINTS
        else:
            confirmed = group_sizes(sets) >= max(_LEAST_POINTS, _LEAST_SHARE * self.pop_size)
        clinging = (group_sums(front - _FRONT_SHARE, sets) > 0) & (archive.gap > 2 * _NEAR_FRONT)
        random_gap = jnp.maximum(gap(sample, f, front), 0).sum(where=comparable)
        limit = self.most_gap * divide(random_gap, count(comparable), jnp.inf)
        useful = group_sums(jnp.maximum(archive.gap, 0) - limit, sets) < 0
        return front | (archive.optimal & confirmed & useful & ~clinging)


def _slices(n: int, shares: tuple[float, ...]) -> list[slice]:
    """`range(n)`, cut in proportion to the shares."""
    ends = np.round(n * np.cumsum(shares) / sum(shares)).astype(int)
    return list(map(slice, [0, *ends], ends))


def _clearances(u: Array, f: Array, violation: Array, known: Array) -> Array:
    """The first rows have a `known` clearance, which only the newcomers can lessen."""
    old, new = slice(len(known)), slice(len(known), None)
    since = nearest_dominator(u, f, violation, old, new)
    fresh = nearest_dominator(u, f, violation, new, slice(len(u)))
    return jnp.concatenate(cpu_barrier([jnp.minimum(known, since), fresh]))


def _to_peers(u: Array, archive: Archive, x: Array, rows: Array) -> Array:
    """Squared distances from some rows, at `x`, to the others. The optimal see only their like."""
    tiers = archive.points.valid.astype(jnp.int32) + archive.optimal
    own = 1 + archive.optimal[rows]
    tiers, own, rows, everyone = cpu_barrier((tiers, own, rows, indices(len(u))))
    peers = (tiers >= own[:, None]) & (everyone != rows[:, None])
    return jnp.where(peers, squared_distances(x, u), jnp.inf)


def _scale(points: Population, front: Array, sample: Population) -> Array:
    """The front's extent in each objective. Where it has none, that of the first sample.

    A sample with hardly a feasible point says nothing of those, so the archive's then serve.
    """
    feasible, first = points.violation == 0, spread(sample, sample.valid, jnp.ones(()))
    rare = count(sample.violation == 0) < 2
    return spread(points, jnp.where(rare & (count(front) < 2), feasible, front), first)
