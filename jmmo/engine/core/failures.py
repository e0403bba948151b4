"""Evaluations that say nothing of the objectives: NaN, infinity and penalties. Pure.

A penalty is a huge value that stands for "do not go here". Taken at face value, it would set the
scale by which designs count as equally good. So it is recognised, and treated as NaN is.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms import Batch, Population
from jmmo.kernels.ordering import count, first, indices
from jmmo.operators.population import unevaluated_from

_GAP = 20.0  # the least factor between the ordinary values and the next, from the best one
_CHANCE = 1e-12  # of such a gap above so few ordinary values, were they evenly spread
_ENOUGH = 8  # different values that show the ordinary range, where there is no gap
_FAR = 1e3  # ranges: one objective so far out is left out of the first population
_ABSURD = 1e12  # ranges: and so far out is a penalty, however good the others are


class Ordinary(NamedTuple):
    """The range of each minimised objective over a run's first points, less any penalties."""

    best: Array
    range: Array  # infinite where they did not show it

    @classmethod
    def of(cls, f: Array, mask: Array) -> "Ordinary":
        """It ends at the first gap that dwarfs the values below, unless those have a long tail."""
        values = jnp.sort(jnp.where(mask, f.T, jnp.inf), axis=-1, stable=False)
        best = jnp.where(mask.any(), values[:, 0], 0)
        rise = jnp.pad(values - best[:, None], [(0, 0), (0, 1)], constant_values=jnp.inf)
        below, above = rise[:, :-1], rise[:, 1:]
        ties = count(below == 0)[:, None]
        seen = indices(len(f)) + 1 - ties  # values that are above the best, up to each
        middle = jnp.take_along_axis(below, ties + jnp.maximum(seen - 1, 0) // 2, -1, mode="clip")
        needed = jnp.maximum((below / middle) ** 2, _CHANCE ** (-1 / seen.astype(f.dtype)))
        gap = (seen > 0) & (above / jnp.maximum(needed, _GAP) > below)
        end = jnp.where(above < jnp.inf, gap, seen >= _ENOUGH) & (below < jnp.inf)
        found = jnp.take_along_axis(below, first(end)[:, None], -1)[:, 0]
        return cls(best, jnp.where(end.any(axis=-1), found, jnp.inf))

    def penalised(self, f: Array) -> Array:
        """Which rows are far worse than all ordinary ones in every objective, or absurd in one."""
        ranges = (f - self.best) / self.range
        absurd = (ranges > _ABSURD) | (f > jnp.finfo(f.dtype).max / _FAR)
        return (ranges > _GAP).all(axis=-1) | absurd.any(axis=-1)

    def far(self, f: Array) -> Array:
        """Which rows would spoil the scale that an algorithm takes from its first population."""
        return ((f - self.best) / self.range > _FAR).any(axis=-1)


def marked(batch: Batch, f: Array, violation: Array, ordinary: Ordinary | None) -> Population:
    """The batch with stand-ins for the objectives that it lacks: the worst of the others.

    A row without them that breaks a constraint ranks behind all that have them, by its violation.
    """
    least, fine = unevaluated_from(violation), jnp.isfinite(f).all(axis=-1)
    fine &= batch.counts & (violation < least)
    if ordinary is not None:
        fine &= ~ordinary.penalised(f)
    worst = jnp.where(fine.any(), jnp.where(fine, f.T, -jnp.inf).max(axis=-1), 0)
    behind = jnp.full_like(violation, jnp.inf)
    if ordinary is not None:
        rising = 2 + jnp.log2(violation) / (2 * jnp.finfo(violation.dtype).maxexp)
        behind = jnp.where(batch.counts & (violation > 0), least * rising, behind)
    return Population(
        batch.x, jnp.where(fine[:, None], f, worst), jnp.where(fine, violation, behind)
    )
