"""The niching mode's six moves, which share the children by what each has lately gained."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Context
from jmmo.algorithms.scaling import centred
from jmmo.kernels import random
from jmmo.kernels.ordering import count, indices
from jmmo.kernels.pairwise import divide, repeats
from jmmo.kernels.shapes import assert_alike
from jmmo.kernels.space import of_places
from jmmo.operators import orders
from jmmo.ops import polynomial_mutation, sbx

MOVES = ("crossover", "one variable", "difference", "round step", "shaped step", "to the centre")

_FLOORS = 0.2, 0.15, 0.07, 0.07, 0.07, 0.07  # each move's least share; half of it at the end
# A gain for each try that is taken on trust. On a rugged problem the moves along the axes gain
# seldom, but are the only way on once all else has stalled. It fades in the last quarter.
_PRIOR_GAINS = 0.02, 0.02, 0, 0, 0, 0
_CENTRING = 0.5  # the last move's further share under noise, which a mean of neighbours cancels
_MEMORY = 0.9  # of the record that outlasts a generation: it spans about ten

_NEARBY = 0.4  # how often mates are neighbours, whose difference lies along the set
_SBX_INDEX = 15  # as usual for NSGA-II
_LONGEST_JUMP, _JUMP_RANGE = 0.4, 0.02  # the shortest is that share of it
_MOMENTUM = 0.4  # the mean weight of a neighbour's step, which keeps children going its way
_CENTRE_OF, _SCATTER = 5, 0.6  # neighbours; and a share of a difference, lest children coincide
_SECOND_HOP = 0.6  # how often a second whole number changes too, as a swap needs
_HOPS = 2  # away from known points, which whole numbers would otherwise meet again and again

# The factors of four moves, as the start and the width of a range. Two scale an earlier step and
# are logarithms: about as many steps grow as shrink, so that selection tunes their length.
_DIFFERENCE, _INWARD = (0.2, 0.8), (0.3, 0.7)
_ROUND, _SHAPED = (-1.6, 2.5), (-1.2, 2)


class Parents(NamedTuple):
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
        return Record(_MEMORY * self.gains + gained, _MEMORY * self.tries + count(made))


def shares(record: Record, progress: Array) -> Array:
    """Each move's share of the children: beyond its floor, by the square of its gain for a try."""
    rate = divide(record.gains, record.tries)
    rate += jnp.array(_PRIOR_GAINS) * jnp.minimum(4 - 4 * progress, 1)
    merit = divide(rate, rate.max(), 1) ** 2
    floors = jnp.array(_FLOORS) * (1 - progress / 2)
    return floors + (1 - floors.sum()) * merit / merit.sum()


def children(key: Array, record: Record, parents: Parents, context: Context) -> tuple[Array, Array]:
    """The move of each child, and the child."""
    key_share, key_shift, key_cells = random.split(key, 3)
    rows = indices(n := len(parents.parent))
    picks = (rows / n + random.uniform(key_share)) % 1
    each = shares(record, context.progress)
    if context.noisy and not context.space.orders:
        each = (1 - _CENTRING) * each + _CENTRING * (indices(len(MOVES)) == len(MOVES) - 1)
    move = count(jnp.cumsum(each)[:-1] < picks[:, None])
    made = [move[:, None] == i for i in range(len(MOVES))]
    if context.space.orders:
        return move, of_places(jnp.select(made, _orders(key_shift, parents)), parents.parent.dtype)
    shift = jnp.select(made, _shifts(key_shift, parents))
    if context.levels is None:
        return move, jnp.clip(parents.parent + shift, 0, 1)
    return move, _on_cells(key_cells, parents.parent, shift, context.levels)


def renewed(key: Array, child: Array, known: Array, context: Context) -> Array:
    """Children in whole numbers that repeat a `known` point or each other, after a few hops."""
    if context.levels is None or context.space.orders:
        return child
    levels, known = context.levels, centred(known, context.levels)

    def hop(child: Array, key: Array) -> tuple[Array, None]:
        both = jnp.vstack([known, child])
        stale = repeats(both, jnp.ones(len(both), bool))[len(known) :, None]
        return jnp.where(stale, _on_cells(key, child, jnp.zeros_like(child), levels), child), None

    return lax.scan(hop, child, random.split(key, _HOPS))[0]


def _shifts(key: Array, parents: Parents) -> list[Array]:
    """Those of all MOVES, for every child. `size` and `kind` are uniform numbers of each child."""
    keys = random.split(key, 5)
    x, (n, k, n_var) = parents.parent, parents.neighbours.shape
    size, kind, variable, local, i, j = random.uniform(keys[0], (6, n, 1))
    noise, weights = random.normal(keys[1], x.shape), random.normal(keys[2], (n, k, 1))
    i, j = i * k, (jnp.floor(i * k) + 1 + j * (k - 1)) % k
    near = (parents.neighbours[indices(n), pick[:, 0].astype(jnp.int32)] for pick in (i, j))
    a, b = (jnp.where(local < _NEARBY, *pair) for pair in zip(near, parents[-2:], strict=True))

    def uniform(low: float, width: float) -> Array:
        return low + width * size

    def log_uniform(low: float, width: float) -> Array:
        return jnp.exp(width * size + low)

    zeros = jnp.zeros(n_var, x.dtype)
    crossed = polynomial_mutation(keys[4], sbx(keys[3], x, a, eta=_SBX_INDEX)[0], zeros, zeros + 1)
    # One variable jumps by a difference, to anywhere, or by a normal step.
    jumps = parents.mate - parents.other, size - x, _LONGEST_JUMP * _JUMP_RANGE**size * noise
    one = indices(n_var) == (variable * n_var).astype(jnp.int32)
    length = jnp.linalg.norm(parents.step, axis=-1, keepdims=True) / math.sqrt(n_var)
    shaped = ((weights + _MOMENTUM) * parents.their_steps).sum(axis=1) / math.sqrt(k)
    inward = parents.neighbours[:, :_CENTRE_OF].mean(axis=1) - x
    return [
        crossed - x,
        one * jnp.select([kind < 0.25, kind < 0.5, True], jumps),
        uniform(*_DIFFERENCE) * (a - b),
        log_uniform(*_ROUND) * length * noise,
        log_uniform(*_SHAPED) * shaped,
        uniform(*_INWARD) * inward + _SCATTER * kind * (a - b),
    ]


def _orders(key: Array, parents: Parents) -> list[Array]:
    """For permutations, the children of the six `orders.moves`."""
    key_mate, key_move = random.split(key)
    n, k, _ = parents.neighbours.shape
    local, pick = random.uniform(key_mate, (2, n))
    near = parents.neighbours[indices(n), (pick * k).astype(jnp.int32)]
    mate = jnp.where(local[:, None] < _NEARBY, near, parents.mate)
    return orders.moves(key_move, orders.places(parents.parent), orders.places(mate))


def _on_cells(key: Array, x: Array, shift: Array, levels: Array) -> Array:
    """Round whole-numbered variables at random. A child that stays put hops in one or two."""
    key_round, key_hop = random.split(key)
    (luck, way), cell = random.uniform(key_round, (2, *x.shape)), divide(jnp.ones(()), levels)
    x = centred(x, levels)
    luckily = (luck - 0.5) * cell * (abs(shift) < cell / 2)
    child = centred(jnp.clip(x + shift + luckily, 0, 1), levels)
    picks = random.integers(key_hop, x.shape[1], (2, len(x), 1))
    chosen = (indices(x.shape[1]) == picks[0]) | (
        (indices(x.shape[1]) == picks[1]) & (luck < _SECOND_HOP)
    )
    hop = jnp.where(way < 0.5, cell, -cell)
    hop = jnp.where(abs(x + hop - 0.5) < 0.5, hop, -hop)
    stays = (child == x).all(axis=-1, keepdims=True)
    return jnp.where(stays & chosen, centred(x + hop, levels), child)
