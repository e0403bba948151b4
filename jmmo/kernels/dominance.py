"""Constrained Pareto dominance, and ranking by it.

A point's `violation` is 0 if it is feasible, positive if not, and infinite if the row is empty or
its evaluation failed. Less violation always wins; at equal violation the objectives decide.
"""

import functools
import operator
from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels import bitsets, squaring
from jmmo.kernels.forms import accelerated, cpu_barrier, gpu_barrier, shared_while
from jmmo.kernels.ordering import count, greatest
from jmmo.kernels.pairwise import by_column, columns_of, least, squared_distances
from jmmo.kernels.shapes import assert_rows

_PACK_FROM = 48
_FRONTS_A_TRIP = 6


def _beats(ours: Sequence[Array], theirs: Sequence[Array]) -> Array:
    """Dominance between points given as a violation followed by objectives."""
    no_worse, better = ours[0] == theirs[0], jnp.array(False)
    for a, b in zip(ours[1:], theirs[1:], strict=True):
        no_worse, better = no_worse & (a <= b), better | (a < b)
    return (ours[0] < theirs[0]) | (no_worse & better)


def dominates(f: Array, violation: Array, rival_f: Array, rival_violation: Array) -> Array:
    """Whether points dominate their rivals. Objectives lie on the last axis; the rest broadcast."""
    ours, theirs = jnp.unstack(f, axis=-1), jnp.unstack(rival_f, axis=-1)
    return _beats([violation, *ours], [rival_violation, *theirs])


def _columns(f: Array, violation: Array) -> list[Array]:
    return (
        [violation, *columns_of(f)]
        if accelerated()
        else columns_of(jnp.column_stack([violation, f]))
    )


def dominated_by(f: Array, violation: Array) -> Array:
    """The matrix whose entry `[i, j]` says that j dominates i."""
    assert_rows(f, violation)
    columns = _columns(f, violation)
    return _beats(columns, [column[:, None] for column in columns])


def _finite(f: Array, violation: Array) -> Array:
    """Violation and objectives side by side, such that no difference is NaN or -0."""
    points, top = jnp.column_stack([violation, f]), jnp.finfo(f.dtype).max
    finite = jnp.where(points < top, jnp.where(points > -top, points, -top), top)
    return jnp.where(points == 0, 0, finite)


def _beats_by_bits(ours: Sequence[Array], theirs: Sequence[Array]) -> Array:
    """`_beats` for `_finite` points, in half the work.

    The bits of all differences, ORed, are a positive integer if none is negative and one is not
    zero. A difference too small for a float counts as a tie.
    """
    word = jnp.dtype(f"int{8 * ours[0].dtype.itemsize}")
    leads = [lax.bitcast_convert_type(b - a, word) for a, b in zip(ours, theirs, strict=True)]
    return jnp.maximum(functools.reduce(operator.or_, leads), leads[0]) > 0


def packed_dominators(f: Array, violation: Array) -> Array:
    """Column i holds the rows that dominate i, as a bit set."""
    points = _finite(f, violation)
    columns = list(by_column(points))

    def beats(rows: Array) -> Array:
        return _beats_by_bits([ours[..., None] for ours in jnp.unstack(rows, axis=-1)], columns)

    return bitsets.pack(points, beats)


def nondominated(f: Array, violation: Array) -> Array:
    """Which valid points no other dominates."""
    assert_rows(f, violation)
    valid = violation < jnp.inf
    if len(f) < _PACK_FROM or accelerated():
        return valid & ~dominated_by(f, violation).any(axis=-1)
    return valid & ~bitsets.meets(packed_dominators(f, violation), valid)


def rank(
    f: Array,
    violation: Array,
    enough: ArrayLike | None = None,
    taken: Callable[[Array], Array] | None = None,
    mask: Array | None = None,
) -> Array:
    """The front of each point, from 0, peeling fronts until `enough` points are ranked.

    Points left over, and invalid ones, get `len(f)`. `taken` says how much of a front counts.
    Only the points in `mask` take part, which shares the comparisons with other uses of all.
    """
    assert_rows(f, violation)
    n = len(f)
    if accelerated() and taken is None:
        masked = violation if mask is None else jnp.where(mask, violation, jnp.inf)
        return _rank_in_strides(f, masked, enough)
    matrix = dominated_by(f, violation) if n < _PACK_FROM else packed_dominators(f, violation)
    valid, wanted = violation < jnp.inf, n if enough is None else enough
    entrants = jnp.ones(n, bool) if mask is None else mask & valid
    Carry = tuple[Array, Array, Array]

    def peel(carry: Carry) -> Carry:
        ranks, left, total = carry
        beaten = (matrix & left).any(-1) if n < _PACK_FROM else bitsets.meets(matrix, left)
        beaten = beaten if mask is None else beaten & left
        if taken:
            total += taken(count(left) - count(beaten))
        return ranks + beaten, beaten, total

    def short(carry: Carry) -> Array:  # any valid point beats the invalid, so they are left to last
        return (count(carry[1]) > spare) & (carry[2] < wanted if taken else True)

    spare = cpu_barrier(
        jnp.maximum(count(entrants & ~valid), 0 if taken else count(entrants) - wanted)
    )
    start = jnp.zeros(n, jnp.int32), entrants, jnp.int32(0)
    ranks, left, _ = lax.while_loop(short, peel, start)
    return jnp.where(left | ~entrants, n, ranks)


def rank_deep(f: Array, violation: Array) -> Array:
    """`rank` of all points, where dozens of fronts are usual: an accelerator then peels none."""
    if not squaring.pays(len(f)):
        return rank(f, violation)
    return jnp.where(
        violation < jnp.inf, squaring.longest_paths(dominated_by(f, violation)), len(f)
    )


def _rank_in_strides(f: Array, violation: Array, enough: ArrayLike | None) -> Array:
    """`rank` with several fronts to a trip. Each pass puts a point one behind its dominators."""
    n, columns = len(f), _columns(f, violation)

    def stride(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        ranks, known = carry
        for _ in range(_FRONTS_A_TRIP):
            ranks, ours = gpu_barrier((ranks, columns))
            beaten = _beats(ours, [column[:, None] for column in ours])
            ranks = (jnp.where(beaten, ranks, -1) + 1).max(axis=-1)
        return ranks, known + _FRONTS_A_TRIP

    def short(carry: tuple[Array, Array]) -> Array:
        ranks, known = carry
        waiting = count((violation < jnp.inf) & (ranks == known))
        return (waiting > 0) & (count(ranks < known) < (n if enough is None else enough))

    ranks = shared_while(short, stride, (jnp.zeros(n, jnp.int32), jnp.int32(0)))[0]
    wanted = True if enough is None else count(ranks < ranks[:, None]) < enough
    return jnp.where((violation < jnp.inf) & wanted, ranks, n)


def nearest_dominator(x: Array, f: Array, violation: Array, rows: slice, rivals: slice) -> Array:
    """For each of `rows`, the squared distance to the nearest of `rivals` that dominates it."""
    assert_rows(x, violation)
    assert_rows(f, violation)
    points = jnp.column_stack([violation, f]) if accelerated() else _finite(f, violation)
    columns, beats = by_column(points), _beats if accelerated() else _beats_by_bits
    beaten = beats(list(columns[:, rivals]), list(columns[:, rows, None]))
    return least(jnp.where(beaten, squared_distances(x[rows], x[rivals]), jnp.inf))


def gap(f: Array, rivals: Array, mask: Array) -> Array:
    """How much each row must improve in every objective before no rival dominates it.

    This is the maximin fitness: negative for a row that leads all its rivals. `mask` picks the
    pairs, and broadcasts to `(len(f), len(rivals))`.
    """
    ours, theirs = columns_of(f), columns_of(rivals)
    never = cpu_barrier(jnp.full(len(rivals), -jnp.inf, f.dtype))  # a constant would not vectorise
    leads = jnp.where(mask, ours[0][:, None] - theirs[0], never)
    for a, b in zip(ours[1:], theirs[1:], strict=True):
        leads = jnp.where(a[:, None] - b < leads, a[:, None] - b, leads)
    return greatest(leads)
