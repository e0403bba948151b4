"""Measuring a noisy run's answer afresh, with the last of its budget. Pure.

A search keeps the points whose draws were lucky, so the values that it holds flatter them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms import Batch, Population
from jmmo.kernels.ordering import argmin, count, indices, order
from jmmo.kernels.pairwise import divide, normalise, squared_distances
from jmmo.operators.coverage import spread_out

SHARE = 5  # one evaluation in so many is kept for it

_MOST_ROWS = 512  # among which the measured ones are chosen
_DRAWS = 2, 40  # for each row; the latter leave a sixth of the noise, and its error well known


class Measured(NamedTuple):
    """The chosen points, which come first, with the statistics of their fresh evaluations."""

    x: Array
    rows: Array  # how many were chosen
    asked: Array  # evaluations so far
    draws: Array  # of each row, that did not fail
    mean: Array  # of the objectives, and then of the violation
    squares: Array  # their summed squared deviations

    @classmethod
    def blank(cls, like: Population) -> "Measured":
        x, zero = like.resize(min(len(like), _MOST_ROWS)).x, jnp.int32(0)
        zeros = jnp.zeros((len(x), like.f.shape[1] + 1), x.dtype)
        return cls(x, zero, zero, jnp.zeros(len(x), jnp.int32), zeros, zeros)

    def of(self, answer: Population, budget: Array) -> "Measured":
        """With as many of the answer's points as the budget serves, far apart in both spaces."""
        n, n_valid = len(self.x), count(answer.valid)
        places = indices(n) * jnp.maximum(n_valid, n) // n
        points = answer[order(~answer.valid)[places % len(answer)]].keep(places < n_valid)
        draws = jnp.clip(jnp.sqrt(budget.astype(self.x.dtype)), *_DRAWS).astype(jnp.int32)
        ends = (indices(n) == argmin(points.f.T, mask=points.valid)[:, None]).any(axis=0)
        apart = squared_distances(points.x) + squared_distances(normalise(points.f, points.valid))
        chosen = spread_out(apart, points.valid, ends, budget // draws)
        return self._replace(x=points.x[order(~chosen)], rows=count(chosen))

    def batch(self, size: int, budget: Array) -> Batch:
        """The next evaluations, of each row in turn."""
        return Batch(self.x[self._turns(size)], (indices(size) < budget) & (self.rows > 0))

    def after(self, drawn: Population, fine: Array) -> "Measured":
        """With the `fine` values of that batch, by Chan's update."""
        own = ((self._turns(len(drawn)) == indices(len(self.x))[:, None]) & fine)[:, None]
        values = jnp.column_stack([drawn.f, drawn.violation]).T
        old, new = self.draws[:, None], count(own)
        centre = divide(jnp.where(own, values, 0).sum(axis=-1), new)
        squares = jnp.where(own, (values - centre[..., None]) ** 2, 0).sum(axis=-1)
        shift, share = centre - self.mean, divide(new.astype(centre.dtype), old + new)
        return self._replace(
            asked=self.asked + len(drawn),
            draws=self.draws + new[:, 0],
            mean=self.mean + share * shift,
            squares=self.squares + squares + old * share * shift * shift,
        )

    def answer(self) -> tuple[Population, Array]:
        """The rows that have two draws or more, and the standard errors of their objectives."""
        draws = self.draws[:, None].astype(self.x.dtype)
        errors = jnp.sqrt(divide(self.squares[:, :-1], draws * (draws - 1)))
        return Population(self.x, self.mean[:, :-1], self.mean[:, -1]).keep(self.draws > 1), errors

    def _turns(self, size: int) -> Array:
        return (self.asked + indices(size)) % jnp.maximum(self.rows, 1)
