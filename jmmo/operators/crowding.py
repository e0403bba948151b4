"""How isolated each member is within its group. Larger means more isolated.

Groups are int32 labels from 0 to n, such as the ranks of `kernels.dominance.rank`.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.components import group_sizes, group_spans, group_sums
from jmmo.kernels.forms import cpu_barrier, each
from jmmo.kernels.network import sort_columns
from jmmo.kernels.ordering import (
    IN_RANGE,
    count,
    index_bits,
    indices,
    invert,
    order,
    positions,
    rough_merit,
    sortable,
    sorts,
)
from jmmo.kernels.pairwise import (
    by_column,
    divide,
    least,
    normalise,
    others,
    squared_distances,
    squared_shortfalls,
)
from jmmo.kernels.shapes import assert_rows

_MANY = 32  # columns, beyond which they are sorted side by side
_BANDS = 4  # of a triangle of pairs, which then hold five eighths of the square
_BLOCK = 128  # of them at a time, which stay in the cache


class Gaps(NamedTuple):
    """Per column and member, within its group sorted by that column; shapes `(columns, n)`."""

    width: Array  # next - previous; an end member stands in for its missing neighbour
    span: Array  # the group's range, in the same unit
    first: Array
    last: Array


def gaps(values: Array, group: Array) -> Gaps:
    """The room around each member along each column."""
    assert_rows(values, group)
    if values.shape[1] > _MANY and not sorts(len(values)):
        return _gaps_of_many(values, group)
    columns = by_column(values)
    in_turn = each if sorts(len(group)) else lambda fn, rows: jax.vmap(fn)(rows)
    at = in_turn(lambda column: positions(column, group=group), columns)
    ends = jnp.full((len(group) + 1, 2), len(group), jnp.int32)
    ends = ends.at[group].min(jnp.column_stack([at[0], ~at[0]]), **IN_RANGE)
    start, end = ends[:, 0][group], ~ends[:, 1][group]
    # The sorted columns lie end to end, as flat gathers and scatters are the faster.
    offsets, flat = len(values) * indices(len(columns))[:, None], columns.ravel()
    line = flat.at[(at + offsets).ravel()].set(flat, unique_indices=True, **IN_RANGE)

    def value(place: Array) -> Array:
        return line.at[place + offsets].get(**IN_RANGE)

    width = value(jnp.minimum(at + 1, end)) - value(jnp.maximum(at - 1, start))
    return Gaps(width, value(end) - value(start), at == start, at == end)


def _gaps_of_many(values: Array, group: Array) -> Gaps:
    """`gaps` in whole steps of each group's range, so that a value and its row sort as one word.

    In float32, 1,000 rows leave two million steps. Only the very ends take the first and last.
    """
    (n, width), word = values.shape, jnp.dtype(f"int{8 * values.dtype.itemsize}")
    shift, rows = index_bits(n).bit_length(), order(group)
    steps = 2 ** min(8 * word.itemsize - 1 - max(shift, 3), jnp.finfo(values.dtype).nmant) - 1
    group, (start, size) = group[rows], (a[rows] for a in group_spans(group))
    first, last = indices(n) == start, indices(n) == start + size - 1

    def measure(part: Array) -> Array:
        extremes = jnp.full((n + 1, part.shape[1]), jnp.inf, part.dtype)
        low, high = (s * extremes.at[group].min(s * part, **IN_RANGE)[group] for s in (1, -1))
        inner = jnp.minimum(jnp.ceil(divide(part - low, high - low) * steps), steps - 1)
        level = jnp.where(part == high, steps, inner).astype(word)
        keys = sort_columns(level << shift | rows[:, None], group)
        above, below = (keys[at] >> shift for at in (indices(n) + ~last, indices(n) - ~first))
        notes = (above - below) << 3 | (high > low) * 4 | (2 * first + last)[:, None]
        homes = (keys & index_bits(n)).astype(jnp.int32) * part.shape[1] + indices(part.shape[1])
        notes, homes = cpu_barrier((notes.astype(word).ravel(), homes.ravel()))
        return notes.at[homes].set(notes, unique_indices=True, **IN_RANGE).reshape(part.shape)

    blocks = -(-width // _BLOCK)
    parts = jnp.pad(values[rows], ((0, 0), (0, -width % (8 * blocks)))).reshape(n, blocks, -1)
    notes = cpu_barrier(lax.map(measure, parts.swapaxes(0, 1)).swapaxes(0, 1).ravel())
    notes = notes.reshape(n, -1)[:, :width].T
    span = jnp.where(notes & 4, steps, 0).astype(values.dtype)
    return Gaps((notes >> 3).astype(values.dtype), span, notes & 2 > 0, notes & 1 > 0)


def crowding_distance(values: Array, group: Array) -> Array:
    """NSGA-II's crowding distance: the sum of relative gaps, and infinity at the ends."""
    g = gaps(values, group)
    return jnp.where(g.first | g.last, jnp.inf, divide(g.width, g.span)).sum(axis=0)


def decision_crowding(x: Array, group: Array, flat: float = 1) -> Array:
    """The mean relative gap. An end doubles its one gap, and a zero range scores `flat`."""
    return _in_decisions(gaps(x, group), flat)


def crowding_in_both(x: Array, f: Array, group: Array, flat: float = 1) -> tuple[Array, Array]:
    """`decision_crowding`, and the like for `f`, whose best scores 1 and worst 0."""
    g, n_var = gaps(jnp.hstack([x, f]), group), x.shape[1]
    in_x = _in_decisions(Gaps(*(part[:n_var] for part in g)), flat)
    width, span, first, last = (part[n_var:] for part in g)
    in_f = jnp.where(first, 1, jnp.where(last, 0, divide(width, span, flat))).mean(axis=0)
    return cpu_barrier((in_x, in_f))


def _in_decisions(g: Gaps, flat: float) -> Array:
    return divide(jnp.where(g.first | g.last, 2, 1) * g.width, g.span, flat).mean(axis=0)


def above_mean(values: Array, group: Array) -> Array:
    """Which members exceed the mean of their group."""
    return values * group_sizes(group) > group_sums(values, group)


def special_crowding_distance(x: Array, f: Array, group: Array) -> Array:
    """The special crowding distance of Yue, Qu and Liang (2018)."""
    return special_of(*crowding_in_both(x, f, group), group)


def special_of(in_x: Array, in_f: Array, group: Array) -> Array:
    """The larger of the two values if either is above its group's mean, else the smaller."""
    isolated = above_mean(in_x, group) | above_mean(in_f, group)
    return jnp.where(isolated, jnp.maximum(in_x, in_f), jnp.minimum(in_x, in_f))


def shifted_density(f: Array, group: Array) -> Array:
    """The squared shifted distance (SDE) to the nearest other of the group; infinite if alone."""
    assert_rows(f, group)
    rivals = (group == group[:, None]) & others(len(f))
    return least(jnp.where(rivals, squared_shortfalls(f), jnp.inf))


def harmonic_distance(x: Array, mask: Array) -> Array:
    """The harmonic mean distance to the other valid rows, scaled by range; 0 for a duplicate."""
    squared = squared_distances(normalise(x, mask))
    nearness = jnp.where(mask & others(len(x)), lax.rsqrt(squared), 0).sum(axis=-1)
    return divide((count(mask) - 1).astype(x.dtype), nearness)


def isolation(u: Array, f: Array, weight: Array, tier: Array, value: Array) -> tuple[Array, Array]:
    """Each point's distance to the nearest better one, and how many better ones are as isolated.

    The distance is in `u` and in `f` together, the latter times the point's own `weight`.
    Better means a lower `rough_merit`.
    """
    assert_rows(u, tier, value)
    assert_rows(f, weight)
    merit = rough_merit(tier, value)
    at = positions(merit)
    rows = invert(at)
    u, f, weight = cpu_barrier((u[rows], f[rows], weight[rows] ** 2))

    def nearest(ours: slice, better: slice, mask: Array) -> Array:
        squared = squared_distances(u[ours], u[better])
        squared += weight[ours, None] * squared_distances(f[ours], f[better])
        return least(jnp.where(mask, squared, jnp.inf))

    squared = _over_earlier(nearest, len(u))
    sizes = cpu_barrier(sortable(squared.astype(jnp.float32)))
    outranked = _over_earlier(lambda a, b, mask: count(mask & (sizes[b] >= sizes[a, None])), len(u))
    return jnp.sqrt(squared)[at], outranked[at].astype(u.dtype)


def _over_earlier(reduce: Callable[[slice, slice, Array], Array], n: int) -> Array:
    """Reduce each row over the earlier rows, in a few bands that leave out most later ones."""
    rows, edges = cpu_barrier(indices(n)), sorted({n * i // _BANDS for i in range(_BANDS + 1)})
    bands = (slice(*ends) for ends in itertools.pairwise(edges))
    parts = [reduce(a, slice(a.stop), rows[: a.stop] < rows[a, None]) for a in bands]
    return cpu_barrier(jnp.concatenate(cpu_barrier(parts)))
