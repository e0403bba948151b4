"""MMODE_ICD's survival: a share of each front, judged against all that is already selected."""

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
    selected: Array
    crowding: Array  # rows: in decision space, in objective space, and the two combined
    near: Shortlist  # among the selected


def select_shares(
    merged: Population, ranks: Array, size: int, share: tuple[Array, Array], k: int, rule: str
) -> Sweep:
    """Take the most isolated members of each front in turn, until there are `size`.

    Args:
        merged: The candidates.
        ranks: Their fronts.
        size: How many are wanted; the last front may overshoot.
        share: The share of each front to take, as a fraction, so that it rounds exactly.
        k: How many nearest members measure crowding in decision space.
        rule: Their weights: "falling" or "rising" with distance. "radius" ignores `k` and takes
            the falling mean of all within a niche radius.
    """
    x, n, by_rank = merged.x, len(merged), order(ranks)
    columns = by_column(merged.f)
    places = jax.vmap(positions)(columns)
    lines = jax.vmap(invert)(places)

    def visit(sweep: Sweep) -> Sweep:
        front = ranks == sweep.front
        members, stop = front | sweep.selected, sweep.visited + count(front)
        total = count(members)

        def with_front(joining: Array) -> Shortlist:
            def add(near: Shortlist, rows: Array, real: Array) -> Shortlist:
                return near.add(x, rows, real & joining[rows])

            return fold_slice(add, sweep.near, by_rank, sweep.visited, stop)

        if rule == "radius":
            in_x = _mean_within_radius(x, members)
        else:
            j = indices(k)[:, None]
            weights = j + 1 if rule == "rising" else jnp.minimum(k, total - 1) - j
            in_x = (weights * with_front(front).distances).sum(axis=0)
        in_x = jnp.where(members, jnp.where(total == 1, 1, in_x), 0)
        in_x = divide(in_x, lax.bitcast_convert_type(sortable(in_x).max(), in_x.dtype))
        in_f = jax.vmap(_relative_gaps, (0, 0, 0, None))(columns, places, lines, members)
        in_f = jnp.where(members, jnp.where(total == 1, 1, in_f).sum(axis=0), 0)
        in_x, in_f = lax.optimization_barrier((in_x, in_f))

        isolated = (in_x * total > in_x.sum()) | (in_f * total > in_f.sum())
        larger = jnp.maximum(in_x, in_f / (sweep.front + 1))
        combined = lax.optimization_barrier(jnp.where(isolated, larger, jnp.minimum(in_x, in_f)))

        def add_betters(ahead: Array, rows: Array, real: Array) -> Array:
            theirs = jnp.where(real, combined[rows], -1)[:, None]
            beats = (theirs > combined) | ((theirs == combined) & (rows[:, None] < indices(n)))
            return ahead + beats.sum(axis=0, dtype=jnp.int32)

        ahead = fold_slice(add_betters, jnp.zeros(n, jnp.int32), by_rank, sweep.visited, stop)
        chosen = front & (ahead < jnp.floor(count(front) * share[0] / share[1]))
        crowding = jnp.where(front, jnp.stack([in_x, in_f, combined]), sweep.crowding)
        near = sweep.near if rule == "radius" else with_front(chosen)
        return Sweep(sweep.front + 1, stop, sweep.selected | chosen, crowding, near)

    def short(sweep: Sweep) -> Array:
        return (sweep.visited < count(merged.valid)) & (count(sweep.selected) < size)

    zero, nobody = jnp.int32(0), jnp.zeros(n, bool)
    start = Sweep(zero, zero, nobody, jnp.zeros((3, n), x.dtype), Shortlist.empty(x, k))
    return lax.while_loop(short, visit, start)


def _relative_gaps(values: Array, place: Array, line: Array, members: Array) -> Array:
    """(next - previous)/range among the members, given the order of all; ends count double."""
    at = (jnp.cumsum(members[line], dtype=jnp.int32) - 1)[place]
    packed = jnp.zeros_like(values).at[jnp.where(members, at, len(at))].set(values, mode="drop")
    end = count(members) - 1
    width = packed[jnp.minimum(at + 1, end)] - packed[jnp.maximum(at - 1, 0)]
    return divide(jnp.where((at == 0) | (at == end), 2, 1) * width, packed[end] - packed[0])


def _mean_within_radius(x: Array, members: Array) -> Array:
    radius, squared = niche_radius(x, members, _RADIUS_FACTOR), squared_distances(x)
    inside = members & members[:, None] & others(len(x)) & (squared < radius**2)
    k, plain, rising = nearest_sums(jnp.where(inside, squared, jnp.inf))
    return jnp.where(k > 0, divide((k + 1) * plain - rising, k * (k + 1) // 2), radius)
