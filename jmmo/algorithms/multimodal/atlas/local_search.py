"""Local searches: (1 + 1) evolution strategies that start anywhere and make for the best front."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.kernels import random
from jmmo.operators.population import Population

RADIUS_RANGE = 0.002, 0.2  # of the distance that parts two sets, in the unit cube
_FIRST_STEP = 0.3  # about a third of the cube, so that a search first crosses small basins
_LEAST_STEP = 0.025  # of the radius: close enough to tell one set from the next
_GROWTH = 1.25  # after a success; four failures undo it, which is the one-fifth rule
_RIDGE = 0.01  # of the front's extent: the least rise between two sets


class Searches(NamedTuple):
    best: Population  # in the unit cube
    step_size: Array  # 0 to start afresh
    nearest: Array  # the archived point nearest to each


def least_step(radius: Array) -> Array:
    """The step size below which a search has converged, as it must for a radius of 0 too."""
    return _LEAST_STEP * jnp.clip(radius, *RADIUS_RANGE)


def idle(like: Population) -> Searches:
    """Searches that have yet to start."""
    zeros = jnp.zeros_like(like.violation)
    return Searches(like.keep(zeros > 0), zeros, like.x)


def tries(key: Array, searches: Searches, radius: Array) -> Array:
    """A random start, a step, or after converging the point halfway to the nearest known one."""
    key_start, key_step = random.split(key)
    x, step_size = searches.best.x, searches.step_size[:, None]
    stepped = x + step_size / math.sqrt(x.shape[1]) * random.normal(key_step, x.shape)
    converged = step_size < least_step(radius)
    onward = jnp.where(converged, (x + searches.nearest) / 2, jnp.clip(stepped, 0, 1))
    going = searches.best.valid[:, None] & (step_size > 0)
    return jnp.where(going, onward, random.uniform(key_start, x.shape))


def learn(
    searches: Searches,
    tried: Population,
    old_gaps: Array,
    gaps: Array,
    nearest: Array,
    mask: Array,
    radius: Array,
) -> tuple[Searches, Array]:
    """The searches in `mask` after their tries, and which have converged beyond a ridge.

    Those, and any that come within `radius` of a known point, start afresh.
    """
    best, step_size, known = searches
    best = best.keep(step_size > 0)
    testing = mask & best.valid & (step_size < least_step(radius))
    level = tried.violation == best.violation
    ridge = (tried.violation > best.violation) | (gaps > jnp.maximum(old_gaps, 0) + _RIDGE)
    better = mask & ~testing & ((tried.violation < best.violation) | (level & (gaps < old_gaps)))
    step_size = jnp.minimum(step_size * jnp.where(better, _GROWTH, _GROWTH**-0.25), _FIRST_STEP)
    step_size = jnp.where(best.valid, step_size, _FIRST_STEP)
    too_near = better & (((tried.x - nearest) ** 2).sum(axis=-1) < radius**2)
    step_size = jnp.where(testing | too_near | ~mask, 0, step_size)
    known = jnp.where(better[:, None], nearest, known)
    return Searches(best.replace(better, tried), step_size, known), testing & ridge
