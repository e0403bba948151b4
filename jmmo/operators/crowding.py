"""How isolated each member is within its group. Larger means more isolated.

Groups are int32 labels from 0 to n, such as the ranks of `kernels.dominance.rank`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.components import group_extremes, group_sizes, group_sums
from jmmo.kernels.forms import accelerated, afresh, stored
from jmmo.kernels.ordering import IN_RANGE, count, indexed, indices, positions, sortable
from jmmo.kernels.pairwise import (
    by_column,
    divide,
    least,
    normalise,
    others,
    squared_distances,
    squared_shortfalls,
)
from jmmo.kernels.reductions import at_once, largest, smallest
from jmmo.kernels.shapes import assert_rows

_VMAP_LIMIT = 8


class Gaps(NamedTuple):
    """Per column and member, within its group sorted by that column; shapes `(columns, n)`."""

    width: Array  # next - previous; an end member stands in for its missing neighbour
    span: Array  # the group's range
    first: Array
    last: Array


def gaps(values: Array, group: Array) -> Gaps:
    """The room around each member along each column."""
    assert_rows(values, group)
    if accelerated():
        return _gaps_by_comparing(by_column(values), afresh(group))

    def places(column: Array) -> Array:
        return positions(column, group=group)

    columns = by_column(values)
    at = jax.vmap(places)(columns) if len(columns) <= _VMAP_LIMIT else lax.map(places, columns)
    start, end = group_extremes(at[0], group)
    # The sorted columns lie end to end, as flat gathers and scatters are the faster.
    offsets, flat = len(values) * indices(len(columns))[:, None], columns.ravel()
    line = flat.at[(at + offsets).ravel()].set(flat, unique_indices=True, **IN_RANGE)

    def value(place: Array) -> Array:
        return line.at[place + offsets].get(**IN_RANGE)

    width = value(jnp.minimum(at + 1, end)) - value(jnp.maximum(at - 1, start))
    return Gaps(width, value(end) - value(start), at == start, at == end)


def _gaps_by_comparing(columns: Array, group: Array) -> Gaps:
    """`gaps` in one reduction over all pairs, which sorts and scatters nothing."""
    ours, theirs, rows = columns[:, :, None], columns[:, None], indices(len(group))
    together = group == group[:, None]
    before = together & jnp.where(rows < rows[:, None], theirs <= ours, theirs < ours)
    after = together & jnp.where(rows > rows[:, None], theirs >= ours, theirs > ours)
    below, above, high, low = at_once(
        largest(theirs, before),
        smallest(theirs, after),
        largest(theirs, together),
        smallest(theirs, together),
    )
    first, last = below == -jnp.inf, above == jnp.inf
    width = jnp.where(last, columns, above) - jnp.where(first, columns, below)
    return Gaps(width, high - low, first, last)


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
    return stored((in_x, in_f))


def _in_decisions(g: Gaps, flat: float) -> Array:
    return divide(jnp.where(g.first | g.last, 2, 1) * g.width, g.span, flat).mean(axis=0)


def above_mean(values: Array, group: Array) -> Array:
    """Which members exceed the mean of their group."""
    return values * group_sizes(group) > group_sums(values, group)


def special_crowding_distance(x: Array, f: Array, group: Array, flat: float = 1) -> Array:
    """The special crowding distance of Yue, Qu and Liang (2018).

    The larger of the two spaces' values if either is above its group's mean, else the smaller.
    """
    in_x, in_f = crowding_in_both(x, f, group, flat)
    isolated = above_mean(in_x, group) | above_mean(in_f, group)
    return jnp.where(isolated, jnp.maximum(in_x, in_f), jnp.minimum(in_x, in_f))


def shifted_density(f: Array, group: Array) -> Array:
    """The squared shifted distance (SDE) to the nearest other of the group; infinite if alone."""
    assert_rows(f, group)
    rivals = (group == group[:, None]) & others(len(f))
    return least(jnp.where(rivals, squared_shortfalls(f), jnp.inf))


def harmonic_distance(x: Array, valid: Array) -> Array:
    """The harmonic mean distance to the other valid rows, scaled by range; 0 for a duplicate."""
    squared = squared_distances(normalise(x, valid))
    nearness = jnp.where(valid & others(len(x)), lax.rsqrt(squared), 0).sum(axis=-1)
    return divide((count(valid) - 1).astype(x.dtype), nearness)


def isolation(u: Array, f: Array, weight: Array, tier: Array, value: Array) -> tuple[Array, Array]:
    """Each point's distance to the nearest better one, and how many better ones have more room.

    The distance is in `u` and in `f` together, the latter times the point's own `weight`.
    Better means a lower tier, then a lower value, then an earlier row. The three are one word, so
    among 1,000 rows, values that agree to three digits count as equal.
    """
    assert_rows(u, tier, value)
    assert_rows(f, weight)
    merit = stored(indexed((tier << 29) + (sortable(value.astype(jnp.float32)) >> 3)))
    squared = squared_distances(u) + stored(weight**2)[:, None] * squared_distances(f)
    room = stored(least(jnp.where(merit < merit[:, None], squared, jnp.inf)))
    merit = afresh(merit) if accelerated() else merit
    better = merit < merit[:, None]
    return jnp.sqrt(room), count(better & (room >= room[:, None])).astype(u.dtype)
