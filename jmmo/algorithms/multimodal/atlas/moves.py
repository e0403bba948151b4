"""Moves of points in the unit cube. Each gives the shifts of some rows."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.kernels import random
from jmmo.kernels.neighbours import nearest
from jmmo.kernels.ordering import indices
from jmmo.kernels.pairwise import least
from jmmo.kernels.shapes import assert_alike, assert_shape

_NEIGHBOURS = 6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Dice:
    """The random numbers that several moves share, with a row for each point."""

    mates: Array  # two other rows
    amount: Array  # uniform, in one column
    stretch: Array  # likewise
    one: Array  # the mask of a single variable

    @classmethod
    def throw(cls, keys: Array, n: int, n_var: int) -> "Dice":
        """From three keys."""
        amount, stretch = random.uniform(keys[1], (2, n, 1))
        one = indices(n_var) == random.integers(keys[2], n_var, (n, 1))
        return cls(random.integers(keys[0], n, (2, n)).T, amount, stretch, one)

    def __getitem__(self, rows: slice) -> "Dice":
        return jax.tree.map(lambda numbers: numbers[rows], self)


def along_set(key: Array, dice: Dice, x: Array, points: Array, squared: Array) -> Array:
    """To or from the middle of two near `points`, given the squared distances from `x` to all."""
    assert_shape(squared, len(x), len(points))
    picks = random.integers(key, _NEIGHBOURS, (len(x), 2))
    two = jnp.take_along_axis(nearest(squared, _NEIGHBOURS), picks, axis=1)
    return (3 * dice.amount - 2) * (points[two].mean(axis=1) - x)


def random_steps(key: Array, dice: Dice, squared: Array, singles: int) -> Array:
    """Normal steps, in one variable for the first `singles` rows and in all for the others.

    Their length is log-uniform, from below the local spacing up to the size of the cube.
    """
    assert_shape(squared, len(dice.one), None)
    shortest = jnp.clip(0.3 * jnp.sqrt(least(squared)), 1e-7, 0.003)[:, None]
    length = shortest * jnp.exp(dice.amount * jnp.log(0.4 / shortest))
    steps = length * random.normal(key, (dice.one.size,)).reshape(dice.one.shape)
    in_one, in_all = steps * dice.one, steps / math.sqrt(steps.shape[1])
    return jnp.concatenate([in_one[:singles], in_all[singles:]])


def half_way_across(key: Array, dice: Dice, x: Array) -> Array:
    """Take each variable from another row, with even chances."""
    assert_alike(dice.one, x)
    return random.bernoulli(key, 0.5, x.shape) * (x[dice.mates[:, 0]] - x)


def by_difference(dice: Dice, x: Array) -> Array:
    """With even chances, by two rows' difference in one variable, or by up to thrice all of it."""
    assert_alike(dice.one, x)
    p, q = x[dice.mates.T]
    return jnp.where(dice.amount < 0.5, dice.one, 3 * dice.stretch) * (p - q)
