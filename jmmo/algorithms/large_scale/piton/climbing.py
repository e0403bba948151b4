"""Piton's climber: after each sweep of probes, it strides in all variables at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Context
from jmmo.algorithms.large_scale.piton.design import Design
from jmmo.algorithms.large_scale.piton.quasi_newton import Memory
from jmmo.algorithms.large_scale.piton.sweeping import FINE, LEAP, WIDE, Sweep, around, parabolas
from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, indices
from jmmo.kernels.pairwise import divide
from jmmo.operators.population import Population

_DEPTH = 12  # of the quasi-Newton memory
_LEAPS = 6  # lengths of leap that are remembered
_WHIMS = 0.3  # the share of sweeps whose kind is drawn by lot
_GUESSES = 0.35  # the share of leaps that go to a hint, and anywhere
_FINE = 2e-4, 5e-3  # the range of a fine sweep's radius, in the unit cube

_NEWTON = 2.0 ** np.arange(-4, 4)  # multiples of that step
_DOWNHILL = 4.0 ** np.arange(-1.5, 2)  # multiples of the probes' radius
_MERGED = np.array([0, 0.03, 0.3, 1])  # the least gain of a probe that is taken, over the best's
STRIDES = len(_NEWTON) + len(_DOWNHILL) + len(_MERGED)


class Aim(NamedTuple):
    """What a climber minimises: the mean scaled objective, or a soft maximum about a point."""

    scale: Array
    point: Array
    sharpness: Array  # 0 for the mean

    def weights(self, f: Array) -> Array:
        """The gradient at `f`."""
        return (0.98 * jnp.exp(self._focus(f)) + 0.02 / len(f)) / self.scale

    def rise(self, f: Array, to: Array) -> Array:
        """From `f` to each row. Made of differences, so that a large objective hides no small."""
        moved = jnp.clip((to - f) / self.scale, -1e30, 1e30)
        soft = jax.nn.logsumexp(self._focus(f) + self.sharpness * moved, axis=-1)
        mean = moved.mean(axis=-1)
        return jnp.where(self.sharpness > 0, 0.98 * soft / self.sharpness + 0.02 * mean, mean)

    def _focus(self, f: Array) -> Array:
        excess = jnp.clip((f - self.point) / self.scale, -1e9, 1e9)
        return jax.nn.log_softmax(self.sharpness * excess)


class Climber(NamedTuple):
    best: Population  # a single point
    aim: Aim
    memory: Memory
    last: Array  # the point and the gradient of the last fine sweep, in the unit cube; or NaN
    radius: Array  # of the next
    hopes: Array  # what each kind of sweep last gained
    leaps: Array  # lengths with which a probe lately found a better valley
    gained: Array  # since it set out
    age: Array  # sweeps since then
    idle: Array  # and since it last gained


def setting_out(best: Population, aim: Aim, leaps: Array | None = None) -> Climber:
    """A climber that knows nothing of its ground, save perhaps the leaps of the one before."""
    dtype, zero = best.x.dtype, jnp.int32(0)
    return Climber(
        best,
        aim,
        Memory.blank(_DEPTH, best.x),
        last=jnp.full((2, len(best.x)), jnp.nan, dtype),
        radius=jnp.asarray(_FINE[1], dtype),
        hopes=jnp.array([1e30, 1e29, 1e28], dtype),
        leaps=jnp.geomspace(0.03, 0.5, _LEAPS, dtype=dtype) if leaps is None else leaps,
        gained=jnp.zeros((), dtype),
        age=zero,
        idle=zero,
    )


def next_sweep(
    key: Array, climber: Climber, hints: Array, free: Array, design: Design, context: Context
) -> Sweep:
    """One of the kind that last gained most, or now and then of another.

    A fine one measures the gradient, and a wide one the trend beneath any ripples. In one of leaps
    each variable tries its luck: by a length that served before, by any, or at its hint.
    """
    x, (whim, size, *lots) = climber.best.x, random.uniform(key, (5,))
    way, length, spot, pick = random.uniform(~key, (4, len(x)))
    made = jnp.array([design.fine, design.wide, design.leaps]) > 0
    kind = argmin(jnp.where(whim < _WHIMS, jnp.stack(lots), -climber.hopes), mask=made)

    echo = climber.leaps[(pick * _LEAPS).astype(jnp.int32)] * jnp.where(length < 0.2, 0.5, 1)
    leap = jnp.where(way < design.echoes, echo, 0.7 * 0.01**length)
    radius = jnp.select([kind == FINE, kind == WIDE], [climber.radius, 0.5 * 0.01**size**2], leap)
    guesses = jnp.stack([hints, context.lower + spot * (context.upper - context.lower)])
    values = jnp.where((kind == LEAP) & (way > 1 - _GUESSES), guesses, around(x, radius, context))
    values = jnp.where(free, jnp.clip(values, context.lower, context.upper), x)
    return Sweep.of(kind, values, context)


def strides(
    key: Array, climber: Climber, sweep: Sweep, free: Array, design: Design, context: Context
) -> tuple[Array, Climber]:
    """Designs along Newton's direction, straight downhill, and with the best probes merged.

    For as long as a probe violates less than the climber, only the violation counts.
    """
    best, probed, width = climber.best, sweep.probed, context.upper - context.lower
    weights, usable = climber.aim.weights(best.f), probed.valid & best.valid & free
    offsets = jnp.where(usable, divide(probed.x - best.x, width), 0)
    breaches = jnp.where(usable, probed.violation - best.violation, 0)
    rises = jnp.where(usable, ((probed.f - best.f) * weights).sum(axis=-1), 0)
    rises = jnp.where((breaches < 0).any(), breaches, rises)

    gradient, curvature = parabolas(offsets, rises)
    movable = jnp.where(gradient > 0, best.x > context.lower, best.x < context.upper)
    gradient, squares = movable * gradient, (offsets**2).mean(axis=0)
    rounding = divide(8 * jnp.finfo(rises.dtype).eps * abs(best.f * weights).sum(), squares)
    diagonal = divide(movable, abs(curvature) + 0.01 * abs(curvature).mean() + rounding)
    learns = (sweep.kind == FINE) & (design.corrections > 0)
    newton, climber = _newton(climber, divide(best.x, width), gradient, diagonal, learns)
    downhill = -gradient * jnp.sqrt(divide(squares.sum(), (gradient**2).sum()))
    lines = _lines(key, newton, downhill, movable * parabolas(offsets, breaches)[0])

    merged, leap = _merged(~key, offsets, jnp.where(breaches <= 0, -rises, 0))
    leaps = jnp.append(climber.leaps[1:], leap)
    leaps = jnp.where((sweep.kind == LEAP) & (leap > 0), leaps, climber.leaps)
    steps = jnp.nan_to_num(jnp.vstack([lines, merged])) * free * width
    return jnp.clip(best.x + steps, context.lower, context.upper), climber._replace(leaps=leaps)


def after(
    climber: Climber, kind: Array, tried: Population, worthwhile: Array, context: Context
) -> Climber:
    """The climber at the best of its `strides`, if that is better."""
    old, rises = climber.best, climber.aim.rise(climber.best.f, tried.f)
    row = argmin(tried.violation, rises)
    new = tried[row]
    gain = jnp.where(new.violation == old.violation, jnp.maximum(-rises[row], 0), 0)
    gain = jnp.where(new.violation < old.violation, 1 - new.violation / old.violation, gain)
    best = old.replace(gain > 0, new)
    stride = jnp.sqrt((divide(best.x - old.x, context.upper - context.lower) ** 2).mean())
    return climber._replace(
        best=best,
        radius=jnp.clip(jnp.sqrt(climber.radius * stride / 5), *_FINE),
        hopes=jnp.where(indices(3) == kind, gain, climber.hopes),
        gained=climber.gained + gain,
        age=climber.age + 1,
        idle=jnp.where(gain > worthwhile, 0, climber.idle + 1),
    )


def _newton(
    climber: Climber, u: Array, gradient: Array, diagonal: Array, learns: Array
) -> tuple[Array, Climber]:
    """To the parabolas' lowest points; after a fine sweep, as the earlier ones correct it."""
    here = jnp.stack([u, gradient])
    step, change = here - climber.last
    curved = (step * change).sum()
    fits = learns & (curved > 0)
    newer = climber.memory.after(step, change)
    memory = jax.tree.map(lambda new, old: jnp.where(fits, new, old), newer, climber.memory)
    stretch = jnp.where(fits, divide(curved, (change**2 * diagonal).sum()), 1)
    newton = jnp.where(learns, memory.direction(gradient, stretch * diagonal), -gradient * diagonal)
    return newton, climber._replace(memory=memory, last=jnp.where(learns, here, climber.last))


def _lines(key: Array, newton: Array, downhill: Array, normal: Array) -> Array:
    """Multiples of both. Most that lead into a constraint turn along it, and a little away."""
    sizes = jnp.asarray(np.append(_NEWTON, _DOWNHILL)[:, None], newton.dtype)
    jitter, care = random.uniform(key, (2, *sizes.shape))
    lines = jnp.where(indices(len(sizes))[:, None] < len(_NEWTON), newton, downhill)
    lines *= jnp.where(sizes == 1, 1, sizes * 2 ** (jitter - 0.5))
    inward = divide(jnp.maximum((lines * normal).sum(-1, keepdims=True), 0), (normal**2).sum())
    return lines - jnp.where(care < 0.75, 1 + 1e-3**care, 0) * inward * normal


def _merged(key: Array, offsets: Array, gains: Array) -> tuple[Array, Array]:
    """Steps made of the probes that gained, from all to the best alone; and the length of one."""
    gain = gains.max(axis=0)
    offset = jnp.where(gain > 0, jnp.where(gains[0] > gains[1], offsets[0], offsets[1]), 0)
    taken = gain >= jnp.asarray(_MERGED[:, None], gain.dtype) * gain.max()
    return taken * offset, abs(offset[argmin(-gain * random.uniform(key, gain.shape))])
