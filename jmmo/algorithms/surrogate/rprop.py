"""Riedmiller and Braun's Rprop: ascent by the signs of a gradient, whatever its scale."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

_GROWTH, _SHRINKING = 1.2, 0.5  # their factors


class Rprop(NamedTuple):
    """A point, with a step size and the last direction for each of its coordinates."""

    x: Array
    size: Array
    sign: Array

    @classmethod
    def at(cls, x: Array, size: Array | float) -> "Rprop":
        return cls(x, jnp.zeros_like(x) + size, jnp.zeros_like(x))

    def step(self, gradient: Array, box: tuple, sizes: tuple[float, float]) -> "Rprop":
        """Uphill, with the point and the step sizes each within their bounds."""
        sign = jnp.sign(jnp.nan_to_num(gradient))
        agreement = sign * self.sign
        factor = jnp.where(agreement > 0, _GROWTH, jnp.where(agreement < 0, _SHRINKING, 1))
        size = jnp.clip(self.size * factor, *sizes)
        return Rprop(jnp.clip(self.x + sign * size, *box), size, sign * (agreement >= 0))
