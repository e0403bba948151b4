"""The designs of points, where a traceable problem has a `repair`. Pure."""

import jax.numpy as jnp
from jax import Array, lax

from jmmo.problems.box import Box
from jmmo.problems.jax_function import JaxFunctions

_NUDGE = 1e-6  # of the unit cube: more than another compilation's rounding
_SAME = 1e-4  # of the box: less than a jump


def designs(functions: JaxFunctions | None, box: Box, points: Array) -> Array:
    """What is evaluated, and returned, for these points."""
    x = box.decode(points)
    if functions is None or functions.repair is None:
        return x
    return box.tidied(functions.repaired(lax.optimization_barrier(x)))


def moved(functions: JaxFunctions | None, box: Box, points: Array) -> Array:
    """The points of the repaired designs, so that the search goes on from those.

    Each will be repaired again. So a point stays if that might give another design, as it would
    at the edge of a step.
    """
    if functions is None or functions.repair is None:
        return points
    x = designs(functions, box, points)
    there = box.encode(x).astype(points.dtype)
    nearby = jnp.clip(jnp.concatenate([there - _NUDGE, there + _NUDGE]), 0, 1)
    again = designs(functions, box, nearby).reshape(2, *x.shape)
    steady = (abs(again - x) <= _SAME * (box.upper - box.lower)).all(axis=(0, 2))
    changed = (x != box.decode(points)).any(axis=-1)
    return jnp.where((steady & changed & box.holds(x))[:, None], there, points)
