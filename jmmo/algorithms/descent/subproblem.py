"""The step of a local search: the least of a quadratic model within linear rows and the box.

It is found through the dual, which has an unknown for each row and needs only the inverse Hessian.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.kernels.ordering import indices, order
from jmmo.kernels.pairwise import divide
from jmmo.operators.quadratic import bounded_minimum
from jmmo.operators.quasi_newton import Memory, times

BOUNDS_AS_ROWS = 32  # variables, up to which the dual holds their bounds too
_MOST_CONSTRAINTS = 128  # that it holds: the nearest ones
_CROSSINGS = 2  # times that it is solved again, with the variables held that crossed a bound


class Model(NamedTuple):
    memory: Memory
    diagonal: Array  # of the inverse Hessian that the memory corrects
    n_obj: int  # the first rows, whose largest is minimised


class Rows(NamedTuple):
    """Linear functions of the step, each with its last multiplier and the range of that."""

    values: Array
    gradients: Array
    start: Array
    lower: Array
    upper: Array


def solved(
    model: Model, rows: Rows, of_bounds: Array, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """The step, the Lagrangian's gradient, and the multipliers of the rows and of any bounds."""
    held = _nearest(rows, model.n_obj)
    near = jax.tree.map(lambda a: a[held], rows)
    if len(low) <= BOUNDS_AS_ROWS:
        step, pull, found, of_bounds = _with_bounds_as_rows(model, near, of_bounds, low, high)
    else:
        step, pull, found = _with_held_variables(model, near, low, high)
    if len(found) < len(rows.values):
        found = jnp.zeros_like(rows.values).at[held].set(found)
    return step, pull, jnp.append(found, of_bounds)


def _nearest(rows: Rows, n_obj: int) -> Any:
    """The objectives, and as many constraints as can matter to one step."""
    k, n = rows.gradients.shape
    if k <= (size := n_obj + min(2 * n + 8, _MOST_CONSTRAINTS)):
        return slice(None)
    distance = divide(-rows.values, jnp.linalg.norm(rows.gradients, axis=-1), jnp.inf)
    binding = (rows.start != 0) | (rows.lower < 0)
    return order(indices(k) >= n_obj, jnp.where(binding, -jnp.inf, distance), size=size)


def _in_free(model: Model, rows: Rows, free: Any) -> tuple[Array, Array, Array]:
    """`solved` for some of the variables, whatever their bounds."""
    values, gradients, start, lower, upper = rows
    start, slopes = jnp.clip(start, lower, upper), free * gradients
    if len(slopes) == 1:
        return free * model.memory.direction(slopes[0], model.diagonal), gradients[0], start
    # Near a solution the rows cancel, so their sum is taken before the model magnifies them.
    both = jnp.vstack([times(slopes.T, start), slopes])
    steps = free * jax.vmap(model.memory.direction, (0, None))(both, model.diagonal)
    step, curvature = steps[0], -times(slopes[:, None], steps[1:])
    curvature = (curvature + curvature.T) / 2
    for _ in range(1 + (len(slopes) > model.n_obj)):  # a second time mends the first's rounding
        slope = -values - times(slopes, step)
        found = bounded_minimum(curvature, slope, start, lower, upper, model.n_obj)
        step, start = step + times(steps[1:].T, found - start), found
    return step, times(gradients.T, start), start


def _with_bounds_as_rows(
    model: Model, rows: Rows, start: Array, low: Array, high: Array
) -> tuple[Array, Array, Array, Array]:
    """The nearer bound of each variable is a constraint like any other, which is exact."""
    n, side, room = len(low), jnp.where(high < -low, 1, -1), jnp.minimum(high, -low)
    bounds = Rows(-room, jnp.diag(side).astype(room.dtype), start, 0 * room, 0 * room + jnp.inf)
    both = jax.tree.map(lambda *parts: jnp.concatenate(parts), rows, bounds)
    step, pull, found = _in_free(model, both, 1)
    return jnp.where(found[-n:] > 0, side * room, step), pull, found[:-n], found[-n:]


def _with_held_variables(
    model: Model, rows: Rows, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """Variables stay at a bound that they press on, and then at any that the step would cross."""
    free = jnp.where(times(rows.gradients.T, rows.start) > 0, low < 0, high > 0)
    step, pull, found = _in_free(model, rows, free)
    for _ in range(_CROSSINGS * (len(found) > model.n_obj)):
        clipped = jnp.clip(step, low, high)
        free &= clipped == step
        fixed = jnp.where(free, 0, clipped)
        values = rows.values + times(rows.gradients, fixed)
        step, pull, found = _in_free(model, rows._replace(values=values, start=found), free)
        step += fixed
    return step, pull, found
