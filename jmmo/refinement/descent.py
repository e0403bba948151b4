"""Gradient descent of a whole set of designs towards the front. Pure.

Every design has a ray from just beyond the ideal point, and minimises the smooth Tchebycheff
function along it. Between rounds, multipliers cancel the sideways pull of the smoothing, and the
ideal point and the scale follow the set if it has moved far. The best design in each objective
minimises that objective instead, so that the front keeps its ends.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jmmo.kernels.dominance import dominates
from jmmo.kernels.ordering import count, positions
from jmmo.kernels.pairwise import divide, extent, repeats
from jmmo.problems.box import Box
from jmmo.problems.jax_function import JaxFunctions

_ROUND = 50  # steps
_SMOOTHING = 0.03
_MARGIN = 0.02  # of the set's range, from the ideal point to the rays' origin
_END = 0.014  # the outermost rays of an even spread pass just outside the set
_HERDING = 0.2  # early on, this draws designs out of the ends of a concave front, which trap them
_AUGMENT = 0.01  # weight of the objectives' sum, which moves one that does not bind
_END_AUGMENT = 1e-4  # likewise, for the designs at the ends
_FIRST_TRUST = 0.01


class Objectives(NamedTuple):
    """The problem, as a pytree."""

    box: Box
    signs: Array
    functions: JaxFunctions


class Normalisation(NamedTuple):
    """What the designs share during a round."""

    origin: Array  # of the rays
    span: Array  # the objectives' scale
    herding: Array  # weight of the distance from one's ray


class Iterate(NamedTuple):
    """One design on its way. `shift` is its distance from the start, as a share of the box."""

    shift: Array
    trust: Array  # the share of the optimiser's step that is taken
    memory: Any  # the optimiser's state
    bias: Array  # the logarithms of the objectives' multipliers
    loss: Array
    gradient: Array
    f: Array
    violation: Array
    evaluations: Array


@jax.custom_vjp
def _tamed(x: Array) -> Array:
    """The identity, with a gradient in which NaN and infinity count as zero."""
    return x


_tamed.defvjp(
    lambda x: (x, None), lambda _, g: (jnp.where(jnp.isfinite(g), jnp.clip(g, -1e15, 1e15), 0),)
)


def descend(
    objectives: Objectives,
    x: Array,
    valid: Array,
    steps: Array,
    optimizer: optax.GradientTransformation,
) -> tuple[Array, Array, Array, Array]:
    """Return the moved designs, their minimised objectives and violation, and the evaluations."""
    box, stepper = objectives.box, optax.with_extra_args_support(optimizer)
    log = False if box.log is None else box.log

    def scaled(x: Array) -> Array:
        return x if box.log is None else jnp.where(log, jnp.log(jnp.where(log, x, 1)), x)

    variables = np.arange(len(box.lower))
    listed, wraps = (np.isin(variables, list(each or ())) for each in (box.values, box.periodic))
    reach = jnp.where(box.integer | listed, 0, scaled(box.upper) - scaled(box.lower))

    def design(start: Array, shift: Array) -> Array:
        grown = start * jnp.exp(jnp.where(log, shift * reach, 0))
        x = jnp.where(log, grown, start + shift * reach)
        return jnp.clip(box.tidied(x) if box.periodic else x, box.lower, box.upper)

    def values(x: Array) -> tuple[Array, Array]:
        f, violation = objectives.functions(x[None])
        return f[0] * objectives.signs, violation[0]

    def descend_one(
        w: Iterate,
        start: Array,
        ray: Array,
        cap: Array,
        normalisation: Normalisation,
        length: Array,
    ) -> Iterate:
        """One round of one design. It never rises above where the round began, nor above `cap`."""

        def along(f: Array) -> Array:
            return (f - normalisation.origin) / (ray * normalisation.span)

        def pulls(f: Array) -> Array:
            return along(f) / _SMOOTHING + w.bias

        def loss(x: Array) -> tuple[Array, tuple[Array, Array]]:
            f, violation = values(_tamed(x))
            merit = _SMOOTHING * jax.nn.logsumexp(pulls(f)) + _AUGMENT * (ray * along(f)).sum()
            merit += normalisation.herding * jnp.sqrt(along(f).var() + _SMOOTHING**2)
            weights = jnp.where(cap < jnp.inf, 1, _END_AUGMENT)
            merit = jnp.where((cap < jnp.inf).any(), (weights * ray * along(f)).sum(), merit)
            return jnp.where(violation > 0, violation, merit), (f, violation)

        def visit(w: Iterate, shift: Array) -> Iterate:
            x = design(start, shift)
            (value, (f, violation)), slope = jax.value_and_grad(loss, has_aux=True)(x)
            found = value, slope * reach * jnp.where(log, x, 1), f, violation, w.evaluations + 1
            return Iterate(shift, w.trust, w.memory, w.bias, *found)

        def step(_: Array, w: Iterate) -> Iterate:
            extras = {"value": w.loss, "grad": w.gradient}
            update, memory = stepper.update(
                w.gradient,
                w.memory,
                w.shift,
                value_fn=lambda s: loss(design(start, s))[0],
                **extras,
            )
            shift = w.shift + w.trust * jnp.where(jnp.isfinite(update), update, 0)
            limits = (divide(scaled(end) - scaled(start), reach) for end in (box.lower, box.upper))
            new = visit(w, jnp.where(wraps, shift, jnp.clip(shift, *limits)))
            fine = (jnp.isfinite(new.f) & (new.f <= cap)).all() & (new.violation <= w.violation)
            fine &= (new.loss <= ceiling) | (new.violation < w.violation) | (began.violation > 0)
            trust = w.trust * jnp.where(
                fine & (new.loss <= w.loss), 1.2, jnp.where(fine, 0.85, 0.5)
            )
            searched = optax.tree_utils.tree_get_all_with_path(memory, "num_linesearch_steps")
            spent = new.evaluations + sum(n.astype(jnp.int32) for _, n in searched)
            kept = jax.tree.map(lambda a, b: jnp.where(fine, a, b), new, w)
            return kept._replace(trust=jnp.clip(trust, 1e-6, 1), memory=memory, evaluations=spent)

        began = visit(w, w.shift)
        ceiling = began.loss
        ended = lax.fori_loop(0, length, step, began)
        bias = (w.bias + jax.nn.log_softmax(pulls(ended.f))) / 2
        return ended._replace(bias=jnp.maximum(bias - bias.max(), -4))

    f0, violation0 = jax.vmap(values)(x)
    feasible = (valid & (violation0 == 0))[:, None]
    best = jnp.where(feasible, f0, jnp.inf).argmin(axis=0)
    caps = jnp.where(feasible & (jnp.arange(len(x))[:, None] == best), f0, jnp.inf)

    def round_(k: Array, iterates: Iterate) -> Iterate:
        rays, normalisation = _rays(f0, iterates.f, valid, early=2 * k * _ROUND < steps)
        length = jnp.minimum(_ROUND, steps - k * _ROUND)
        return jax.vmap(descend_one, (0, 0, 0, 0, None, None))(
            iterates, x, rays, caps, normalisation, length
        )

    still, ones = jnp.zeros_like(x), jnp.ones(len(x), x.dtype)
    memory = jax.vmap(stepper.init)(still)
    spent = ones.astype(jnp.int32)
    iterates = Iterate(
        still, _FIRST_TRUST * ones, memory, 0 * f0, ones, still, f0, violation0, spent
    )
    iterates = lax.fori_loop(0, -(-steps // _ROUND), round_, iterates)

    moved = jax.vmap(design)(x, iterates.shift)
    back = dominates(f0, violation0, iterates.f, iterates.violation)
    # Of designs that met, all but one go back, so that each is still listed once.
    back |= repeats(jnp.vstack([x, moved]), jnp.tile(valid, 2))[len(x) :]
    return (
        jnp.where(back[:, None], x, moved),
        jnp.where(back[:, None], f0, iterates.f),
        jnp.where(back, violation0, iterates.violation),
        iterates.evaluations.sum(where=valid),
    )


def _rays(f0: Array, f: Array, valid: Array, early: Array) -> tuple[Array, Normalisation]:
    """Each design's direction, and the frame."""
    (low0, span0), (low, span) = _bulk(f0, valid), _bulk(f, valid)
    span0 = jnp.where(span0 > 0, span0, jnp.where(low0 != 0, jnp.abs(low0), 1))
    span = jnp.where(span > 1e-6 * span0, span, span0)
    advance = ((f0 - f) / span).mean(axis=-1).mean(where=valid)
    far = jnp.clip(20 * advance - 0.5, 0, 1)

    direction = (f0 - low0) / span0 + _MARGIN
    direction /= direction.sum(axis=-1, keepdims=True)
    if f.shape[1] == 2:  # a set that had far to go has no spacing worth keeping
        place = positions(~valid, direction[:, 0]) / jnp.maximum(count(valid) - 1, 1)
        even = _END + (1 - 2 * _END) * jnp.minimum(place, 1).astype(f.dtype)
        direction += far * (count(valid) > 2) * (jnp.column_stack([even, 1 - even]) - direction)
    low, span = (1 - far) * low0 + far * low, (1 - far) * span0 + far * span
    return direction, Normalisation(low - _MARGIN * span, span, _HERDING * far * early)


def _bulk(f: Array, valid: Array) -> tuple[Array, Array]:
    """The ideal point, and the reach from it of the better four fifths, since some rows stall."""
    low, span = extent(f, valid)
    most = jnp.nanquantile(jnp.where(valid[:, None], f, jnp.nan), 0.8, axis=0) - low
    return low, jnp.where(most > 0, most, span)
