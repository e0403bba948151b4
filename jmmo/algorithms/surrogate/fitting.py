"""A model of each output, fitted to the data near the best points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Context
from jmmo.algorithms.surrogate import model
from jmmo.algorithms.surrogate.data import Data
from jmmo.algorithms.surrogate.model import Posterior, Warp
from jmmo.algorithms.surrogate.rprop import Rprop
from jmmo.kernels.forms import across_runs
from jmmo.kernels.ordering import count, indices, order
from jmmo.kernels.pairwise import extent
from jmmo.kernels.sampling import choice
from jmmo.operators.population import Population, evaluated
from jmmo.ops import squared_distances

_WINDOW = 128  # points in a model, whose time grows with their cube
_ANCHORING = 0.3  # how much a random good point draws the window, so that all get their turn
_FIRST_FIT, _REFIT = 15, 2  # steps; later fits go on from the last


class Fit(NamedTuple):
    """What one choice leaves for the next."""

    hyperparameters: Rprop  # a row for each output
    seen: Array  # which outputs were fitted before
    smoothed: Array  # under noise, the predicted objectives of the data; NaN where there are none
    n_unfitted: Array  # designs that were sampled for want of a model

    @classmethod
    def blank(cls, data: Data, context: Context) -> "Fit":
        n, f = len(data.outputs()), data.points.f
        guess = model.first_guess(context.n_var, f.dtype, context.noisy)
        each = jax.tree.map(lambda a: jnp.tile(a, (n, 1)), guess)
        return cls(each, jnp.zeros(n, bool), jnp.full_like(f, jnp.nan), jnp.int32(0))

    def denoised(self, points: Population) -> Population:
        f = jnp.where(jnp.isfinite(self.smoothed), self.smoothed, points.f)
        return Population(points.x, f, points.violation)


class Models(NamedTuple):
    """A posterior for each output. Only the active ones cost time."""

    posteriors: Posterior
    active: Array
    informed: Array  # whether any output varies
    x: Array  # less their centre, where the trend has its origin
    centre: Array
    noisy: bool

    @classmethod
    def fitted(
        cls, data: Data, fit: Fit, x: Array, tried: Array, rows: Array, noisy: bool
    ) -> tuple["Models", Fit]:
        n, m = data.points.f.shape
        used, out = tried[rows], rows >= n
        y = data.outputs()[:, jnp.minimum(rows, n - 1)]
        known = jnp.isfinite(y) & ~out
        centre = x[rows].mean(axis=0, where=(used & ~out)[:, None])
        x = jnp.where(used[:, None], x[rows] - centre, 0)
        objective = indices(len(y)) < m
        origin = jnp.where(objective, extent(y.T, known[0])[0], 0)
        y = jnp.where(known, y, origin[:, None])
        varies = jnp.where(known, y, -jnp.inf).max(axis=-1) > jnp.where(known, y, jnp.inf).min(
            axis=-1
        )
        active = objective | varies
        believed = used & (out | (objective[:, None] & ~known))
        guess = model.first_guess(x.shape[1], x.dtype, noisy)

        def one(i: Array) -> tuple[Rprop, Posterior]:
            search = jax.tree.map(
                lambda a, b: jnp.where(fit.seen[i], a[i], b), fit.hyperparameters, guess
            )
            steps = jnp.where(fit.seen[i], _REFIT, _FIRST_FIT)
            search = model.fitted(search, x, y[i], known[i], origin[i], steps, noisy)
            return search, Posterior.of(search.x, x, y[i], known[i], believed[i], origin[i])

        ones, zeros = jnp.ones_like(origin), jnp.zeros_like(y)
        blank = Posterior(
            fit.hyperparameters.x, Warp(ones, ones, ones, ones), zeros[..., None] * zeros[0], zeros
        )
        searches, posteriors = _for_active(one, active, (fit.hyperparameters, blank))
        fit = fit._replace(hyperparameters=searches, seen=varies)
        return cls(posteriors, active, varies.any(), x, centre, noisy), fit

    def moments(self, points: Array) -> Array:
        """For each point and output, the mean and the deviation."""
        return self._each(lambda at, point: at(point), points, ())

    def linearised(self, points: Array) -> Array:
        """The same, each followed by its gradient."""

        def both(at: Callable[[Array], Array], point: Array) -> Array:
            value, back = jax.vjp(at, point)
            return jnp.column_stack([value, *jax.vmap(back)(jnp.eye(2, dtype=value.dtype))])

        return self._each(both, points, (1 + points.shape[1],))

    def _each(self, fn: Callable[..., Array], points: Array, shape: tuple[int, ...]) -> Array:
        def one(i: Array) -> Array:
            own = jax.tree.map(lambda a: a[i], self.posteriors)
            return jax.vmap(lambda p: fn(lambda q: own.at(self.x, q, self.noisy), p))(
                points - self.centre
            )

        blank = jnp.ones((len(self.active), len(points), 2, *shape), points.dtype)
        return _for_active(one, self.active, blank).swapaxes(0, 1)


def _for_active(fn: Callable[[Array], Any], active: Array, blank: Any) -> Any:
    """`blank`, with `fn(i)` in each active row i."""
    active = across_runs(active)
    rows = order(~active)

    def put(k: Array, stack: Any) -> Any:
        return jax.tree.map(
            lambda a, new: lax.dynamic_update_index_in_dim(a, new, rows[k], 0), stack, fn(rows[k])
        )

    return lax.fori_loop(0, count(active), put, blank)


def window(key: Array, points: Population, tried: Array, good: Array, out: Array) -> Array:
    """The rows nearest the good ones: those with objectives, then the others, then those out."""
    squared = squared_distances(points.x)
    to_good = jnp.where(good | ~good.any(), squared, jnp.inf).min(axis=-1)
    remoteness = jnp.sqrt(to_good) + _ANCHORING * jnp.sqrt(squared[choice(key, good, ())])
    remoteness = jnp.append(jnp.where(tried, remoteness, jnp.inf), jnp.where(out, -1, jnp.inf))
    rows = order(remoteness, size=min(_WINDOW, len(remoteness)))
    kind = jnp.append(~evaluated(points), jnp.full(len(out), 2))
    return rows[order(kind[rows])]
