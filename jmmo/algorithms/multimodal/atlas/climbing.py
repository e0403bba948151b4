"""Climbers: (1 + 1) evolution strategies that start anywhere and make for the best front."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.kernels import random
from jmmo.operators.population import Population

_FIRST_STRIDE = 0.3
_GROWTH = 1.25  # after a success; four failures undo it
_RIDGE = 0.01  # of the front's extent: the least that parts two sets


class Climbers(NamedTuple):
    best: Population  # in the unit cube
    stride: Array  # 0 to start afresh
    known: Array  # the archived point nearest to each


def last_stride(radius: Array) -> Array:
    """The length of step below which a climber has arrived, as it must for a radius of 0 too."""
    return 0.025 * jnp.clip(radius, 0.002, 0.2)


def idle(like: Population) -> Climbers:
    """Climbers that have yet to start."""
    zeros = jnp.zeros_like(like.violation)
    return Climbers(like.keep(zeros > 0), zeros, like.x)


def tries(key: Array, climbers: Climbers, radius: Array) -> Array:
    """A random start, a step, or after arriving the point halfway to the nearest known one."""
    key_start, key_step = random.split(key)
    x, stride = climbers.best.x, climbers.stride[:, None]
    stepped = x + stride / math.sqrt(x.shape[1]) * random.normal(key_step, x.shape)
    arrived = stride < last_stride(radius)
    onward = jnp.where(arrived, (x + climbers.known) / 2, jnp.clip(stepped, 0, 1))
    return jnp.where(
        climbers.best.valid[:, None] & (stride > 0), onward, random.uniform(key_start, x.shape)
    )


def learn(
    climbers: Climbers,
    tried: Population,
    old_gaps: Array,
    gaps: Array,
    nearest: Array,
    active: Array,
    radius: Array,
) -> tuple[Climbers, Array]:
    """The climbers after their tries, and which have arrived beyond a ridge from all known.

    Those, and any that come within `radius` of a known point, get a stride of 0 and start afresh.
    """
    best, stride, known = climbers
    best = best.keep(stride > 0)
    testing = active & best.valid & (stride < last_stride(radius))
    level = tried.violation == best.violation
    ridge = (tried.violation > best.violation) | (gaps > jnp.maximum(old_gaps, 0) + _RIDGE)
    better = active & ~testing & ((tried.violation < best.violation) | (level & (gaps < old_gaps)))
    stride = jnp.minimum(stride * jnp.where(better, _GROWTH, _GROWTH**-0.25), _FIRST_STRIDE)
    stride = jnp.where(best.valid, stride, _FIRST_STRIDE)
    home = better & (((tried.x - nearest) ** 2).sum(axis=-1) < radius**2)
    stride = jnp.where(testing | home | ~active, 0, stride)
    known = jnp.where(better[:, None], nearest, known)
    return Climbers(best.replace(better, tried), stride, known), testing & ridge
