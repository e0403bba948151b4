"""Bringing points back into the box, where clipping is not what a paper does."""

import jax.numpy as jnp
from jax import Array

from jmmo.kernels.shapes import assert_alike


def second_chance(base: Array, step: Array, lower: Array, upper: Array) -> Array:
    """`base + step`; a variable that this takes outside the box steps the other way instead."""
    assert_alike(base, step)
    forward = base + step
    return jnp.where((forward < lower) | (forward > upper), base - step, forward)


def reflect(x: Array, lower: Array, upper: Array) -> Array:
    """Mirror each variable at the bound that it crosses, stopping at the opposite bound."""
    mirrored = jnp.where(x < lower, 2 * lower - x, jnp.where(x > upper, 2 * upper - x, x))
    return jnp.clip(mirrored, lower, upper)


def redraw(x: Array, u: Array, lower: Array, upper: Array) -> Array:
    """Move each variable that is outside the box into its nearest quarter, by uniform numbers."""
    inset = u * (upper - lower) / 4
    return jnp.where(x < lower, lower + inset, jnp.where(x > upper, upper - inset, x))
