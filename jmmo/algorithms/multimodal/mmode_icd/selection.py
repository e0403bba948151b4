"""MMODE_ICD's survival: the most isolated share of each front in turn.

Each front waits for the one before, and early in a run there are dozens. A CPU therefore touches
only a front's own rows. An accelerator measures all pairs, for several fronts to a trip.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.multimodal.mmode_icd import icd
from jmmo.algorithms.multimodal.mmode_icd.lines import Lines
from jmmo.kernels.dominance import dominated_by, nondominated, rank
from jmmo.kernels.forms import accelerated, cpu_barrier, gpu_barrier, shared_while
from jmmo.kernels.neighbours import FEW, Shortlist
from jmmo.kernels.ordering import count, indices, order, sortable
from jmmo.kernels.pairwise import by_column, columns_of, divide, others, squared_distances
from jmmo.kernels.reductions import anywhere, at_once, few_smallest, largest, smallest, total
from jmmo.kernels.windows import Window, fold_windows
from jmmo.operators.population import Population

_FRONTS_A_TRIP = 6
_FEW_VARIABLES = 20  # up to which a window measures its own distances


class Request(NamedTuple):
    """What to select."""

    size: int  # how many; the last front may overshoot
    taken: Callable[[Array], Array]  # how many of a front of some size
    k: int  # how many nearest members measure crowding in decision space
    rule: str  # their weights, as in `icd`


class Crowding(NamedTuple):
    """Each point's, when its front was visited; 0 if it never was."""

    in_x: Array  # in decision space
    in_f: Array  # in objective space
    combined: Array


class Selection(NamedTuple):
    """What became of the candidates."""

    points: Population  # perhaps reordered
    ranks: Array  # their number for those whose front was not visited
    selected: Array
    crowding: Crowding


def select_shares(merged: Population, terms: Request) -> Selection:
    """Take the most isolated members of each front in turn, until there are enough."""
    if accelerated():
        return _by_all_pairs(merged, terms)
    ranks = rank(merged.f, merged.violation, terms.size, terms.taken)
    by_rank = order(ranks)
    return _by_windows(merged[by_rank], ranks[by_rank], terms)


class Progress(NamedTuple):
    """The selection between two fronts, over candidates in order of rank."""

    front: Array  # the number of the next
    visited: Array  # how many points the earlier ones hold
    taken: Array  # and how many of those are selected
    selected: Array
    crowding: Crowding
    near: Shortlist  # among the selected


def _by_windows(merged: Population, ranks: Array, terms: Request) -> Selection:
    """The selection that touches only each front's own rows."""
    n, columns, lines = len(merged), by_column(merged.x), Lines.of(merged.f)
    n_valid, everyone = count(merged.valid), cpu_barrier(indices(n))
    Carry = tuple[Shortlist, Array]
    Span = tuple[Array, Array, int]

    pairs = cpu_barrier(squared_distances(merged.x)) if len(columns) > _FEW_VARIABLES else None

    def joined(near: Shortlist, window: Window, joining: Array) -> Shortlist:
        if terms.rule == "radius":
            return near
        if pairs is None:
            return near.add(squared_distances(window.of(columns).T, columns.T), window, joining)
        return near.add(pairs[window.rows], window, joining)

    def measure(start: Carry, present: Lines, ranges: Array, size: Array, span: Span) -> Carry:
        """Let the whole front into the shortlist, and note its crowding in objective space."""

        def step(carry: Carry, window: Window) -> Carry:
            gaps = divide(present.widths(window.of(lines.places)), ranges[:, None])
            in_f = jnp.where(size == 1, 1, gaps).sum(axis=0)
            return joined(carry[0], window, window.mask), window.put(carry[1], in_f)

        return fold_windows(step, start, *span)

    def in_decisions(near: Shortlist, members: Array, size: Array) -> Array:
        if terms.rule == "radius":
            in_x = icd.mean_within_radius(merged.x, members)
        else:
            weights = icd.weight(terms.rule, indices(terms.k)[:, None], terms.k, size)
            in_x = (weights * near.distances).sum(axis=0)
        in_x = jnp.where(members, jnp.where(size == 1, 1, in_x), 0)
        return cpu_barrier(divide(in_x, lax.bitcast_convert_type(sortable(in_x).max(), in_x.dtype)))

    def admit(start: Carry, merit: Array, quota: Array, span: Span) -> Carry:
        """Select the front's `quota` best, and let only those into the shortlist."""

        def step(carry: Carry, window: Window) -> Carry:
            earlier = everyone < window.rows[:, None]
            ahead = count(merit + earlier > window.of(merit)[:, None])
            chosen = cpu_barrier(window.mask & (ahead < quota))
            return joined(carry[0], window, chosen), window.put(carry[1], chosen)

        return fold_windows(step, start, *span)

    def visit(at: Progress) -> Progress:
        front, old = ranks == at.front, at.crowding
        members, length = front | at.selected, count(front)
        size, span = at.taken + length, (at.visited, at.visited + length, n)
        present = lines.among(members)
        ranges, sum_f = present.ranges_and_total()

        all_near, in_f = measure((at.near, old.in_f), present, ranges, size, span)
        in_x = in_decisions(all_near, members, size)
        combined = icd.combine(in_x, in_f, (in_x.sum(), sum_f), size, at.front)
        combined = cpu_barrier(jnp.where(front, combined, old.combined))

        quota, merit = terms.taken(length), cpu_barrier(jnp.where(front, sortable(combined), -1))
        near, selected = admit((at.near, at.selected), merit, quota, span)
        crowding = Crowding(jnp.where(front, in_x, old.in_x), in_f, combined)
        return Progress(at.front + 1, span[1], at.taken + quota, selected, crowding, near)

    zero, nobody, near = jnp.int32(0), jnp.zeros(n, bool), Shortlist.empty(merged.x, terms.k)
    blank = jnp.zeros(n, merged.x.dtype)
    start = Progress(zero, zero, zero, nobody, Crowding(blank, blank, blank), near)
    end = lax.while_loop(lambda at: (at.visited < n_valid) & (at.taken < terms.size), visit, start)
    return Selection(merged, ranks, end.selected, end.crowding)


class Columns(NamedTuple):
    """A population, column by column."""

    x: list[Array]
    f: list[Array]
    violation: Array


class Frontier(NamedTuple):
    """The selection between two fronts, with nothing but a value for each point."""

    place: Array  # in the order by rank and row: n times the one plus the other
    waiting: Array  # which are yet to be ranked
    front: Array  # the next; empty once enough are selected
    members: Array  # that front and the selected
    crowding: Crowding


def _by_all_pairs(merged: Population, terms: Request) -> Selection:
    """The selection in which the pass that measures a front also finds the next."""
    n, rows = len(merged), indices(len(merged))
    columns = Columns(columns_of(merged.x), columns_of(merged.f), merged.violation)

    def visit(at: Frontier) -> Frontier:
        at, points = gpu_barrier((at, columns))
        in_x, widths, hidden = _surroundings(points, at, terms)
        length, size, number, measured = _crowding(points.f, at, in_x, widths)
        crowding = jax.tree.map(functools.partial(jnp.where, at.front), measured, at.crowding)

        theirs, ours, quota = crowding.combined, crowding.combined[:, None], terms.taken(length)
        ahead = at.front & jnp.where(rows < rows[:, None], theirs >= ours, theirs > ours)
        selected = at.members & (~at.front | (count(ahead) < quota))
        front = at.waiting & ~hidden & (size - length + quota < terms.size)
        place = jnp.where(front, (number + 1) * n + rows, at.place)
        return Frontier(place, at.waiting & ~front, front, front | selected, crowding)

    def trip(at: Frontier) -> Frontier:
        for _ in range(_FRONTS_A_TRIP if _in_one_pass(terms) else 1):
            at = visit(at)
        return at

    front = nondominated(merged.f, merged.violation)
    place = jnp.where(front, 0, n * n) + rows
    # The front's values are soon replaced. Three equal arrays would cost a kernel each, to copy.
    blank = Crowding(*(jnp.where(front, i, 0).astype(merged.x.dtype) for i in (1, 2, 3)))
    start = Frontier(place, merged.valid & ~front, front, front, blank)
    end = shared_while(lambda at: at.front.any(), trip, start)
    return Selection(merged, end.place // n, end.members, end.crowding)


def _in_one_pass(terms: Request) -> bool:
    return terms.rule != "radius" and terms.k <= FEW


def _surroundings(
    points: Columns, at: Frontier, terms: Request
) -> tuple[Array, list[Array], Array]:
    """Gaps among the members, in x and along each objective, and whom a waiting point dominates."""
    x, members, place = jnp.stack(points.x, axis=-1), at.members, at.place
    sides = []
    for f in points.f:
        ours = f[:, None]
        sides += [
            largest(f, members & jnp.where(place < place[:, None], f <= ours, f < ours)),
            smallest(f, members & jnp.where(place > place[:, None], f >= ours, f > ours)),
        ]
    distances = jnp.where(members & others(len(x)), jnp.sqrt(squared_distances(x)), jnp.inf)
    beaten = dominated_by(jnp.stack(points.f, axis=-1), points.violation) & at.waiting
    near = [few_smallest(distances, terms.k)] if _in_one_pass(terms) else []
    hidden, *found = at_once(anywhere(beaten), *sides, *near)

    widths = list(map(_width, points.f, found[::2], found[1::2]))
    if terms.rule == "radius":
        return icd.mean_within_radius(x, members), widths, hidden
    closest = found[len(sides) :] or list(jnp.sort(distances).T[: terms.k])
    size = 1 + _summed((d < jnp.inf).astype(jnp.int32) for d in closest)
    in_x = _summed(
        icd.weight(terms.rule, j, terms.k, size) * jnp.where(d < jnp.inf, d, 0)
        for j, d in enumerate(closest)
    )
    return in_x, widths, hidden


def _width(value: Array, below: Array, above: Array) -> Array:
    """The gap between a value's two neighbours; an end counts its one gap double."""
    inner = jnp.where(below == -jnp.inf, 2 * (above - value), above - below)
    return jnp.where(above == jnp.inf, 2 * (value - below), inner)


def _crowding(
    f: list[Array], at: Frontier, in_x: Array, widths: list[Array]
) -> tuple[Array, Array, Array, Crowding]:
    """How many the front and the members are, the front's number, and crowding relative to them."""
    members, one = at.members, jnp.int32(1)
    parts = [total(one, at.front), total(one, members), largest(at.place, at.front)]
    parts += [largest(in_x, members), total(in_x, members)]
    for column, width in zip(f, widths, strict=True):
        parts += [smallest(column, members), largest(column, members), total(width, members)]
    length, size, last, most, sum_x, *rest = at_once(*parts)
    number = last // len(members)
    ranges = [high - low for low, high in zip(rest[::3], rest[1::3], strict=True)]
    in_x = jnp.where(size == 1, 1, divide(in_x, most))
    in_f = jnp.where(size == 1, len(f), _summed(map(divide, widths, ranges)))
    sums = jnp.where(size == 1, 1, divide(sum_x, most)), _summed(map(divide, rest[2::3], ranges))
    return length, size, number, Crowding(in_x, in_f, icd.combine(in_x, in_f, sums, size, number))


def _summed(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)
