"""Piton's finite differences: two probes of every variable, a batch of variables at a time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context
from jmmo.kernels.ordering import indices
from jmmo.operators.population import Population

FINE, WIDE, JUMP = range(3)


class Probes(NamedTuple):
    kind: Array
    values: Array  # (2, n_var): those to try; a variable's own to leave it out
    readings: Array  # (2, n_var, n_obj + 1): the objectives and the violation that each gave
    done: Array  # how many variables are probed

    @classmethod
    def of(cls, kind: Array | int, values: Array, context: Context) -> "Probes":
        readings = jnp.zeros((*values.shape, context.n_obj + 1), values.dtype)
        return cls(jnp.asarray(kind, jnp.int32), values, readings, jnp.int32(0))

    @property
    def probed(self) -> Population:
        """The readings, with the values in position of designs."""
        return Population(self.values, self.readings[..., :-1], self.readings[..., -1])

    def batch(self, x: Array, n: int) -> Batch:
        """Those of the next `n` variables."""
        own = self._next(n)
        values = lax.dynamic_slice_in_dim(self.values, own[0], n, axis=1)
        rows = jnp.where(jnp.tile(own, 2)[:, None] == indices(len(x)), values.reshape(-1, 1), x)
        return Batch(rows, ((own >= self.done) & (values != x[own])).ravel())

    def after(self, probes: Population) -> "Probes":
        """With what that batch gave."""
        own = self._next(n := len(probes) // 2)
        new = jnp.column_stack([probes.f, probes.violation]).reshape(2, n, -1)
        old = lax.dynamic_slice_in_dim(self.readings, own[0], n, axis=1)
        new = jnp.where((own >= self.done)[:, None], new, old)
        readings = lax.dynamic_update_slice_in_dim(self.readings, new, own[0], axis=1)
        return self._replace(readings=readings, done=self.done + n)

    def _next(self, n: int) -> Array:
        """The last batch overlaps the one before."""
        return jnp.minimum(self.done, self.values.shape[1] - n) + indices(n)


def around(x: Array, radius: Array, context: Context) -> Array:
    """Values on both sides of each variable, or at a bound both on one. `radius` is in widths."""
    if context.levels is not None:
        radius = jnp.maximum(radius, jnp.where(context.levels > 0, 1 / context.levels, 0))
    sides = jnp.array([[-1], [1]]) * radius * (context.upper - context.lower)
    values = jnp.clip(x + sides, context.lower, context.upper)
    return jnp.where(abs(values - x) < abs(sides) / 4, x - sides / 2, values)


def parabolas(offsets: Array, rises: Array) -> tuple[Array, Array]:
    """The slope and the curvature at 0 of each parabola through 0 and two points.

    An offset of 0 stands for a missing point, and leaves a line.
    """
    (a, b), slopes = offsets, rises / jnp.where(offsets == 0, jnp.inf, offsets)
    both = (a != 0) & (b != 0) & (a != b)
    curvature = 2 * (slopes[1] - slopes[0]) / jnp.where(both, b - a, jnp.inf)
    return jnp.where(a == 0, slopes[1], slopes[0] - curvature * a / 2), curvature
