"""Piton's local search: probes of every variable, then a line search in all of them at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.algorithms.large_scale.piton.mechanisms import Mechanisms
from jmmo.algorithms.large_scale.piton.probing import FINE, JUMP, WIDE, Probes, around, parabolas
from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, indices
from jmmo.kernels.pairwise import divide
from jmmo.operators.population import Population
from jmmo.operators.quasi_newton import Memory

_DEPTH = 12  # of the quasi-Newton memory; L-BFGS gains little from more
_MEAN_SHARE = 0.02  # in a soft maximum, so that no objective goes unheeded
_MAX_SHARE = 0.98

# Probes. Lengths are in the unit cube.
_RANDOM_KIND = 0.3  # the share whose kind is drawn at random, lest a kind never be tried again
_UNTRIED = 1e30, 1e29, 1e28  # the gains that the kinds start with, so that each is tried in turn
_FINE = 2e-4, 5e-3  # the range of the fine radius: above float32's noise, and within a ripple
_RADIUS_DIVISOR = 5  # that radius tends to the last step's length over this
_LONGEST_WIDE, _LONGEST_JUMP, _LENGTH_RANGE = 0.5, 0.7, 0.01  # the shortest are that share of these
_JUMPS, _FIRST_JUMPS = 6, (0.03, 0.5)  # lengths that are remembered, and their range at first
_HALVED = 0.2  # the share of those that are halved, should they have passed over a valley
_GUESSES = 0.35  # the share of jumps that go to a converged point's value, and anywhere

# The line search.
_NEWTON = 2.0 ** np.arange(-4, 4)  # multiples of that step
_DOWNHILL = 4.0 ** np.arange(-1.5, 2)  # multiples of the probes' radius
_MERGED = np.array([0, 0.03, 0.3, 1])  # the least gain of a probe that is taken, over the best's
TRIALS = len(_NEWTON) + len(_DOWNHILL) + len(_MERGED)
_DAMPING = 0.01  # of the mean curvature, added to each, lest a flat variable take the whole step
_ROUNDINGS = 8  # of an objective, which a curvature must exceed to be believed
_TURNED, _LEAST_AWAY = 0.75, 1e-3  # of the lines into a constraint: the share that turn; how far


class Scalarisation(NamedTuple):
    """What a search minimises: the mean scaled objective, or a soft maximum about a point."""

    scale: Array
    point: Array
    sharpness: Array  # 0 for the mean

    def weights(self, f: Array) -> Array:
        """The gradient at `f`."""
        return (_MAX_SHARE * jnp.exp(self._focus(f)) + _MEAN_SHARE / len(f)) / self.scale

    def rise(self, f: Array, to: Array) -> Array:
        """From `f` to each row. Made of differences, so that a large objective hides no small."""
        moved = jnp.clip((to - f) / self.scale, -1e30, 1e30)
        soft = jax.nn.logsumexp(self._focus(f) + self.sharpness * moved, axis=-1)
        mean = moved.mean(axis=-1)
        blend = _MAX_SHARE * soft / self.sharpness + _MEAN_SHARE * mean
        return jnp.where(self.sharpness > 0, blend, mean)

    def _focus(self, f: Array) -> Array:
        excess = jnp.clip((f - self.point) / self.scale, -1e9, 1e9)
        return jax.nn.log_softmax(self.sharpness * excess)


class Search(NamedTuple):
    best: Population  # a single point
    scalarisation: Scalarisation
    memory: Memory
    last: Array  # the point and the gradient of the last fine probes, in the unit cube; or NaN
    radius: Array  # of the next
    last_gains: Array  # of each kind of probes
    jumps: Array  # lengths with which a probe lately found a better valley
    gained: Array  # since it began
    age: Array  # iterations since then
    idle: Array  # and since it last gained


def init(best: Population, scalarisation: Scalarisation, jumps: Array | None = None) -> Search:
    """A search that knows nothing yet, save perhaps the lengths of the last one's jumps."""
    dtype, zero = best.x.dtype, jnp.int32(0)
    return Search(
        best,
        scalarisation,
        Memory.blank(_DEPTH, best.x),
        last=jnp.full((2, len(best.x)), jnp.nan, dtype),
        radius=jnp.asarray(_FINE[1], dtype),
        last_gains=jnp.array(_UNTRIED, dtype),
        jumps=jnp.geomspace(*_FIRST_JUMPS, _JUMPS, dtype=dtype) if jumps is None else jumps,
        gained=jnp.zeros((), dtype),
        age=zero,
        idle=zero,
    )


def next_probes(
    key: Array, search: Search, hints: Array, free: Array, mechanisms: Mechanisms, context: Context
) -> Probes:
    """Probes of the kind that last gained most, or now and then of another.

    Fine ones measure the gradient, and wide ones the trend beneath any ripples. With jumps each
    variable tries another valley: by a length that served before, by any, or at its hint.
    """
    x, (chance, size, *draws) = search.best.x, random.uniform(key, (5,))
    way, length, spot, pick = random.uniform(~key, (4, len(x)))
    made = jnp.array([mechanisms.fine, mechanisms.wide, mechanisms.jumps]) > 0
    kind = argmin(jnp.where(chance < _RANDOM_KIND, jnp.stack(draws), -search.last_gains), mask=made)

    known = search.jumps[(pick * _JUMPS).astype(jnp.int32)] * jnp.where(length < _HALVED, 0.5, 1)
    jump = jnp.where(way < mechanisms.known_jumps, known, _LONGEST_JUMP * _LENGTH_RANGE**length)
    wide = _LONGEST_WIDE * _LENGTH_RANGE ** (size**2)
    radius = jnp.select([kind == FINE, kind == WIDE], [search.radius, wide], jump)
    guesses = jnp.stack([hints, context.lower + spot * (context.upper - context.lower)])
    values = jnp.where((kind == JUMP) & (way > 1 - _GUESSES), guesses, around(x, radius, context))
    values = jnp.where(free, jnp.clip(values, context.lower, context.upper), x)
    return Probes.of(kind, values, context)


def trials(
    key: Array,
    search: Search,
    probes: Probes,
    free: Array,
    mechanisms: Mechanisms,
    context: Context,
) -> tuple[Array, Search]:
    """Designs along Newton's direction, straight downhill, and with the best probes merged.

    For as long as a probe violates less than the search, only the violation counts.
    """
    best, probed, width = search.best, probes.probed, context.upper - context.lower
    weights, usable = search.scalarisation.weights(best.f), probed.valid & best.valid & free
    offsets = jnp.where(usable, divide(probed.x - best.x, width), 0)
    violations = jnp.where(usable, probed.violation - best.violation, 0)
    rises = jnp.where(usable, ((probed.f - best.f) * weights).sum(axis=-1), 0)
    rises = jnp.where((violations < 0).any(), violations, rises)

    gradient, curvature = parabolas(offsets, rises)
    movable = jnp.where(gradient > 0, best.x > context.lower, best.x < context.upper)
    gradient, squares = movable * gradient, (offsets**2).mean(axis=0)
    rounding = divide(
        _ROUNDINGS * jnp.finfo(rises.dtype).eps * abs(best.f * weights).sum(), squares
    )
    diagonal = divide(movable, abs(curvature) + _DAMPING * abs(curvature).mean() + rounding)
    learns = (probes.kind == FINE) & (mechanisms.quasi_newton > 0)
    newton, search = _newton(search, divide(best.x, width), gradient, diagonal, learns)
    downhill = -gradient * jnp.sqrt(divide(squares.sum(), (gradient**2).sum()))
    lines = _lines(key, newton, downhill, movable * parabolas(offsets, violations)[0])

    merged, jump = _merged(~key, offsets, jnp.where(violations <= 0, -rises, 0))
    jumps = jnp.append(search.jumps[1:], jump)
    jumps = jnp.where((probes.kind == JUMP) & (jump > 0), jumps, search.jumps)
    steps = jnp.nan_to_num(jnp.vstack([lines, merged])) * free * width
    return jnp.clip(best.x + steps, context.lower, context.upper), search._replace(jumps=jumps)


def after(
    search: Search, kind: Array, tried: Population, least_gain: Array, context: Context
) -> Search:
    """The search at the best of its `trials`, if that is better."""
    old, rises = search.best, search.scalarisation.rise(search.best.f, tried.f)
    row = argmin(tried.violation, rises)
    new = tried[row]
    gain = jnp.where(new.violation == old.violation, jnp.maximum(-rises[row], 0), 0)
    gain = jnp.where(new.violation < old.violation, 1 - new.violation / old.violation, gain)
    best = old.replace(gain > 0, new)
    length = jnp.sqrt((divide(best.x - old.x, context.upper - context.lower) ** 2).mean())
    return search._replace(
        best=best,
        radius=jnp.clip(jnp.sqrt(search.radius * length / _RADIUS_DIVISOR), *_FINE),
        last_gains=jnp.where(indices(3) == kind, gain, search.last_gains),
        gained=search.gained + gain,
        age=search.age + 1,
        idle=jnp.where(gain > least_gain, 0, search.idle + 1),
    )


def _newton(
    search: Search, u: Array, gradient: Array, diagonal: Array, learns: Array
) -> tuple[Array, Search]:
    """To the parabolas' lowest points; after fine probes, as the earlier ones correct it."""
    here = jnp.stack([u, gradient])
    step, change = here - search.last
    curved = (step * change).sum()
    fits = learns & (curved > 0)
    newer = search.memory.after(step, change)
    memory = jax.tree.map(lambda new, old: jnp.where(fits, new, old), newer, search.memory)
    stretch = jnp.where(fits, divide(curved, (change**2 * diagonal).sum()), 1)
    newton = jnp.where(learns, memory.direction(gradient, stretch * diagonal), -gradient * diagonal)
    return newton, search._replace(memory=memory, last=jnp.where(learns, here, search.last))


def _lines(key: Array, newton: Array, downhill: Array, normal: Array) -> Array:
    """Multiples of both. Most that lead into a constraint turn along it, and a little away."""
    sizes = jnp.asarray(np.append(_NEWTON, _DOWNHILL)[:, None], newton.dtype)
    jitter, draw = random.uniform(key, (2, *sizes.shape))
    lines = jnp.where(indices(len(sizes))[:, None] < len(_NEWTON), newton, downhill)
    lines *= jnp.where(sizes == 1, 1, sizes * 2 ** (jitter - 0.5))
    inward = divide(jnp.maximum((lines * normal).sum(-1, keepdims=True), 0), (normal**2).sum())
    return lines - jnp.where(draw < _TURNED, 1 + _LEAST_AWAY**draw, 0) * inward * normal


def _merged(key: Array, offsets: Array, gains: Array) -> tuple[Array, Array]:
    """Steps made of the probes that gained, from all to the best alone; and the length of one."""
    gain = gains.max(axis=0)
    offset = jnp.where(gain > 0, jnp.where(gains[0] > gains[1], offsets[0], offsets[1]), 0)
    taken = gain >= jnp.asarray(_MERGED[:, None], gain.dtype) * gain.max()
    return taken * offset, abs(offset[argmin(-gain * random.uniform(key, gain.shape))])
