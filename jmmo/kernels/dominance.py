"""Constrained Pareto dominance.

A point's `violation` is 0 if it is feasible, positive if not, and infinite if the row is empty or
its evaluation failed. Less violation always wins; at equal violation the objectives decide.
NaN in a row marks it as failed too.
"""

import functools
import operator
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels import bitsets
from jmmo.kernels.forms import castable, cpu_barrier
from jmmo.kernels.ordering import greatest, invert, order, sorts
from jmmo.kernels.pairwise import by_column, columns_of, least, others, squared_distances
from jmmo.kernels.shapes import assert_rows


def _beats(ours: Sequence[Array], theirs: Sequence[Array]) -> Array:
    """Dominance between points given as a violation followed by objectives."""
    no_worse, better = ours[0] == theirs[0], jnp.array(False)
    for a, b in zip(ours[1:], theirs[1:], strict=True):
        no_worse, better = no_worse & (a <= b), better | (a < b)
    return (ours[0] < theirs[0]) | (no_worse & better)


def marked(f: Array, violation: Array) -> Array:
    """The violation, infinite for each point with a NaN."""
    for column in (violation, *jnp.unstack(f, axis=-1)):  # which fuse, unlike a reduction
        violation = jnp.where(jnp.isnan(column), jnp.inf, violation)
    return violation


def dominates(f: Array, violation: Array, rival_f: Array, rival_violation: Array) -> Array:
    """Whether points dominate their rivals. Objectives lie on the last axis; the rest broadcast."""
    ours, theirs = jnp.unstack(f, axis=-1), jnp.unstack(rival_f, axis=-1)
    return _beats([violation, *ours], [rival_violation, *theirs])


def dominated_by(f: Array, violation: Array) -> Array:
    """The matrix whose entry `[i, j]` says that j dominates i."""
    assert_rows(f, violation)
    columns = columns_of(jnp.column_stack([marked(f, violation), f]))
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
    if not castable(ours[0]):
        return _beats(ours, theirs)
    word = jnp.dtype(f"int{8 * ours[0].dtype.itemsize}")
    leads = [lax.bitcast_convert_type(b - a, word) for a, b in zip(ours, theirs, strict=True)]
    return jnp.maximum(functools.reduce(operator.or_, leads), leads[0]) > 0


def packed_dominators(f: Array, violation: Array) -> Array:
    """Column i holds the rows that dominate i, as a bit set."""
    points = _finite(f, marked(f, violation))
    columns = list(by_column(points))

    def beats(rows: Array) -> Array:
        return _beats_by_bits([ours[..., None] for ours in jnp.unstack(rows, axis=-1)], columns)

    return bitsets.pack(points, beats)


def nearest_dominator(x: Array, f: Array, violation: Array, rows: slice, rivals: slice) -> Array:
    """For each of `rows`, the squared distance to the nearest of `rivals` that dominates it."""
    assert_rows(x, violation)
    assert_rows(f, violation)
    columns = by_column(_finite(f, violation))
    beaten = _beats_by_bits(list(columns[:, rivals]), list(columns[:, rows, None]))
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


def gap_to_others(f: Array, mask: Array) -> Array:
    """`gap` of each row to the other rows in the mask.

    With two objectives, the order of their difference says in which of them a rival leads by less.
    So a sort and two running minima do.
    """
    rivals = jnp.where(mask[:, None], f, jnp.inf)
    if f.shape[1] != 2 or not sorts(len(f)):
        return gap(f, rivals, others(len(f)))
    rows = order(f[:, 0] - f[:, 1])
    sides = jnp.stack([rivals[rows[::-1], 0], rivals[rows, 1]])
    sides = jnp.pad(sides[:, :-1], ((0, 0), (1, 0)), constant_values=jnp.inf)
    later, earlier = lax.associative_scan(jnp.minimum, sides, axis=1)  # `cummin` takes n² steps
    at = invert(rows)
    return jnp.maximum(f[:, 0] - later[::-1][at], f[:, 1] - earlier[at])
