"""Atlas under noise: the archive's best points are evaluated again, and hold their mean values.

A point that owed its place to a lucky draw then soon loses it. This is the idea of Fieldsend and
Everson's rolling tide algorithm, IEEE Trans. Evol. Comput. 19(1), 2015.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context
from jmmo.kernels.ordering import count, first, indices, order
from jmmo.kernels.pairwise import divide, repeats
from jmmo.operators.population import Population, evaluated

_BEHIND, _FADING = 3, 20  # a leading point gets so many times another's draws, and more by its row
_LAST_BIRTH = 0.93  # of the budget; the rest tests the latest children
_ERRORS = 1.5  # standard errors by which a point may trail the front, and yet be on it
_ENOUGH = 50  # points in an answer, up to which it takes such ones too


class Draws(NamedTuple):
    """Of each point."""

    n: Array
    squares: Array  # the summed squared deviations of its objectives


@dataclasses.dataclass(frozen=True)
class Resampling:
    """A mode's steps, with its `Draws` as each point's `aux`. Half of a batch is drawn again."""

    mode: Any

    def init(self, key: Array, population: Population, context: Context) -> Any:
        return self.mode.init(key, _drawn_once(population), context)

    def ask(self, key: Array, state: Any, context: Context) -> tuple[Batch, Any]:
        (x, counts), state = self.mode.ask(key, state, context)
        again = state.archive.points[self._due(state.archive)]
        counts &= (context.progress < _LAST_BIRTH) | ~evaluated(again).any()
        return Batch(jnp.vstack([x, again.x]), jnp.append(counts, evaluated(again))), state

    def tell(self, key: Array, state: Any, children: Population, context: Context) -> Any:
        rows, points = self._due(state.archive), state.archive.points
        born, new = children[: -len(rows)], children[-len(rows) :]
        if context.out is not None:  # the archive has changed since these were asked for
            equal = (new.x[:, None] == points.x).all(axis=-1) & points.valid & new.valid[:, None]
            rows = jnp.where(equal.any(axis=-1), first(equal), len(points))
        old = points[rows]
        n = old.aux.n + 1
        f = old.f + (new.f - old.f) / n[:, None]
        violation = old.violation + (new.violation - old.violation) / n
        draws = Draws(n, old.aux.squares + (new.f - old.f) * (new.f - f))
        # The engine may have moved a point, or its evaluation failed. It then counts as drawn.
        same = (new.x == old.x).all(axis=-1) & evaluated(new)
        old = dataclasses.replace(old, aux=old.aux._replace(n=n))
        merged = old.replace(same, Population(old.x, f, violation, draws))
        points = jax.tree.map(lambda column, values: column.at[rows].set(values), points, merged)
        state = state._replace(archive=state.archive._replace(points=points))
        return self.mode.tell(key, state, _drawn_once(born), context)

    def select(self, key: Array, state: Any, context: Context) -> Population:
        """The mode's answer. Noise leaves few points non-dominated, so near misses fill it up."""
        chosen, points = self.mode.select(key, state, context), state.archive.points
        if context.n_obj > 1:
            both = chosen.join(points.keep(_near_misses(points)))
            both = both.keep(~repeats(both.x, both.valid))
            room = jnp.cumsum(both.valid) <= min(_ENOUGH, self.mode.pop_size)
            chosen = both.keep(room | (indices(len(both)) < len(chosen)))
        return dataclasses.replace(chosen, aux=None)

    def _due(self, archive: Any) -> Array:
        """The rows with the fewest draws for their merit."""
        points, rows = archive.points, indices(len(archive.points))
        draws = points.aux.n * jnp.where(self.mode.leading(archive), 1, _BEHIND + rows / _FADING)
        return order(jnp.where(evaluated(points), draws, jnp.inf), size=self.mode.batch)


def _drawn_once(points: Population) -> Population:
    return dataclasses.replace(points, aux=Draws(jnp.ones_like(points.violation), 0 * points.f))


def _near_misses(points: Population) -> Array:
    """Which points were drawn again, and are clearly behind no other that was."""
    n, usable = points.aux.n, points.least_violating & (points.aux.n > 1)
    variance = divide(
        points.aux.squares.sum(axis=0, where=usable[:, None]), (n - 1).sum(where=usable)
    )
    hopeful = points.f - _ERRORS * jnp.sqrt(variance / n[:, None])
    beaten = (points.f <= hopeful[:, None]).all(axis=-1) & (points.f != points.f[:, None]).any(
        axis=-1
    )
    return usable & (count(beaten & usable) == 0)
