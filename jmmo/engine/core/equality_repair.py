"""Moving an algorithm's points to where the equalities hold, at no cost in evaluations. Pure.

A point drawn blindly all but never meets an equality. So a quadratic model of the equalities is
fitted to the evaluations as they come, and is made exact at the nearest recent one. Each point then
takes the shortest way, in its real variables, to where that model is zero.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmmo.problems.box import Box

MOST_VARIABLES = 1000  # beyond which a fit would cost more than a generation

_T = TypeVar("_T")
_MOST_TERMS = 250  # of the model; with more variables it drops the products, then the squares
_RECENT = 512  # designs, at the nearest of which the model is made exact
_MEMORY = 4  # evaluations for each term, over which older ones fade
_RIDGE = 1e-4  # of the model, in directions that the evaluations leave open
_STEPS = 5  # of Newton's method, before the correction and after
_LONGEST_STEP = 0.5  # of the box


class Surrogate(NamedTuple):
    """A quadratic model of the equalities, with the recent designs that correct it."""

    weights: Array  # (terms, n_eq)
    gram: Array  # (terms, terms)
    designs: Array  # a ring of recent ones, scaled
    values: Array  # their equalities
    n_seen: Array  # designs so far


def _exactly(fn: Callable[..., _T]) -> Callable[..., _T]:
    """`fn` with full precision in its matrix products, which an accelerator would round."""

    @functools.wraps(fn)
    def exact(*args: Any) -> _T:
        with jax.default_matmul_precision("highest"):
            return fn(*args)

    return exact


def init(box: Box, n_eq: int) -> Surrogate:
    """The surrogate before any evaluation. It moves nothing."""
    n_var, dtype = len(box.lower), box.lower.dtype
    n = jax.eval_shape(_terms, jax.ShapeDtypeStruct((n_var,), dtype)).size
    shapes = (n, n_eq), (n, n), (_RECENT, n_var), (_RECENT, n_eq)
    return Surrogate(*(jnp.zeros(shape, dtype) for shape in shapes), jnp.int32(0))  # type: ignore[call-arg]


@_exactly
def update(surrogate: Surrogate, box: Box, points: Array, counts: Array, h: Array) -> Surrogate:
    """The surrogate after the rows that count gave these equalities: recursive least squares."""
    fine = counts & jnp.isfinite(h).all(axis=-1)
    z, h, n = _scaled(box, points), jnp.where(fine[:, None], h, 0), fine.sum(dtype=jnp.int32)
    terms = jax.vmap(_terms)(z) * fine[:, None]
    fading = jnp.exp(-n.astype(z.dtype) / max(_RECENT, _MEMORY * len(surrogate.gram)))
    gram = fading * surrogate.gram + terms.T @ terms
    stiff = gram + _RIDGE * jnp.eye(len(gram), dtype=z.dtype) * (1 + 0.1 * gram.diagonal())
    weights = surrogate.weights + jnp.linalg.solve(stiff, terms.T @ (h - terms @ surrogate.weights))

    order = jnp.cumsum(fine) - 1
    places = jnp.where(fine & (order < _RECENT), (surrogate.n_seen + order) % _RECENT, _RECENT)
    designs = surrogate.designs.at[places].set(z, mode="drop")
    values = surrogate.values.at[places].set(h, mode="drop")
    weights = jnp.where(jnp.isfinite(weights).all(), weights, surrogate.weights)
    return Surrogate(weights, gram, designs, values, surrogate.n_seen + jnp.minimum(n, _RECENT))


@_exactly
def repair(surrogate: Surrogate, box: Box, tolerance: Array, points: Array) -> Array:
    """The points, moved to within the tolerance as far as the surrogate can tell."""
    lower, upper = map(jnp.asarray, box.search_bounds())
    errors = surrogate.values - jax.vmap(_terms)(surrogate.designs) @ surrogate.weights
    unused = jnp.where(jnp.arange(_RECENT) < surrogate.n_seen, 0, jnp.inf)

    def functions(point: Array) -> Array:
        return _terms(_scaled(box, point)) @ surrogate.weights

    def correction(point: Array) -> Array:
        distances = (surrogate.designs**2).sum(axis=-1) - 2 * surrogate.designs @ _scaled(
            box, point
        )
        return errors[jnp.argmin(distances + unused)]

    def newton(point: Array, error: Array) -> Array:
        def step(point: Array, _: None) -> tuple[Array, None]:
            h = functions(point) + error
            excess = h - jnp.clip(h, -tolerance / 2, tolerance / 2)
            margin = 1e-6 * (upper - lower)  # on a bound itself, the slope would be halved
            slopes = jax.jacrev(functions)(jnp.clip(point, lower + margin, upper - margin))
            move = _shortest(slopes, excess)
            blocked = ((point <= lower) & (move < 0)) | ((point >= upper) & (move > 0))
            move = jnp.nan_to_num(_shortest(jnp.where(blocked, 0, slopes), excess))
            move /= jnp.maximum(1, abs(move).max() / _LONGEST_STEP)
            return jnp.clip(point + move, lower, upper), None

        return lax.scan(step, point, length=_STEPS)[0]

    def moved(point: Array) -> Array:
        error = correction(point)
        near = newton(point, error)
        fits = (abs(functions(point) + error) <= tolerance).all()
        return jnp.where(fits, point, newton(near, correction(near)))

    return jax.vmap(moved)(points)


def _shortest(slopes: Array, excess: Array) -> Array:
    """The shortest move that undoes the excess, were the equalities linear."""
    lengths = jnp.linalg.norm(slopes, axis=-1)
    scale = jnp.where(lengths > 0, 1 / lengths, 0)
    rows, excess = slopes * scale[:, None], excess * scale
    if len(rows) > 1:
        excess = jnp.linalg.solve(
            rows @ rows.T + 1e-5 * jnp.eye(len(rows), dtype=rows.dtype), excess
        )
    return -excess @ rows


def _scaled(box: Box, points: Array) -> Array:
    """The designs of points, in [-1, 1]."""
    width = box.upper - box.lower
    return 2 * (box.decode(points) - box.lower) / jnp.where(width > 0, width, 1) - (width > 0)


def _terms(z: Array) -> Array:
    n = len(z)
    if (n + 1) * (n + 2) // 2 <= _MOST_TERMS:
        first, second = np.triu_indices(n)
        return jnp.hstack([jnp.ones_like(z[:1]), z, jnp.outer(z, z)[first, second]])
    return jnp.hstack([jnp.ones_like(z[:1]), z, *[z**2] * (2 * n < _MOST_TERMS)])
