"""A jump over ripples: the gradients along one line show each variable's trend beneath them.

All variables move at once, each its own way. A tapered fit of a straight line to each one's slope
cancels whatever oscillates, and that line's zero is where the trend is lowest.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.algorithms.descent.sqp import Search
from jmmo.algorithms.scaling import to_box, to_unit
from jmmo.kernels import random
from jmmo.kernels.pairwise import divide
from jmmo.operators.population import Population, evaluated
from jmmo.operators.quasi_newton import times

POINTS = 32  # on the line, which so cancels up to about ten ripples
_PLACES = np.linspace(-1, 1, POINTS + 2)[1:-1, None]
_REACH = 0.05, 6  # the least half length in each variable, and the most over that
_HELD = 0.1  # of the greatest conflict between the objectives: such a variable sets the position
_LONGEST_JUMP = 2  # half lengths


def line(key: Array, search: Search, context: Context) -> Array:
    """The steps to its middle and from there to one end, for a search that has converged."""
    slopes, u = search.linear.gradients[: context.n_obj], to_unit(search.x, context)
    reach = jnp.full_like(slopes[0], _REACH[0] * _REACH[1] ** random.uniform(key))
    if context.n_obj > 1:
        conflict = abs(slopes).sum(axis=0) - abs(times(slopes.T, search.multipliers[: len(slopes)]))
        reach *= conflict <= _HELD * conflict.max()
    n = len(reach) - context.space.circles
    middle = jnp.pad(jnp.clip(u[:n], reach[:n], 1 - reach[:n]) - u[:n], (0, context.space.circles))
    if context.levels is not None:  # discrete variables stay
        real = jnp.pad(context.levels[:n], (0, context.space.circles)) == 0
        middle, reach = real * middle, real * reach
    return jnp.stack([middle, jnp.where(random.bernoulli(~key, 0.5, reach.shape), reach, -reach)])


def points(search: Search, line: Array, context: Context) -> Array:
    """Evenly along it."""
    u = jnp.tile(to_unit(search.x, context), (POINTS, 1))
    steps = line[0] + jnp.asarray(_PLACES, u.dtype) * line[1]
    return to_box(context.space.stepped(u, steps), context)


def jumped(search: Search, line: Array, tried: Population, context: Context) -> Array:
    """The point where the trend is lowest, given the gradients at those `points`."""
    (middle, half), places, m = line, jnp.asarray(_PLACES, line.dtype), context.n_obj
    weights = (search.multipliers[:m] / search.scale)[:, None] * evaluated(tried)[:, None, None]
    slopes, taper = (tried.aux.gradients[:, :m] * weights).sum(1), jnp.cos(np.pi / 2 * places) ** 2
    mean = (taper * slopes).sum(axis=0) / taper.sum()
    rise = (taper * places * slopes).sum(axis=0) / (taper * places**2).sum() * jnp.sign(half)
    step = (
        -jnp.sign(mean) * jnp.minimum(divide(abs(mean), rise, jnp.inf), _LONGEST_JUMP) * abs(half)
    )
    step = jnp.nan_to_num(jnp.where(mean == 0, 0, middle + step))
    return to_box(context.space.stepped(to_unit(search.x, context), step), context)
