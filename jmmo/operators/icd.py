"""MMODE_ICD's survival: a share of each front, judged against all that is already selected."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.neighbours import Shortlist, nearest_sums, niche_radius
from jmmo.kernels.ordering import count, fold_slice, indices, invert, order, positions, sortable
from jmmo.kernels.pairwise import by_column, divide, others, squared_distances
from jmmo.operators.population import Population

_RADIUS_FACTOR = 0.2  # HREA's


class Sweep(NamedTuple):
    """Selection so far, front by front."""

    front: Array  # the next one
    visited: Array  # how many members the earlier fronts hold
    taken: Array  # and how many of those are selected
    selected: Array
    crowding: Array  # rows: in decision space, in objective space, and the two combined
    near: Shortlist  # among the selected


def select_shares(
    merged: Population, ranks: Array, size: int, taken: Callable[[Array], Array], k: int, rule: str
) -> Sweep:
    """Take the most isolated members of each front in turn, until there are `size`.

    Args:
        merged: The candidates.
        ranks: Their fronts.
        size: How many are wanted; the last front may overshoot.
        taken: How many to take of a front of some size.
        k: How many nearest members measure crowding in decision space.
        rule: Their weights: "falling" or "rising" with distance. "radius" ignores `k` and takes
            the falling mean of all within a niche radius.
    """
    x, n, by_rank = merged.x, len(merged), order(ranks)
    columns = by_column(merged.f)
    places = jax.vmap(positions)(columns)
    lines = jax.vmap(invert)(places)
    places += n * indices(len(columns))[:, None]

    def visit(sweep: Sweep) -> Sweep:
        front = ranks == sweep.front
        members, length = front | sweep.selected, count(front)
        total, span = sweep.taken + length, (by_rank, sweep.visited, sweep.visited + length)

        if rule == "radius":
            in_x = _mean_within_radius(x, members)
        else:
            j = indices(k)[:, None]
            weights = j + 1 if rule == "rising" else jnp.minimum(k, total - 1) - j
            near = fold_slice(lambda near, *rows: near.add(x, *rows), sweep.near, *span)
            in_x = (weights * near.distances).sum(axis=0)
        in_x = jnp.where(members, jnp.where(total == 1, 1, in_x), 0)
        in_x = divide(in_x, lax.bitcast_convert_type(sortable(in_x).max(), in_x.dtype))
        in_f = _relative_gaps(columns, places, lines, members, total)
        in_f = jnp.where(members, jnp.where(total == 1, 1, in_f).sum(axis=0), 0)
        in_x, in_f = lax.optimization_barrier((in_x, in_f))

        isolated = (in_x * total > in_x.sum()) | (in_f * total > in_f.sum())
        larger = jnp.maximum(in_x, in_f / (sweep.front + 1))
        combined = jnp.where(isolated, larger, jnp.minimum(in_x, in_f))

        quota = taken(length)
        merit = lax.optimization_barrier(jnp.where(front, sortable(combined), -1))

        def admit(
            carry: tuple[Array, Shortlist], rows: Array, real: Array
        ) -> tuple[Array, Shortlist]:
            ahead = count(merit + (indices(n) < rows[:, None]) > merit[rows, None])
            chosen = lax.optimization_barrier(real & (ahead < quota))
            near = carry[1] if rule == "radius" else carry[1].add(x, rows, chosen)
            return carry[0].at[jnp.where(chosen, rows, n)].set(True, mode="drop"), near

        selected, near = fold_slice(admit, (sweep.selected, sweep.near), *span)
        crowding = jnp.where(front, jnp.stack([in_x, in_f, combined]), sweep.crowding)
        return Sweep(sweep.front + 1, span[2], sweep.taken + quota, selected, crowding, near)

    def short(sweep: Sweep) -> Array:
        return (sweep.visited < count(merged.valid)) & (sweep.taken < size)

    zero, nobody = jnp.int32(0), jnp.zeros(n, bool)
    start = Sweep(zero, zero, zero, nobody, jnp.zeros((3, n), x.dtype), Shortlist.empty(x, k))
    return lax.while_loop(short, visit, start)


def _relative_gaps(
    columns: Array, places: Array, lines: Array, members: Array, size: Array
) -> Array:
    """(next - previous)/range among the members, given the order of all; ends count double.

    The columns are laid end to end, as flat gathers and scatters are the faster.
    """
    present = lax.optimization_barrier(members.astype(jnp.int32)[lines.ravel()])
    at = lax.optimization_barrier(jnp.cumsum(present) - 1)[places]
    slots = jnp.where(members, at, at.size).ravel()
    packed = jnp.zeros(at.size, columns.dtype).at[slots].set(columns.ravel(), mode="drop")
    first = size * indices(len(columns))[:, None]
    last = first + size - 1
    width = packed[jnp.minimum(at + 1, last)] - packed[jnp.maximum(at - 1, first)]
    return divide(
        jnp.where((at == first) | (at == last), 2, 1) * width, packed[last] - packed[first]
    )


def _mean_within_radius(x: Array, members: Array) -> Array:
    radius, squared = niche_radius(x, members, _RADIUS_FACTOR), squared_distances(x)
    inside = members & members[:, None] & others(len(x)) & (squared < radius**2)
    k, plain, rising = nearest_sums(jnp.where(inside, squared, jnp.inf))
    return jnp.where(k > 0, divide((k + 1) * plain - rising, k * (k + 1) // 2), radius)
