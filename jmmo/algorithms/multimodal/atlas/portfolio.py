"""Six moves in the unit cube, which share the children by what each has lately gained."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.kernels import random
from jmmo.kernels.ordering import count, indices
from jmmo.kernels.pairwise import divide
from jmmo.kernels.shapes import assert_alike
from jmmo.operators.variation import polynomial_mutation, sbx

MOVES = ("crossover", "one variable", "difference", "round step", "shaped step", "to the centre")


class Family(NamedTuple):
    """What a child may draw on, with a row for each child."""

    parent: Array
    step: Array  # that made the parent
    neighbours: Array  # (n, k, n_var), nearest first
    their_steps: Array
    mate: Array  # from anywhere on the front, like the next
    other: Array


class Record(NamedTuple):
    """Each move's recent gains and tries."""

    gains: Array
    tries: Array

    @classmethod
    def blank(cls) -> "Record":
        return cls(jnp.zeros(len(MOVES)), jnp.zeros(len(MOVES)))

    def after(self, moves: Array, gains: Array) -> "Record":
        """With a batch added. Rows of no move do not count."""
        assert_alike(moves, gains)
        made = moves == indices(len(MOVES))[:, None]
        gained = jnp.where(made, gains, 0).sum(axis=-1)
        return Record(0.9 * self.gains + gained, 0.9 * self.tries + count(made))


@dataclasses.dataclass(frozen=True)
class Portfolio:
    """How the moves share the children.

    Attributes:
        floors: Each move's least share at the start; half of it at the end.
        hopes: A gain for each try that is taken on trust. On a rugged problem the moves along the
            axes gain seldom, but are the only way on once all else has stalled. It fades over the
            last quarter of the run.
        nearby: How often mates are neighbours.
    """

    floors: tuple[Any, ...] = (0.2, 0.15, 0.07, 0.07, 0.07, 0.07)
    hopes: tuple[Any, ...] = (0.02, 0.02, 0, 0, 0, 0)
    nearby: Any = 0.4

    def shares(self, record: Record, progress: Array) -> Array:
        """Beyond the floors, by the square of the gain for each try."""
        rate = divide(record.gains, record.tries) + jnp.array(self.hopes) * jnp.minimum(
            4 - 4 * progress, 1
        )
        merit, floors = (
            divide(rate, rate.max(), 1) ** 2,
            jnp.array(self.floors) * (1 - progress / 2),
        )
        return floors + (1 - floors.sum()) * merit / merit.sum()

    def children(
        self, key: Array, record: Record, family: Family, progress: Array, levels: Array | None
    ) -> tuple[Array, Array]:
        """The move of each child, and the child. `levels` is as in an algorithm's context."""
        key_share, key_shift, key_cells = random.split(key, 3)
        rows = indices(n := len(family.parent))
        lots = (rows / n + random.uniform(key_share)) % 1
        ends = jnp.cumsum(self.shares(record, progress))[:-1]
        move = count(ends < lots[:, None])
        shifts = _shifts(key_shift, family, self.nearby)
        shift = jnp.select([move[:, None] == i for i in range(len(MOVES))], shifts)
        if levels is None:
            return move, jnp.clip(family.parent + shift, 0, 1)
        return move, _on_cells(key_cells, family.parent, shift, levels)


def _shifts(key: Array, family: Family, nearby: Any) -> list[Array]:
    """Those of all MOVES, for every child."""
    keys = random.split(key, 5)
    x, (n, k, n_var) = family.parent, family.neighbours.shape
    size, kind, place, local, i, j = random.uniform(keys[0], (6, n, 1))
    noise, weights = random.normal(keys[1], x.shape), random.normal(keys[2], (n, k, 1))
    i, j = i * k, (jnp.floor(i * k) + 1 + j * (k - 1)) % k
    near = (family.neighbours[indices(n), pick[:, 0].astype(jnp.int32)] for pick in (i, j))
    a, b = (jnp.where(local < nearby, *pair) for pair in zip(near, family[-2:], strict=True))

    zeros = jnp.zeros(n_var, x.dtype)
    crossed = polynomial_mutation(keys[4], sbx(keys[3], x, a, 15)[0], zeros, zeros + 1)
    jumps = family.mate - family.other, size - x, 0.4 * 0.02**size * noise
    one = indices(n_var) == (place * n_var).astype(jnp.int32)
    stride = jnp.linalg.norm(family.step, axis=-1, keepdims=True) / math.sqrt(n_var)
    shaped = ((weights + 0.4) * family.their_steps).sum(axis=1) / math.sqrt(k)
    inward = family.neighbours[:, :5].mean(axis=1) - x
    return [
        crossed - x,
        one * jnp.select([kind < 0.25, kind < 0.5, True], jumps),
        (0.2 + 0.8 * size) * (a - b),
        jnp.exp(2.5 * size - 1.6) * stride * noise,
        jnp.exp(2 * size - 1.2) * shaped,
        (0.3 + 0.7 * size) * inward + 0.6 * kind * (a - b),
    ]


def _on_cells(key: Array, x: Array, shift: Array, levels: Array) -> Array:
    """Round whole-numbered variables at random. A child that stays put hops in one or two."""
    key_round, key_hop = random.split(key)
    (luck, way), cell = random.uniform(key_round, (2, *x.shape)), divide(jnp.ones(()), levels)

    def centred(u: Array) -> Array:
        return jnp.where(levels > 0, (jnp.clip(u * levels // 1, 0, levels - 1) + 0.5) * cell, u)

    x = centred(x)
    child = centred(jnp.clip(x + shift + (luck - 0.5) * cell * (abs(shift) < cell / 2), 0, 1))
    picks = random.integers(key_hop, x.shape[1], (2, len(x), 1))
    chosen = (indices(x.shape[1]) == picks[0]) | ((indices(x.shape[1]) == picks[1]) & (luck < 0.6))
    hop = jnp.where(way < 0.5, cell, -cell)
    hop = jnp.where(abs(x + hop - 0.5) < 0.5, hop, -hop)
    stays = (child == x).all(axis=-1, keepdims=True)
    return jnp.where(stays & chosen, centred(x + hop), child)
