"""The archive mode's moves, in the unit cube. Each gives the shifts of some rows."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.kernels import random
from jmmo.kernels.ordering import indices
from jmmo.kernels.pairwise import least
from jmmo.kernels.shapes import assert_alike, assert_shape
from jmmo.ops import nearest

_NEIGHBOURS = 6  # few enough to lie on the parent's own set
_LONGEST = 0.4  # of a random step: enough to leave a basin
_SPACING_SHARE, _SHORTEST = (
    0.3,
    (1e-7, 0.003),
)  # the shortest: of the spacing, and within this range


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Draws:
    """The random numbers that several moves share, with a row for each point."""

    mates: Array  # two other rows
    amount: Array  # uniform, in one column
    stretch: Array  # likewise
    one: Array  # the mask of a single variable

    @classmethod
    def of(cls, keys: Array, n: int, n_var: int) -> "Draws":
        """From three keys."""
        amount, stretch = random.uniform(keys[1], (2, n, 1))
        one = indices(n_var) == random.integers(keys[2], n_var, (n, 1))
        return cls(random.integers(keys[0], n, (2, n)).T, amount, stretch, one)

    def __getitem__(self, rows: slice) -> "Draws":
        return jax.tree.map(lambda numbers: numbers[rows], self)


def along_set(key: Array, draws: Draws, x: Array, points: Array, squared: Array) -> Array:
    """To or from the middle of two near `points`, given the squared distances from `x` to all."""
    assert_shape(squared, len(x), len(points))
    picks = random.integers(key, _NEIGHBOURS, (len(x), 2))
    two = jnp.take_along_axis(nearest(squared, _NEIGHBOURS), picks, axis=1)
    return (3 * draws.amount - 2) * (points[two].mean(axis=1) - x)


def random_steps(key: Array, draws: Draws, squared: Array, singles: int) -> Array:
    """Normal steps, in one variable for the first `singles` rows and in all for the others.

    Their length is log-uniform, from below the local spacing up to the size of the cube.
    """
    assert_shape(squared, len(draws.one), None)
    shortest = jnp.clip(_SPACING_SHARE * jnp.sqrt(least(squared)), *_SHORTEST)[:, None]
    length = shortest * jnp.exp(draws.amount * jnp.log(_LONGEST / shortest))
    steps = length * random.normal(key, (draws.one.size,)).reshape(draws.one.shape)
    in_one, in_all = steps * draws.one, steps / math.sqrt(steps.shape[1])
    return jnp.concatenate([in_one[:singles], in_all[singles:]])


def uniform_crossover(key: Array, draws: Draws, x: Array) -> Array:
    """Take each variable from another row, with even chances."""
    assert_alike(draws.one, x)
    return random.bernoulli(key, 0.5, x.shape) * (x[draws.mates[:, 0]] - x)


def by_difference(draws: Draws, x: Array) -> Array:
    """With even chances, by two rows' difference in one variable, or by up to thrice all of it."""
    assert_alike(draws.one, x)
    p, q = x[draws.mates.T]
    return jnp.where(draws.amount < 0.5, draws.one, 3 * draws.stretch) * (p - q)
