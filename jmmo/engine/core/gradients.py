"""Evaluations with derivatives, in the terms of the search space. Pure."""

import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Linearised
from jmmo.engine.core import repairing
from jmmo.engine.core.task import Task, Values
from jmmo.problems.box import Box
from jmmo.problems.jax_function import JaxFunctions


def evaluate(functions: JaxFunctions, box: Box, points: Array) -> Values:
    """The values of points, with a `Linearised`. A slope that is not finite counts as 0."""
    x, repaired = box.decode(points), repairing.designs(functions, box, points)
    parts, slopes = functions.derivatives(x, repaired)
    f = (
        jnp.where(box.holds(repaired)[:, None], parts["f"], jnp.nan)
        if functions.repair
        else parts["f"]
    )
    values = jnp.hstack([parts[part] for part in "fgh" if part in parts])
    gradients = box.chained(x[:, None], jnp.hstack([slopes[p] for p in "fgh" if p in parts]))
    linear = Linearised(values, jnp.where(jnp.isfinite(gradients), gradients, 0))
    violation = functions.summed_violation(parts, len(f))
    return lax.optimization_barrier(Values(f, violation, parts.get("h"), linear))


def minimised(task: Task, linear: Linearised) -> Linearised:
    """With the signs of maximised objectives turned."""
    signs = jnp.pad(task.signs, (0, linear.values.shape[1] - task.n_obj), constant_values=1)
    return Linearised(linear.values * signs, linear.gradients * signs[:, None])


def stand_in(task: Task, x: Array) -> Linearised:
    """Of the right shapes, where only a trace is wanted."""
    assert task.jacobian is not None
    rows = task.n_obj + task.jacobian.n_constraints + task.jacobian.n_equalities
    columns = task.n_var - task.space.extra + task.space.circles
    values = jnp.tile(x[:, :1], rows)
    return Linearised(values, values[..., None] * x[:, None, :columns])
