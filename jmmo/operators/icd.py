"""MMODE_ICD's survival: a share of each front, judged against all that is already selected."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.neighbours import Shortlist, nearest_sums, niche_radius
from jmmo.kernels.ordering import IN_RANGE, count, indices, positions, sortable
from jmmo.kernels.pairwise import by_column, divide, others, squared_distances
from jmmo.kernels.windows import Window, fold_windows
from jmmo.operators.population import Population

_RADIUS_FACTOR = 0.2  # HREA's


class Sweep(NamedTuple):
    """Selection so far, front by front."""

    front: Array  # the next one
    visited: Array  # how many members the earlier fronts hold
    taken: Array  # and how many of those are selected
    selected: Array
    in_x: Array  # each visited member's crowding in decision space
    in_f: Array  # in objective space
    combined: Array
    near: Shortlist  # among the selected


def select_shares(
    merged: Population, ranks: Array, size: int, taken: Callable[[Array], Array], k: int, rule: str
) -> Sweep:
    """Take the most isolated members of each front in turn, until there are `size`.

    Args:
        merged: The candidates, in order of rank.
        ranks: Their fronts.
        size: How many are wanted; the last front may overshoot.
        taken: How many to take of a front of some size.
        k: How many nearest members measure crowding in decision space.
        rule: Their weights: "falling" or "rising" with distance. "radius" ignores `k` and takes
            the falling mean of all within a niche radius.
    """
    n, columns, lines = len(merged), by_column(merged.x), _Lines.of(merged.f)
    n_valid = count(merged.valid)

    def joined(near: Shortlist, window: Window, joining: Array) -> Shortlist:
        return near if rule == "radius" else near.add(columns, window, joining)

    def visit(sweep: Sweep) -> Sweep:
        front = ranks == sweep.front
        members, length = front | sweep.selected, count(front)
        total, span = sweep.taken + length, (sweep.visited, sweep.visited + length, n)
        present = lines.among(members)
        ranges, sum_f = present.ranges_and_total()

        def measure(carry: tuple[Shortlist, Array], window: Window) -> tuple[Shortlist, Array]:
            gaps = divide(present.widths(window.of(lines.places)), ranges[:, None])
            in_f = jnp.where(total == 1, 1, gaps).sum(axis=0)
            return joined(carry[0], window, window.counts), window.put(carry[1], in_f)

        near, in_f = fold_windows(measure, (sweep.near, sweep.in_f), *span)
        if rule == "radius":
            in_x = _mean_within_radius(merged.x, members)
        else:
            j = indices(k)[:, None]
            weights = j + 1 if rule == "rising" else jnp.minimum(k, total - 1) - j
            in_x = (weights * near.distances).sum(axis=0)
        in_x = jnp.where(members, jnp.where(total == 1, 1, in_x), 0)
        in_x = divide(in_x, lax.bitcast_convert_type(sortable(in_x).max(), in_x.dtype))
        in_x = lax.optimization_barrier(in_x)

        isolated = (in_x * total > in_x.sum()) | ((in_f * total > sum_f) & (total > 1))
        larger = jnp.maximum(in_x, in_f / (sweep.front + 1))
        combined = jnp.where(isolated, larger, jnp.minimum(in_x, in_f))
        combined = lax.optimization_barrier(jnp.where(front, combined, sweep.combined))

        quota = taken(length)
        merit = lax.optimization_barrier(jnp.where(front, sortable(combined), -1))

        def admit(carry: tuple[Shortlist, Array], window: Window) -> tuple[Shortlist, Array]:
            earlier = indices(n) < window.rows[:, None]
            ahead = count(jnp.where(earlier, merit + 1, merit) > window.of(merit)[:, None])
            chosen = lax.optimization_barrier(window.counts & (ahead < quota))
            return joined(carry[0], window, chosen), window.put(carry[1], chosen)

        near, selected = fold_windows(admit, (sweep.near, sweep.selected), *span)
        crowding = jnp.where(front, in_x, sweep.in_x), in_f, combined
        return Sweep(sweep.front + 1, span[1], sweep.taken + quota, selected, *crowding, near)

    def short(sweep: Sweep) -> Array:
        return (sweep.visited < n_valid) & (sweep.taken < size)

    zero, nobody, blank = jnp.int32(0), jnp.zeros(n, bool), jnp.zeros(n, columns.dtype)
    start = Sweep(zero, zero, zero, nobody, blank, blank, blank, Shortlist.empty(merged.x, k))
    return lax.while_loop(short, visit, start)


class _Lines(NamedTuple):
    """The points lined up by each objective, and then by each negated one; all end to end."""

    places: Array  # (2 n_obj, n): where each point stands, or far away if it is absent
    values: Array  # at each place

    @classmethod
    def of(cls, f: Array) -> "_Lines":
        n, columns = len(f), by_column(f)
        rising = jax.vmap(positions)(columns)
        places = jnp.concatenate([rising, n - 1 - rising]) + n * indices(2 * len(columns))[:, None]
        values = jnp.concatenate([columns, -columns]).ravel()
        return cls(places, values.at[places.ravel()].set(values, unique_indices=True, **IN_RANGE))

    def among(self, members: Array) -> "_Lines":
        return self._replace(
            places=lax.optimization_barrier(jnp.where(members, self.places, 2**30))
        )

    def widths(self, places: Array) -> Array:
        """By objective, next - previous for the points at these places; an end counts double."""
        after = self._after(places)
        ends, values = jnp.split(after == places, 2), jnp.split(self._value(after), 2)
        return jnp.where(ends[0] | ends[1], 2, 1) * (values[0] + values[1])

    def ranges_and_total(self) -> tuple[Array, Array]:
        """Each objective's range, and the sum of all widths relative to it, which telescopes."""
        first = self.places.min(axis=-1, keepdims=True)
        least, second = (self._value(at).reshape(2, -1) for at in (first, self._after(first)))
        ranges = -least.sum(axis=0)
        return ranges, divide(2 * ranges + (second - least).sum(axis=0), ranges).sum()

    def _after(self, places: Array) -> Array:
        """The next occupied place in each line; at its end, the same one."""
        steps = (self.places[:, None] - (places + 1)[..., None]).astype(jnp.uint32).min(axis=-1)
        return jnp.where(steps < self.places.shape[1], places + 1 + steps.astype(jnp.int32), places)

    def _value(self, places: Array) -> Array:
        return self.values.at[places].get(**IN_RANGE)


def _mean_within_radius(x: Array, members: Array) -> Array:
    radius, squared = niche_radius(x, members, _RADIUS_FACTOR), squared_distances(x)
    inside = members & members[:, None] & others(len(x)) & (squared < radius**2)
    k, plain, rising = nearest_sums(jnp.where(inside, squared, jnp.inf))
    return jnp.where(k > 0, divide((k + 1) * plain - rising, k * (k + 1) // 2), radius)
