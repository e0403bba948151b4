"""Atlas: jmmo's own solver. `docs/atlas.md` has the design and an ablation of each mechanism."""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmmo.algorithms.base import Algorithm, Batch, Context, number, recipe
from jmmo.kernels import random
from jmmo.kernels.components import components, group_sizes, group_sums
from jmmo.kernels.dominance import gap, nearest_dominator
from jmmo.kernels.neighbours import nearest
from jmmo.kernels.ordering import count, indices, rough_order, sortable
from jmmo.kernels.pairwise import divide, extent, least, others, squared_distances
from jmmo.kernels.sampling import permutation, proportional
from jmmo.operators.coverage import representatives
from jmmo.operators.population import Population

_ARCHIVE = 3  # populations
_NEIGHBOURS = 6
_NEAR_FRONT = 0.005  # a gap so small counts as none when the answer is picked


class Chart(NamedTuple):
    """What is known about each point of the archive."""

    points: Population
    gap: Array  # behind the best front, as a share of its extent; negative if on it
    clearance: Array  # squared distance to the nearest point ever seen to dominate it
    settled: Array  # whether it seems to lie on a global or a good local set
    room: Array  # distance to the nearest better point
    outclassed: Array  # how many points are both better and roomier


class State(NamedTuple):
    chart: Chart
    scale: Array  # the best front's extent in each objective
    sample: Population  # the first points: what a design picked at random is worth


@recipe
class Atlas(Algorithm):
    """Maps all global and good local Pareto sets, whatever the units of variables and objectives.

    An archive holds *settled* points, which nothing nearby dominates, thinned to an even spacing;
    and *scouts*, the best points of basins that have not settled yet. Both breed by small and large
    moves, the roomiest most. Returns at most `pop_size` settled points that cover the sets evenly.

    Attributes:
        tolerance: How far behind the best front a local set may lie, as a share of that front's
            extent in every objective. 0 gives global sets only.
        radius: How far a local set must be from anything that dominates it, with the box scaled to
            the unit cube. By default 0.2 up to three variables, and 0.2 (n_var / 3)^1.5 beyond.
    """

    tolerance: float = number(0.6)
    radius: float | None = number(None)

    # The design's constants, named so that the ablation can turn each mechanism off.
    _survey: ClassVar[float] = 0.08  # share of the budget that samples the box uniformly
    _scout_slots: ClassVar[float] = 0.2  # share of the archive kept for scouts
    _scout_parents: ClassVar[float] = 0.8  # their share of the parents, falling to 0 over the run
    _cone: ClassVar[float] = 0.03  # trade-offs steeper than about its inverse count as dominated
    _moves: ClassVar[tuple[float, ...]] = (0.3, 0.25, 0.1, 0.15, 0.2)  # as listed in `_move`
    _useful: ClassVar[float] = 0.9  # a local set's mean gap, at most, over a random design's

    def min_pop_size(self, n_obj: int) -> int:
        return 4

    def memory(self, n_var: int, n_obj: int) -> int:
        return 64 * self.pop_size**2 + 48 * self.pop_size * (n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> State:
        zeros, slots = jnp.zeros_like(population.violation), _ARCHIVE * self.pop_size
        blank = Chart(population.keep(zeros > 0), zeros, zeros, zeros > 0, zeros, zeros)
        state = State(blank, _extent(population, population.valid, jnp.ones(())), population)
        state = self.tell(key, state, population, context)
        notes = (jnp.pad(note, (0, slots - len(note))) for note in state.chart[1:])
        return state._replace(chart=Chart(state.chart.points.resize(slots), *notes))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_parents, key_move, key_survey = random.split(key, 3)
        chart = state.chart
        settlers = jnp.where(chart.settled, jnp.minimum(chart.room, 0.1), 0)
        scouts = jnp.where(chart.points.valid & ~chart.settled, (5 + chart.outclassed) ** -2, 0)
        share = self._scout_parents * (1 - context.progress)
        weights = (1 - share) * divide(settlers, settlers.sum())
        weights += share * divide(scouts, scouts.sum())

        parents = proportional(key_parents, weights, self.pop_size)
        moved = self._move(key_move, _unit(chart.points.x, context), chart, parents)
        surveying = (context.progress < self._survey) | ~chart.points.valid.any()
        u = jnp.where(surveying, random.uniform(key_survey, moved.shape), moved)
        x = context.lower + u * (context.upper - context.lower)
        return Batch.of(jnp.clip(x, context.lower, context.upper)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        merged = state.chart.points.join(children)
        n, slots = len(merged), len(state.chart.points)
        u, old, new = _unit(merged.x, context), slice(slots), slice(slots, None)
        best_kind = merged.valid & (merged.violation == merged.violation.min())
        f = self._tilted(merged.f, extent(merged.f, best_kind)[0], state.scale)

        behind = gap(f, jnp.where(best_kind[:, None], f, jnp.inf), others(n))
        since = nearest_dominator(u, f, merged.violation, old, new)
        fresh = nearest_dominator(u, f, merged.violation, new, slice(n))
        clearance = jnp.concatenate([jnp.minimum(state.chart.clearance, since), fresh])
        local = (behind <= self.tolerance) & (clearance > self._radius(context) ** 2)
        settled = best_kind & (local | (behind <= 0))

        tier = jnp.where(settled, 0, jnp.where(best_kind, 1, 2))
        room, outclassed = _isolation(u, tier, jnp.where(best_kind, behind, merged.violation))
        merged = merged.keep(room > 0)
        settled &= merged.valid

        # Settled points by room, then scouts by merit; each takes the slots that the other leaves.
        line = rough_order(jnp.where(settled, -room, jnp.where(merged.valid, outclassed, jnp.inf)))
        most, slot = slots - int(self._scout_slots * slots), indices(slots)
        skipped = jnp.where(slot < most, 0, jnp.maximum(count(settled) - most, 0))
        kept = line[jnp.minimum(slot + skipped, n - 1)]
        notes = (note[kept] for note in (behind, clearance, settled, room, outclassed))

        fallback = _extent(state.sample, state.sample.valid, jnp.ones(()))
        scale = _extent(merged, best_kind & (behind <= 0), fallback)
        return State(Chart(merged[kept], *notes), scale, state.sample)

    def select(self, key: Array, state: State, context: Context) -> Population:
        points, u = state.chart.points, _unit(state.chart.points.x, context)
        origin = extent(points.f, state.chart.settled)[0]
        f, sample = (self._tilted(p.f, origin, state.scale) for p in (points, state.sample))
        wanted = self._worth_reporting(state, u, f, sample, context)
        return points.keep(wanted)[self._cover(u, f, wanted, state.chart.gap <= _NEAR_FRONT)]

    def _radius(self, context: Context) -> Array | float:
        return 0.2 * max(1, context.n_var / 3) ** 1.5 if self.radius is None else self.radius

    def _tilted(self, f: Array, origin: Array, scale: Array) -> Array:
        """Scaled objectives, each with a little of their mean, which widens the dominance cone."""
        f = jnp.clip((f - origin) / scale, -1e15, 1e15)
        return f + self._cone * f.mean(axis=-1, keepdims=True)

    def _move(self, key: Array, u: Array, chart: Chart, parents: Array) -> Array:
        """One child of each parent, in the unit cube, by one of five moves."""
        keys, (n, n_var) = random.split(key, 7), (len(parents), u.shape[1])
        parents = parents[permutation(keys[0], n)]
        x, ends = u[parents], np.round(n * np.cumsum(self._moves) / sum(self._moves)).astype(int)
        along, single, every, crossed, shifted = map(slice, [0, *ends], ends)

        def to_peers(rows: slice) -> Array:
            peers = chart.points.valid & (chart.settled | ~chart.settled[parents[rows], None])
            peers &= indices(len(u)) != parents[rows, None]
            return jnp.where(peers, squared_distances(x[rows], u), jnp.inf)

        near = nearest(to_peers(along), _NEIGHBOURS)
        picks = random.integers(keys[1], _NEIGHBOURS, (len(near), 2))
        middle = u[jnp.take_along_axis(near, picks, axis=1)].mean(axis=1)
        p, q = x[random.integers(keys[2], n, (2, n))]
        amount, stretch = random.uniform(keys[3], (2, n, 1))
        one = indices(n_var) == random.integers(keys[4], n_var, (n, 1))

        # Step lengths are log-uniform, from below the local spacing up to the size of the box.
        stepping = slice(single.start, every.stop)
        shortest = jnp.clip(0.3 * jnp.sqrt(least(to_peers(stepping))), 1e-7, 0.003)[:, None]
        length = shortest * jnp.exp(amount[stepping] * jnp.log(0.4 / shortest))
        steps = length * random.normal(keys[5], (length.size * n_var,)).reshape(-1, n_var)
        moves = [
            (3 * amount[along] - 2) * (middle - x[along]),  # to or from two neighbours
            steps[: len(x[single])] * one[single],
            steps[len(x[single]) :] / math.sqrt(n_var),
            (random.bernoulli(keys[6], 0.5, x.shape) * (p - x))[crossed],
            (jnp.where(amount < 0.5, one, 3 * stretch) * (p - q))[shifted],
        ]
        return x + jnp.concatenate(moves)

    def _worth_reporting(
        self, state: State, u: Array, f: Array, sample: Array, context: Context
    ) -> Array:
        """The best front, and the local sets that are confirmed and that beat a random design."""
        chart, comparable = state.chart, state.sample.violation == 0
        front = chart.settled & (chart.gap <= 0)
        close = squared_distances(u) < (self._radius(context) / 2) ** 2
        sets = components(close & chart.settled & chart.settled[:, None])
        # A local optimum of one objective is a single point, which the points around it confirm.
        witnesses = count(close & chart.points.valid) if context.n_obj == 1 else group_sizes(sets)
        random_gap = jnp.maximum(gap(sample, f, front), 0).sum(where=comparable)
        limit = self._useful * divide(random_gap, count(comparable), jnp.inf)
        useful = group_sums(jnp.maximum(chart.gap, 0) - limit, sets) < 0
        return front | (chart.settled & (witnesses >= 5) & useful)

    def _cover(self, u: Array, f: Array, wanted: Array, preferred: Array) -> Array:
        """Rows that cover the sets evenly, with some regard for the fronts."""

        def spacing(points: Array) -> Array:
            rivals = wanted & others(len(points))
            gaps = least(jnp.where(rivals, squared_distances(points), jnp.inf))
            return jnp.sqrt(gaps).sum(where=wanted & (gaps < jnp.inf))

        both = jnp.hstack([u, 0.4 * divide(spacing(u), spacing(f)) * f])
        return representatives(
            jnp.where(wanted[:, None], both, 0), wanted, preferred, self.pop_size
        )


def _unit(x: Array, context: Context) -> Array:
    return divide(x - context.lower, context.upper - context.lower)


def _extent(population: Population, among: Array, fallback: Array) -> Array:
    """Four mean deviations of each objective: an even spread's range, less moved by outliers."""
    f, n = (population.f - extent(population.f, among)[0]).T, jnp.maximum(count(among), 1)
    mean = f.sum(axis=-1, where=among, keepdims=True) / n
    spread = 4 * jnp.abs(f - mean).sum(axis=-1, where=among) / n
    return jnp.where(spread > 0, spread, fallback)


def _isolation(u: Array, tier: Array, value: Array) -> tuple[Array, Array]:
    """Each point's distance to the nearest better one, and how many better ones have more room.

    Better means a lower tier, then a lower value, then an earlier row.
    """
    n = len(u)
    merit = lax.optimization_barrier((tier << 29) + (sortable(value.astype(jnp.float32)) >> 3))
    better = merit < merit[:, None] + (indices(n) < indices(n)[:, None])
    room = lax.optimization_barrier(least(jnp.where(better, squared_distances(u), jnp.inf)))
    return jnp.sqrt(room), count(better & (room >= room[:, None])).astype(u.dtype)
