"""MMODE_ICD's survival: the most isolated share of each front in turn.

Each front waits for the one before, and early in a run there are dozens. A CPU therefore touches
only a front's own rows. An accelerator measures all pairs, for several fronts to a trip.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.dominance import dominated_by, nondominated, rank
from jmmo.kernels.forms import accelerated, afresh, settle, stored
from jmmo.kernels.lines import Lines
from jmmo.kernels.neighbours import FEW, Shortlist
from jmmo.kernels.ordering import count, indices, order, sortable
from jmmo.kernels.pairwise import by_column, columns_of, divide, others, squared_distances
from jmmo.kernels.reductions import anywhere, at_once, few_smallest, largest, smallest, total
from jmmo.kernels.windows import Window, fold_windows
from jmmo.operators import icd
from jmmo.operators.population import Population

_FRONTS_A_TRIP = 8


class Terms(NamedTuple):
    """What to select."""

    size: int  # how many; the last front may overshoot
    taken: Callable[[Array], Array]  # how many of a front of some size
    k: int  # how many nearest members measure crowding in decision space
    rule: str  # their weights, as in `icd`


class Sweep(NamedTuple):
    """Selection so far, front by front."""

    front: Array  # the next one
    taken: Array  # how many are selected
    selected: Array
    in_x: Array  # each visited point's crowding in decision space
    in_f: Array  # in objective space
    combined: Array

    @classmethod
    def before(cls, merged: Population) -> "Sweep":
        zero, blank = jnp.int32(0), jnp.zeros(len(merged), merged.x.dtype)
        return cls(zero, zero, jnp.zeros(len(merged), bool), blank, blank, blank)


def select_shares(merged: Population, terms: Terms) -> tuple[Population, Array, Sweep]:
    """The candidates, perhaps reordered, with their ranks and what became of them."""
    if accelerated():
        return merged, *_sweep_all_pairs(merged, terms)
    ranks = rank(merged.f, merged.violation, terms.size, terms.taken)
    by_rank = order(ranks)
    merged, ranks = merged[by_rank], ranks[by_rank]
    return merged, ranks, _sweep_windows(merged, ranks, terms)


def _sweep_windows(merged: Population, ranks: Array, terms: Terms) -> Sweep:
    """The sweep over candidates in order of rank, which keeps a shortlist of the selected."""
    n, columns, lines = len(merged), by_column(merged.x), Lines.of(merged.f)
    n_valid = count(merged.valid)
    Carry = tuple[Shortlist, Array]
    Span = tuple[Array, Array, int]

    def joined(near: Shortlist, window: Window, joining: Array) -> Shortlist:
        return near if terms.rule == "radius" else near.add(columns, window, joining)

    def measure(start: Carry, present: Lines, ranges: Array, size: Array, span: Span) -> Carry:
        """Let the whole front into the shortlist, and note its crowding in objective space."""

        def step(carry: Carry, window: Window) -> Carry:
            gaps = divide(present.widths(window.of(lines.places)), ranges[:, None])
            in_f = jnp.where(size == 1, 1, gaps).sum(axis=0)
            return joined(carry[0], window, window.counts), window.put(carry[1], in_f)

        return fold_windows(step, start, *span)

    def in_decisions(near: Shortlist, members: Array, size: Array) -> Array:
        if terms.rule == "radius":
            in_x = icd.mean_within_radius(merged.x, members)
        else:
            weights = icd.weight(terms.rule, indices(terms.k)[:, None], terms.k, size)
            in_x = (weights * near.distances).sum(axis=0)
        in_x = jnp.where(members, jnp.where(size == 1, 1, in_x), 0)
        return stored(divide(in_x, lax.bitcast_convert_type(sortable(in_x).max(), in_x.dtype)))

    def admit(start: Carry, merit: Array, quota: Array, span: Span) -> Carry:
        """Select the front's `quota` best, and let only those into the shortlist."""

        def step(carry: Carry, window: Window) -> Carry:
            earlier = indices(n) < window.rows[:, None]
            ahead = count(jnp.where(earlier, merit + 1, merit) > window.of(merit)[:, None])
            chosen = stored(window.counts & (ahead < quota))
            return joined(carry[0], window, chosen), window.put(carry[1], chosen)

        return fold_windows(step, start, *span)

    def visit(carry: tuple[Array, Sweep, Shortlist]) -> tuple[Array, Sweep, Shortlist]:
        visited, sweep, near = carry
        front = ranks == sweep.front
        members, length = front | sweep.selected, count(front)
        size, span = sweep.taken + length, (visited, visited + length, n)
        present = lines.among(members)
        ranges, sum_f = present.ranges_and_total()

        all_near, in_f = measure((near, sweep.in_f), present, ranges, size, span)
        in_x = in_decisions(all_near, members, size)
        combined = icd.combine(in_x, in_f, (in_x.sum(), sum_f), size, sweep.front)
        combined = stored(jnp.where(front, combined, sweep.combined))

        quota, merit = terms.taken(length), stored(jnp.where(front, sortable(combined), -1))
        near, selected = admit((near, sweep.selected), merit, quota, span)
        crowding = jnp.where(front, in_x, sweep.in_x), in_f, combined
        return span[1], Sweep(sweep.front + 1, sweep.taken + quota, selected, *crowding), near

    start = jnp.int32(0), Sweep.before(merged), Shortlist.empty(merged.x, terms.k)
    return lax.while_loop(lambda c: (c[0] < n_valid) & (c[1].taken < terms.size), visit, start)[1]


def _sweep_all_pairs(merged: Population, terms: Terms) -> tuple[Array, Sweep]:
    """The ranks and the sweep. The pass that measures a front also finds the next."""
    n, sorts = len(merged), terms.rule == "radius" or terms.k > FEW
    columns = Columns(columns_of(merged.x), columns_of(merged.f), merged.violation)

    def visit(ranks: Array, sweep: Sweep) -> tuple[Array, Sweep]:
        ranks, sweep, points = afresh((ranks, sweep, columns))
        front = (ranks == sweep.front) & (ranks < n)
        members = front | sweep.selected
        in_x, widths, hidden = _surroundings(points, ranks, members, terms)
        length, *crowding = _crowding(points.f, front, members, in_x, widths, sweep)
        in_x, in_f, combined = (
            jnp.where(front, new, old) for new, old in zip(crowding, sweep[3:], strict=True)
        )

        rows, ours, quota = indices(n), combined[:, None], terms.taken(length)
        ahead = front & jnp.where(rows < rows[:, None], combined >= ours, combined > ours)
        selected = sweep.selected | (front & (count(ahead) < quota))
        tallies = sweep.front + (length > 0), sweep.taken + quota
        follows = (ranks == n) & merged.valid & ~hidden & (tallies[1] < terms.size)
        return jnp.where(follows, tallies[0], ranks), Sweep(
            *tallies, selected, in_x, in_f, combined
        )

    def trip(carry: tuple[Array, Sweep]) -> tuple[Array, Sweep]:
        for _ in range(1 if sorts else _FRONTS_A_TRIP):
            carry = visit(*carry)
        return carry

    def short(carry: tuple[Array, Sweep]) -> Array:
        ranks, sweep = carry
        return ((ranks == sweep.front) & (ranks < n)).any()

    ranks = jnp.where(nondominated(merged.f, merged.violation), 0, n).astype(jnp.int32)
    return settle(short, trip, (ranks, Sweep.before(merged)))


class Columns(NamedTuple):
    """A population, column by column."""

    x: list[Array]
    f: list[Array]
    violation: Array


def _surroundings(
    points: Columns, ranks: Array, members: Array, terms: Terms
) -> tuple[Array, list[Array], Array]:
    """Each point's room among the members, in decision space and along each objective, and
    whether a point that is yet to be ranked dominates it."""
    n, x = len(ranks), jnp.stack(points.x, axis=-1)
    place = ranks * n + indices(n)  # breaks ties as the order of rank would
    sides = []
    for f in points.f:
        ours = f[:, None]
        sides += [
            largest(f, members & jnp.where(place < place[:, None], f <= ours, f < ours)),
            smallest(f, members & jnp.where(place > place[:, None], f >= ours, f > ours)),
        ]
    squared = jnp.where(members & others(n), squared_distances(x), jnp.inf)
    beaten = dominated_by(jnp.stack(points.f, axis=-1), points.violation) & (ranks == n)
    near = [few_smallest(squared, terms.k)] if terms.rule != "radius" and terms.k <= FEW else []
    hidden, *found = at_once(anywhere(beaten), *sides, *near)

    widths = [
        jnp.where(
            above == jnp.inf,
            2 * (f - below),
            jnp.where(below == -jnp.inf, 2 * (above - f), above - below),
        )
        for f, below, above in zip(points.f, found[::2], found[1::2], strict=False)
    ]
    if terms.rule == "radius":
        return icd.mean_within_radius(x, members), widths, hidden
    closest = found[len(sides) :] or list(jnp.sort(squared).T[: terms.k])
    size = 1 + _summed((d < jnp.inf).astype(jnp.int32) for d in closest)
    in_x = _summed(
        icd.weight(terms.rule, j, terms.k, size) * jnp.sqrt(jnp.where(d < jnp.inf, d, 0))
        for j, d in enumerate(closest)
    )
    return in_x, widths, hidden


def _crowding(
    f: list[Array], front: Array, members: Array, in_x: Array, widths: list[Array], sweep: Sweep
) -> tuple[Array, Array, Array, Array]:
    """The front's size, and the crowding in each space and combined, relative to the members."""
    parts = [total(jnp.int32(1), front), largest(in_x, members), total(in_x, members)]
    for column, width in zip(f, widths, strict=True):
        parts += [smallest(column, members), largest(column, members), total(width, members)]
    length, most, sum_x, *rest = at_once(*parts)
    ranges = [high - low for low, high in zip(rest[::3], rest[1::3], strict=True)]
    size = sweep.taken + length
    in_x = jnp.where(size == 1, 1, divide(in_x, most))
    in_f = jnp.where(size == 1, len(f), _summed(map(divide, widths, ranges)))
    sums = jnp.where(size == 1, 1, divide(sum_x, most)), _summed(map(divide, rest[2::3], ranges))
    return length, in_x, in_f, icd.combine(in_x, in_f, sums, size, sweep.front)


def _summed(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)
