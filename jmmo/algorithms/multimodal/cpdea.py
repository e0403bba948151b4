"""CPDEA: convergence-penalised density."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, number, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import first_front
from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier, either
from jmmo.kernels.neighbours import nearest_total
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.pairwise import fold_columns, others
from jmmo.operators.population import Population
from jmmo.operators.sparsity import Spaced, loneliest, relative_room
from jmmo.ops import dominated_by, dominates, squared_distances, tournament


class State(NamedTuple):
    explorers: Spaced
    archive: Spaced


@recipe
class CPDEA(Genetic):
    """Members that are dominated nearby look more crowded, so that hard sets outlive easy ones.

    Liu, Ishibuchi, Yen, Nojima and Masuyama, IEEE Trans. Evol. Comput. 24(3), 2020, after the
    authors' program. It evaluates one design a step and compares all pairs for each, which makes it
    slow. Returns the archive: at most `pop_size` non-dominated points.

    One departure: it starts from `pop_size` points, and not from one more.

    Attributes:
        neighbours: The number k of nearest members whose distances measure room.
        reach: The width η of the penalty, in units of the side of a member's share of the box.
    """

    keeps_local_sets = False

    neighbours: int = size(3)
    reach: float = number(2.0, 1e-3)

    def min_pop_size(self, n_obj: int) -> int:
        return self.neighbours + 1

    def init(self, key: Array, population: Population, context: Context) -> State:
        front = first_front(population)
        explorers = Spaced(population, self._penalised_room(population, context))
        return State(explorers, Spaced(front, jnp.add(*self._rooms(front))))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_source, key_pool, key_ties, key_mate, key_breed = random.split(key, 5)
        (members, room), archive = state

        def from_archive() -> Array:
            k, lots = min(context.n_var, self.pop_size), random.uniform(key_ties, room.shape)
            x = loneliest(lots, archive, members, k)
            return jnp.stack([x[0], x[1 + random.integers(key_mate, k)]])

        late = (context.progress > 0.5) & (count(archive.members.valid) > self.neighbours)
        p, q = either(
            late & random.bernoulli(key_source, 0.5),
            from_archive,
            lambda: members.x[tournament(key_pool, 2, members.violation, -room)],
        )
        return Batch.of(self.vary(key_breed, (p[None], q[None]), context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        merged = state.explorers.members.join(children)
        room = self._penalised_room(merged, context)
        explorers = _without(Spaced(merged, room), argmin(-merged.violation, room))
        return State(explorers, self._archive(state.archive.members, children))

    def select(self, key: Array, state: State, context: Context) -> Population:
        return state.archive.members

    def _penalised_room(self, members: Population, context: Context) -> Array:
        """Room, on distances that shrink with how closely either end is dominated."""
        f, n = members.f, len(members)
        side = jnp.exp(jnp.log(context.upper - context.lower).mean()) / n ** (1 / context.n_var)
        width = jnp.where(side > 0, self.reach * side, 1)
        copied = fold_columns(lambda t, p, q: t & (p == q), indices(n) < indices(n)[:, None], f, f)
        beaten = (dominated_by(f, members.violation) | copied) & members.valid
        squared = squared_distances(members.x)
        penalty = jnp.where(beaten, jnp.exp(squared * (-0.5 / width**2)), 0).sum(axis=-1)
        half = cpu_barrier(0.5 + penalty / (2 * width * math.sqrt(2 * math.pi)))
        shrunk = jnp.where(
            members.valid & others(n), squared / (half + half[:, None]) ** 2, jnp.inf
        )
        return nearest_total(shrunk, self.neighbours)

    def _rooms(self, front: Population) -> tuple[Array, Array]:
        in_x, in_f = (relative_room(a, front.valid, self.neighbours) for a in (front.x, front.f))
        return in_x, in_f

    def _archive(self, archive: Population, child: Population) -> Spaced:
        """If the front overflows, its most crowded goes, and only the designs' room is kept."""
        front = archive.keep(~dominates(child.f, archive.f, child.violation, archive.violation))
        beaten = dominates(archive.f, child.f, archive.violation, child.violation).any()
        front = front.join(child.keep(~beaten))
        in_x, in_f = self._rooms(front)
        room = jnp.where(front.valid.all(), in_x, in_x + in_f)
        return _without(Spaced(front, room), argmin(front.valid, in_x + in_f))


def _without(group: Spaced, victim: Array) -> Spaced:
    """The last member takes the victim's place."""
    n = len(group.room) - 1
    rows = jnp.where(indices(n) == victim, n, indices(n))
    return Spaced(group.members[rows], group.room[rows])
