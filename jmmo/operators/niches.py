"""Competition among neighbours in decision space, which lets local Pareto sets live."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels import bitsets
from jmmo.kernels.dominance import dominated_by, dominates, packed_dominators
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.neighbours import nearest, niche_radius
from jmmo.kernels.ordering import IN_RANGE, count
from jmmo.kernels.pairwise import (
    by_column,
    divide,
    joined_distances,
    normalise,
    others,
    squared_distances,
    within_box,
)
from jmmo.kernels.shapes import assert_pairs
from jmmo.kernels.windows import Window, fold_windows
from jmmo.operators.population import Population


class Niches(NamedTuple):
    """Who is whose neighbour. Everyone is their own."""

    pairs: Array
    radius: Array | None = None  # if they are plain balls, which spares the matrix


def _among_valid(near: Array, mask: Array) -> Array:
    return (near & mask & mask[:, None]) | ~others(len(mask))


def ball_niches(population: Population, factor: ArrayLike, least: int = 0) -> Niches:
    """Pairs closer than the niche radius, or with one among the other's `least` nearest."""
    x, valid = population.x, population.valid
    radius, half = niche_radius(x, valid, factor), len(x) // 2
    if not least:
        return Niches(_among_valid(squared_distances(x) < radius**2, valid), radius)
    squared = joined_distances(x[:half], x[half:])  # the parents' are known from their mating
    near = squared < radius**2
    squared = cpu_barrier(jnp.where(valid & others(len(x)), squared, jnp.inf))
    reach = cpu_barrier(jnp.take_along_axis(squared, nearest(squared, least)[:, -1:], axis=1))
    return Niches(_among_valid(near | (squared <= reach) | (squared <= reach.T), valid))


def box_niches(population: Population, width: ArrayLike) -> Niches:
    """Pairs that differ by less than `width` times the range in every variable."""
    x, valid = population.x, population.valid
    return Niches(_among_valid(within_box(normalise(x, valid), width), valid))


def _packed_balls(population: Population, radius: Array) -> Array:
    """The valid members within `radius` of each, as bit sets, without their matrix."""
    reach = jnp.where(population.valid, radius**2, 0)

    def near(rows: Array) -> Array:
        return squared_distances(rows[:, 1:], population.x) < rows[:, :1]

    return bitsets.pack(jnp.column_stack([reach, population.x]), near)


def beaten_share(population: Population, niches: Niches) -> Array:
    """The share of its neighbours that dominate each member."""
    pairs, radius = niches
    assert_pairs(pairs, population.violation)
    f, violation = population.f, population.violation
    if radius is None:
        beaten = count(pairs & cpu_barrier(dominated_by(f, violation)))
        return beaten.astype(f.dtype) / count(pairs)
    words = _packed_balls(population, radius)
    beaten = population.valid * bitsets.sizes(words & packed_dominators(f, violation))
    return divide(beaten.astype(f.dtype), bitsets.sizes(words))


def local_centres(population: Population, niches: Niches) -> Array:
    """Which members are dominated by nobody with whom they share a niche. Each row is one.

    That takes cubic time. It is spent only on the dominated, and among balls only on the few
    whose nearest dominator lies between one radius and two away.
    """
    pairs, radius = niches
    assert_pairs(pairs, population.violation)
    f, violation, n = population.f, population.violation, len(population)

    central, threats = population.valid, packed_dominators(f, violation)
    if radius is None:
        words = bitsets.pack(pairs, lambda rows: rows)
    else:
        words = _packed_balls(population, radius)
        central &= ~bitsets.meets(threats & words, population.valid)
        threats &= _packed_balls(population, 2.001 * radius)
    doubtful = central & bitsets.meets(threats, population.valid)
    places = cpu_barrier(jnp.cumsum(doubtful, dtype=jnp.int32))
    points = by_column(jnp.column_stack([f, violation]))

    def settle(central: Array, window: Window) -> Array:
        rows = cpu_barrier(jnp.minimum(count(places <= window.rows[:, None]), n - 1))
        ours = cpu_barrier(points[:, rows]).T[:, None]
        beaten = dominates(points[:-1].T, points[-1], ours[..., :-1], ours[..., -1])
        lost = cpu_barrier(count(beaten & cpu_barrier(bitsets.overlaps(words, rows)))) > 0
        return central.at[rows].min(~lost, **IN_RANGE)

    return fold_windows(settle, central, jnp.int32(0), places[-1], n)
