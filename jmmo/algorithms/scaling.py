"""Our own solvers' frame, in which units cannot matter: the unit cube, and scaled objectives."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jmmo.algorithms.base import Context
from jmmo.kernels.elementary import clip
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import count
from jmmo.kernels.pairwise import by_column, divide, extent
from jmmo.operators.population import Population


def to_unit(x: Array, context: Context) -> Array:
    return divide(x - context.lower, context.upper - context.lower)


def to_box(u: Array, context: Context) -> Array:
    x = context.lower + u * (context.upper - context.lower)
    return jnp.clip(x, context.lower, context.upper)


def centred(u: Array, levels: Array) -> Array:
    """Points of the unit cube, with each whole-numbered variable in the middle of its cell."""
    cell = divide(jnp.ones(()), levels)
    return jnp.where(levels > 0, (jnp.clip(u * levels // 1, 0, levels - 1) + 0.5) * cell, u)


def dimension(context: Context) -> int:
    """The number of variables, in which the two coordinates of an angle count as one."""
    return context.n_var - context.space.circles


def cells_of(x: Array, context: Context, reals: bool = True) -> Array:
    """What tells equally good points apart."""
    return context.space.cells(to_unit(x, context), context.levels, reals)


def tilted(f: Array, origin: Array, scale: Array, cone: ArrayLike) -> Array:
    """Scaled objectives, each with a little of their mean, which widens the dominance cone."""
    f = cpu_barrier(clip((by_column(f) - origin[:, None]) / scale[:, None], -1e15, 1e15))
    return cpu_barrier(f + cone * sum(f) / len(f)).T


def spread(population: Population, mask: Array, fallback: Array) -> Array:
    """Four mean deviations of each objective: an even spread's range, less moved by outliers."""
    f, n = (population.f - extent(population.f, mask)[0]).T, jnp.maximum(count(mask), 1)
    mean = f.sum(axis=-1, where=mask, keepdims=True) / n
    spread = 4 * jnp.abs(f - mean).sum(axis=-1, where=mask) / n
    return jnp.where(spread > 0, spread, fallback)
