"""The memory of L-BFGS in compact form (Byrd, Nocedal and Schnabel, 1994): no loop at all."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.kernels.pairwise import divide
from jmmo.kernels.shapes import assert_alike


class Memory(NamedTuple):
    """The last few steps and what each did to the gradient, oldest first. Empty rows are zero."""

    steps: Array
    changes: Array
    inverse: Array  # of the upper triangle of steps @ changes.T

    @classmethod
    def blank(cls, depth: int, like: Array) -> "Memory":
        rows = jnp.zeros((depth, len(like)), like.dtype)
        return cls(rows, rows, jnp.zeros((depth, depth), like.dtype))

    def after(self, step: Array, change: Array) -> "Memory":
        """With this pair in place of the oldest. `step @ change` must be positive."""
        assert_alike(step, change, self.steps[0])
        inverse, corner = self.inverse[1:, 1:], divide(jnp.ones(()), times(step, change))
        column = jnp.append(-times(inverse, times(self.steps[1:], change)), 1) * corner
        inverse = jnp.column_stack([jnp.pad(inverse, ((0, 1), (0, 0))), column])
        steps, changes = jnp.vstack([self.steps[1:], step]), jnp.vstack([self.changes[1:], change])
        return Memory(steps, changes, inverse)

    def direction(self, gradient: Array, diagonal: Array) -> Array:
        """Newton's step, by an inverse Hessian that starts from `diagonal` and fits the pairs."""
        steps, changes, inverse = self
        shares = times(inverse, times(steps, gradient))
        rest = diagonal * (gradient - times(changes.T, shares))
        along = times(inverse.T, times(steps, changes) * shares - times(changes, rest))
        return -rest - times(steps.T, along)


def times(rows: Array, vector: Array) -> Array:
    """`rows @ vector`, which fuses with what makes them and is exact on any device."""
    return (rows * vector).sum(axis=-1)
