"""Atlas where the population is large beside the number of variables: a chart of the whole box."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, number, recipe
from jmmo.algorithms.multimodal.atlas import moves
from jmmo.algorithms.scaling import spread, tilted, to_box, to_unit
from jmmo.kernels import random
from jmmo.kernels.components import components, group_sizes, group_sums
from jmmo.kernels.dominance import gap, nearest_dominator
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import count, indices, rough_order
from jmmo.kernels.pairwise import divide, extent, others, squared_distances
from jmmo.kernels.sampling import permutation, proportional
from jmmo.operators.coverage import representatives
from jmmo.operators.crowding import isolation
from jmmo.operators.population import Population

_ARCHIVE = 3  # populations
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
class Charting(Algorithm):
    """The chart's steps, with Atlas's settings.

    An archive holds *settled* points, which nothing nearby dominates, thinned to an even spacing;
    and *scouts*, the best points of basins that have not settled yet. Both breed by small and large
    moves, the roomiest most. Returns at most `pop_size` settled points that cover the sets evenly.
    """

    name = "Atlas"

    tolerance: float = number(0.6)
    radius: float | None = number(None)

    # The design's constants, named so that the ablation can turn each mechanism off.
    _survey: ClassVar[float] = 0.1  # share of the budget that samples the box uniformly
    _scout_slots: ClassVar[float] = 0.2  # share of the archive kept for scouts
    _scout_parents: ClassVar[float] = 0.65  # their share of the parents, falling to 0 over the run
    _cone: ClassVar[float] = 0.035  # trade-offs steeper than about its inverse count as dominated
    _narrowing: ClassVar[float] = 0.01  # the share of it that the front keeps, late in the run
    _moves: ClassVar[tuple[float, ...]] = (0.45, 0.2, 0.1, 0.1, 0.15)  # as listed in `_move`
    _stretch: ClassVar[float] = 0.3  # how much objectives count in a settled point's room
    _leading: ClassVar[float] = 0.5  # share of the local points' births that the front takes
    _regard: ClassVar[float] = 0.4  # of the answer for the fronts, over that for the sets
    _useful: ClassVar[float] = 0.9  # a local set's mean gap, at most, over a random design's

    def min_pop_size(self, n_obj: int) -> int:
        return 4

    def memory(self, n_var: int, n_obj: int) -> int:
        return 96 * self.pop_size**2 + 48 * self.pop_size * (n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> State:
        zeros, slots = jnp.zeros_like(population.violation), _ARCHIVE * self.pop_size
        blank = Chart(population.keep(zeros > 0), zeros, zeros, zeros > 0, zeros, zeros)
        state = State(blank, spread(population, population.valid, jnp.ones(())), population)
        state = Charting.tell(self, key, state, population, context)
        notes = (jnp.pad(note, (0, slots - len(note))) for note in state.chart[1:])
        return state._replace(chart=Chart(state.chart.points.resize(slots), *notes))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_parents, key_move, key_survey = random.split(key, 3)
        chart = state.chart
        parents = proportional(key_parents, self._fertility(chart, context), self.pop_size)
        moved = self._move(key_move, to_unit(chart.points.x, context), chart, parents)
        surveying = (context.progress < self._survey) | ~chart.points.valid.any()
        u = jnp.where(surveying, random.uniform(key_survey, moved.shape), cpu_barrier(moved))
        return Batch.of(to_box(u, context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        merged = state.chart.points.join(children)
        u = to_unit(merged.x, context)
        best_kind = merged.least_violating
        scaled = merged.f, extent(merged.f, best_kind)[0], state.scale

        behind = _gaps(tilted(*scaled, self._front_cone(context)), best_kind)
        wide = tilted(*scaled, self._cone)
        clearance = _clearances(u, wide, merged.violation, state.chart.clearance)
        settled = best_kind & self._settles(behind, clearance, context)
        room, outclassed = self._rooms(u, wide, settled, behind, merged)

        merged = merged.keep(room > 0)  # drops copies
        chart = Chart(merged, behind, clearance, settled & merged.valid, room, outclassed)
        scale = _scale(merged, best_kind & (behind <= 0), state.sample)
        return State(self._survivors(chart, len(state.chart.points)), scale, state.sample)

    def select(self, key: Array, state: State, context: Context) -> Population:
        points, u = state.chart.points, to_unit(state.chart.points.x, context)
        origin = extent(points.f, state.chart.settled)[0]
        f, sample = (tilted(p.f, origin, state.scale, self._cone) for p in (points, state.sample))
        wanted = self._worth_reporting(state, u, f, sample, context)
        return points.keep(wanted)[self._cover(key, u, f, wanted, state.chart.gap <= _NEAR_FRONT)]

    def _front_cone(self, context: Context) -> Array:
        """It narrows once the front is near, and lets in the front's steep ends."""
        return self._cone * self._narrowing ** jnp.clip((context.progress - 0.4) / 0.3, 0, 1)

    def _radius(self, context: Context) -> Array | float:
        return 0.2 * max(1, context.n_var / 3) ** 1.5 if self.radius is None else self.radius

    def _settles(self, behind: Array, clearance: Array, context: Context) -> Array:
        """On the front, or not far behind it and clear of all that dominates it."""
        local = (behind <= self.tolerance) & (clearance > self._radius(context) ** 2)
        return local | (behind <= 0)

    def _rooms(
        self, u: Array, f: Array, settled: Array, behind: Array, points: Population
    ) -> tuple[Array, Array]:
        """`isolation`, where better means settled, then less violating, then less far behind."""
        best_kind = points.least_violating
        tier = jnp.where(settled, 0, jnp.where(best_kind, 1, 2))
        value = jnp.where(best_kind, behind, points.violation)
        return isolation(u, jnp.clip(f, -1, 3), self._stretch * settled, tier, value)

    def _survivors(self, chart: Chart, slots: int) -> Chart:
        """Settled points by room, then scouts by merit; each takes the slots the other leaves."""
        merit = jnp.where(chart.points.valid, chart.outclassed, jnp.inf)
        line = rough_order(jnp.where(chart.settled, -chart.room, merit))
        most, slot = slots - int(self._scout_slots * slots), indices(slots)
        skipped = jnp.where(slot < most, 0, jnp.maximum(count(chart.settled) - most, 0))
        kept = line[jnp.minimum(slot + skipped, len(line) - 1)]
        return jax.tree.map(lambda note: note[kept], chart)

    def _fertility(self, chart: Chart, context: Context) -> Array:
        """Each point's share of the births: by room if settled, and by merit if a scout.

        The more of the settled are local, the more the front's own points get for their lead.
        """
        settlers = jnp.where(chart.settled, jnp.minimum(chart.room, 0.3), 0)
        leaders = jnp.where(chart.settled, jnp.clip(-chart.gap, 0, 0.05), 0)
        scouts = jnp.where(chart.points.valid & ~chart.settled, (3 + chart.outclassed) ** -3, 0)
        by_room, by_lead, by_merit = (divide(w, w.sum()) for w in (settlers, leaders, scouts))
        local = divide(count(chart.settled & (chart.gap > 0)), count(chart.settled))
        share = self._scout_parents * (1 - context.progress)
        return (1 - share) * (
            by_room + self._leading * local * (by_lead - by_room)
        ) + share * by_merit

    def _move(self, key: Array, u: Array, chart: Chart, parents: Array) -> Array:
        """Children in the unit cube. Five moves get a slice each."""
        keys = random.split(key, 7)
        parents = parents[permutation(keys[0], len(parents))]
        x = u[parents]
        dice = moves.Dice.throw(keys[2:5], *x.shape)
        along, single, every, crossed, shifted = _slices(len(x), self._moves)
        stepping = slice(single.start, every.stop)

        def to_peers(rows: slice) -> Array:
            return _to_peers(u, chart, x[rows], parents[rows])

        shifts = [
            moves.along_set(keys[1], dice[along], x[along], u, to_peers(along)),
            moves.random_steps(keys[5], dice[stepping], to_peers(stepping), len(x[single])),
            moves.half_way_across(keys[6], dice, x)[crossed],
            moves.by_difference(dice, x)[shifted],
        ]
        return x + jnp.concatenate(cpu_barrier(shifts))

    def _worth_reporting(
        self, state: State, u: Array, f: Array, sample: Array, context: Context
    ) -> Array:
        """The best front, and the local sets that are confirmed and that beat a random design.

        A true set fills up as densely as the front. Points that merely lack a near dominator so far
        stay scattered, or cling to a set of the front.
        """
        chart, comparable = state.chart, state.sample.violation == 0
        front, squared = chart.settled & (chart.gap <= 0), squared_distances(u)
        reach = self._radius(context) / 2
        spacing = divide(jnp.minimum(chart.room, 0.1).sum(where=front), count(front))
        linked = squared < jnp.minimum(2 * spacing, reach) ** 2
        sets = components(linked & chart.settled & chart.settled[:, None])
        if context.n_obj == 1:  # an optimum is a single point, which the points around it confirm
            confirmed = count((squared < reach**2) & chart.points.valid) >= 5
        else:
            confirmed = group_sizes(sets) >= max(5, 0.03 * self.pop_size)
        clinging = (group_sums(front - 0.15, sets) > 0) & (chart.gap > 2 * _NEAR_FRONT)
        random_gap = jnp.maximum(gap(sample, f, front), 0).sum(where=comparable)
        limit = self._useful * divide(random_gap, count(comparable), jnp.inf)
        useful = group_sums(jnp.maximum(chart.gap, 0) - limit, sets) < 0
        return front | (chart.settled & confirmed & useful & ~clinging)

    def _cover(self, key: Array, u: Array, f: Array, wanted: Array, preferred: Array) -> Array:
        """Rows that cover the sets evenly, and the fronts too."""
        return representatives(key, (u, f), self._regard, wanted, preferred, self.pop_size)


def _slices(n: int, shares: tuple[float, ...]) -> list[slice]:
    """`range(n)`, cut in proportion to the shares."""
    ends = np.round(n * np.cumsum(shares) / sum(shares)).astype(int)
    return list(map(slice, [0, *ends], ends))


def _gaps(f: Array, best_kind: Array) -> Array:
    """How far each point lies behind the front of those that violate least."""
    return gap(f, jnp.where(best_kind[:, None], f, jnp.inf), others(len(f)))


def _clearances(u: Array, f: Array, violation: Array, known: Array) -> Array:
    """The first rows have a `known` clearance, which only the newcomers can lessen."""
    old, new = slice(len(known)), slice(len(known), None)
    since = nearest_dominator(u, f, violation, old, new)
    fresh = nearest_dominator(u, f, violation, new, slice(len(u)))
    return jnp.concatenate(cpu_barrier([jnp.minimum(known, since), fresh]))


def _to_peers(u: Array, chart: Chart, x: Array, rows: Array) -> Array:
    """Squared distances from some rows, at `x`, to the others. The settled see only their like."""
    tiers = chart.points.valid.astype(jnp.int32) + chart.settled
    tiers, own, rows, everyone = cpu_barrier(
        (tiers, 1 + chart.settled[rows], rows, indices(len(u)))
    )
    peers = (tiers >= own[:, None]) & (everyone != rows[:, None])
    return jnp.where(peers, squared_distances(x, u), jnp.inf)


def _scale(points: Population, front: Array, sample: Population) -> Array:
    """The front's extent in each objective. Where it has none, that of the first sample.

    A sample with hardly a feasible point says nothing of those, so the archive's then serve.
    """
    feasible, first = points.violation == 0, spread(sample, sample.valid, jnp.ones(()))
    rare = count(sample.violation == 0) < 2
    return spread(points, jnp.where(rare & (count(front) < 2), feasible, front), first)
