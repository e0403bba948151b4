"""Choosing one design: fit the models near the best points, and climb the expected gain."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.algorithms.base import Context
from jmmo.algorithms.surrogate.acquisition import Target
from jmmo.algorithms.surrogate.data import Data, Standing, in_cube, snapped
from jmmo.algorithms.surrogate.fitting import Fit, Models, window
from jmmo.algorithms.surrogate.rprop import Rprop
from jmmo.kernels import random
from jmmo.kernels.ordering import count, first, indices
from jmmo.kernels.sampling import choice
from jmmo.operators.population import Population
from jmmo.ops import squared_distances

_CANDIDATES, _CLIMBERS, _CLIMBS = 256, 8, 20
_ANYWHERE = 0.25  # the share of the candidates that jump, in all variables or in some
_LONGEST_STEP, _STEP_RANGE = 0.3, 0.01  # of the others; the shortest is that share of it
_FIRST_CLIMB, _CLIMB_RANGE = 0.02, (1e-6, 0.2)
# The hypervolume that a point of the front is worth, a diagonal from the known sets. It rises
# steeply up to so many points of data, as the first set needs nearly all of a tiny budget.
_NOVELTY, _NOVELTY_AT = 0.2, 200
_BARRED = 1e3  # off the gain of a known point, and of one nearer to data that the models lack


def next_point(
    key: Array, data: Data, fit: Fit, out: Population, tolerance: ArrayLike, context: Context
) -> tuple[Array, Fit]:
    """The point of the unit cube to evaluate next, beside those that are `out`."""
    key_window, key_candidates, key_target, key_sample = random.split(key, 4)
    points, m = fit.denoised(in_cube(data.points, context)), context.n_obj
    good = Standing.of(points).good(points, tolerance, context)
    x, tried = jnp.vstack([points.x, out.x]), jnp.append(data.tried, out.valid)
    rows = window(key_window, points, data.tried, good, out.valid)
    inside = (indices(len(x)) == rows[:, None]).any(axis=0) & tried
    models, fit = Models.fitted(data, fit, x, tried, rows, context.noisy)

    # The points that are out count at their predicted values, as do the data under noise.
    candidates = _candidates(key_candidates, points.x, good & inside[: len(points)], context)
    asked = candidates, out.x, *([x[rows]] if context.noisy else [])
    moments = models.moments(jnp.vstack(asked))
    predicted = models.posteriors.warp.inverse(moments[_CANDIDATES:, :, 0])
    if context.noisy:
        means = predicted[len(out) + first(rows == indices(len(points))[:, None]), :m]
        fit = fit._replace(smoothed=jnp.where(inside[: len(points), None], means, fit.smoothed))
        points = fit.denoised(points)
    allowed = ((predicted[: len(out), m:] <= 0) | ~models.active[m:]).all(axis=-1)
    believed = Population(out.x, predicted[: len(out), :m], out.violation).keep(allowed)
    warps = models.posteriors.warp
    target = Target.of(key_target, points.join(believed), warps, models.active)
    covered = jnp.append(good, out.valid)
    novelty = _NOVELTY * jnp.minimum(count(data.tried) / _NOVELTY_AT, 1) ** 4

    def gain(point: Array, moments: Array) -> Array:
        squared = ((x - point) ** 2).sum(axis=-1)
        nearest, unseen, to_sets = (
            jnp.where(mask, squared, jnp.inf).min() for mask in (inside, tried & ~inside, covered)
        )
        barred = (unseen < nearest) | ((nearest == 0) & (not context.noisy))
        return (
            target.gain(moments, novelty * jnp.minimum(to_sets / len(point), 1)) - _BARRED * barred
        )

    point, value = _climbed(gain, models, candidates, moments[:_CANDIDATES], context)
    works = models.informed & jnp.isfinite(value)
    fit = fit._replace(seen=fit.seen & works, n_unfitted=fit.n_unfitted + ~works)
    return jnp.where(works, point, _far_from(key_sample, x, tried, context)), fit


def _candidates(key: Array, x: Array, good: Array, context: Context) -> Array:
    """Good points, or ones between two of them, with a few or all variables changed."""
    keys, shape, space = random.split(key, 5), (_CANDIDATES, x.shape[1]), context.space
    a, b = x[choice(keys[0], good, (2, _CANDIDATES))]
    along, size, share, kind = random.uniform(keys[1], (4, _CANDIDATES, 1))
    widths = [1] * (x.shape[1] - space.extra) + [*space.options] + [1] * 2 * space.circles
    variable = np.repeat(np.arange(len(widths)), widths)
    lots = random.uniform(keys[2], shape)[:, variable]
    moved = lots < jnp.maximum(share, 1.5 / len(widths))
    step = _LONGEST_STEP * _STEP_RANGE**size * random.normal(keys[3], shape)
    near = a + (along < 0.5) * 2 * along * (b - a) + moved * step
    jumps = (kind < _ANYWHERE) & (moved | (kind < _ANYWHERE / 2))
    jumps |= ~_ordered(context) & (lots < 1 / len(widths))
    return snapped(jnp.where(jumps, random.uniform(keys[4], shape), jnp.clip(near, 0, 1)), context)


def _ordered(context: Context) -> np.ndarray:
    """Which coordinates do not stand for options."""
    at = np.arange(context.n_var) - (context.n_var - context.space.extra)
    return (at < 0) | (at >= sum(context.space.options))


def _climbed(
    gain: Callable[[Array, Array], Array],
    models: Models,
    candidates: Array,
    moments: Array,
    context: Context,
) -> tuple[Array, Array]:
    """The best point and its gain, after the best of each group of candidates has gone uphill."""
    values = jax.vmap(gain)(candidates, moments).reshape(_CLIMBERS, -1)
    start = candidates[values.argmax(axis=1) + indices(_CLIMBERS) * values.shape[1]]

    def near(shift: Array, point: Array, linear: Array) -> Array:
        return gain(point + shift, linear[..., 0] + linear[..., 1:] @ shift)

    def climb(_: Array, carry: tuple[Rprop, Array, Array]) -> tuple[Rprop, Array, Array]:
        search, best, highest = carry
        at = snapped(search.x, context)
        value, slope = jax.vmap(jax.value_and_grad(near))(0 * at, at, models.linearised(at))
        search = search.step(slope * _ordered(context), (0, 1), _CLIMB_RANGE)
        higher = value > highest
        return search, jnp.where(higher[:, None], at, best), jnp.where(higher, value, highest)

    carry = Rprop.at(start, _FIRST_CLIMB), start, values.max(axis=1)
    _, best, highest = lax.fori_loop(0, _CLIMBS, climb, carry)
    return best[highest.argmax()], highest.max()


def _far_from(key: Array, x: Array, tried: Array, context: Context) -> Array:
    """Of a few random points, the one farthest from those that were tried."""
    drawn = snapped(random.uniform(key, (_CLIMBERS, x.shape[1])), context)
    return drawn[jnp.where(tried, squared_distances(drawn, x), jnp.inf).min(axis=-1).argmax()]
