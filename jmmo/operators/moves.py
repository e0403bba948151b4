"""Moves of a point, each as a shift of a row. Random numbers come in as arguments."""

import jax.numpy as jnp
from jax import Array

from jmmo.kernels import random
from jmmo.kernels.neighbours import nearest
from jmmo.kernels.pairwise import least

_NEIGHBOURS = 6


def along_set(key: Array, x: Array, points: Array, squared: Array, amount: Array) -> Array:
    """To or from the middle of two near `points`, given the squared distances to them all."""
    near = nearest(squared, _NEIGHBOURS)
    picks = random.integers(key, _NEIGHBOURS, (len(near), 2))
    middle = points[jnp.take_along_axis(near, picks, axis=1)].mean(axis=1)
    return (3 * amount - 2) * (middle - x)


def random_steps(key: Array, n_var: int, squared: Array, amount: Array) -> Array:
    """Normal steps of log-uniform length, from below the local spacing up to the unit cube's."""
    shortest = jnp.clip(0.3 * jnp.sqrt(least(squared)), 1e-7, 0.003)[:, None]
    length = shortest * jnp.exp(amount * jnp.log(0.4 / shortest))
    return length * random.normal(key, (length.size * n_var,)).reshape(-1, n_var)


def half_way_across(key: Array, x: Array, mate: Array) -> Array:
    """Take each variable from the mate, with even chances."""
    return random.bernoulli(key, 0.5, x.shape) * (mate - x)


def by_difference(difference: Array, one: Array, amount: Array, stretch: Array) -> Array:
    """With even chances, by a difference in the variable `one`, or by up to thrice all of it."""
    return jnp.where(amount < 0.5, one, 3 * stretch) * difference
