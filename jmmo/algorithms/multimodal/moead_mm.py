"""MOEA/D-MM: decomposition with a sub-population for each weight vector."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import first_front
from jmmo.kernels import random
from jmmo.kernels.ordering import count, first, indices
from jmmo.kernels.pairwise import divide, others
from jmmo.operators.population import Population
from jmmo.operators.subpopulations import clearing_victim, draw_members
from jmmo.operators.weights import ideal_point, weight_count, weight_neighbours
from jmmo.ops import nearest, squared_distances, tchebycheff, weight_vectors


class State(NamedTuple):
    groups: Population  # (weight vectors, members, ...)
    ideal: Array


@recipe
class MOEADMM(Genetic):
    """Each weight vector keeps a few designs, and clears away those that come too close.

    Peng and Ishibuchi, IEEE CEC 2020, after the first author's Python program but with PlatEMO's
    operators. The clearing radius is the mean distance to the member that is a tenth of the
    population away. The weight vectors fix the population size, which the result states. Returns
    the non-dominated members.

    One departure: all weight vectors breed at once rather than in turn. A child enters only its
    own sub-population, so this changes just how fresh its second parent and the ideal point are.

    Attributes:
        members: The size μ of a sub-population.
    """

    name = "MOEA/D-MM"
    keeps_local_sets = False

    members: int = size(4)

    def min_pop_size(self, n_obj: int) -> int:
        return self.members * max(2, n_obj)

    def population_size(self, n_obj: int) -> int:
        return self.members * weight_count(self.pop_size // self.members, n_obj)

    def memory(self, n_var: int, n_obj: int) -> int:
        return super().memory(n_var, n_obj) + 4 * self.pop_size * self.members * n_var

    def init(self, key: Array, population: Population, context: Context) -> State:
        groups = population[indices(len(population)).reshape(-1, self.members)]
        return State(groups, ideal_point(population))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_home, key_member, key_breed = random.split(key, 3)
        weights = weight_vectors(self.pop_size // self.members, context.n_obj)
        own = indices(len(weights))
        near = jnp.asarray(weight_neighbours(weights, max(1, len(weights) // 10)))
        other = near[own, random.integers(key_home, near.shape[1], own.shape)]
        p, q = draw_members(key_member, state.groups, jnp.stack([own, other]))
        return Batch.of(self.vary(key_breed, (p, q), context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        ideal, radius = ideal_point(children, state.ideal), _radius(state.groups.flatten())

        def admit(group: Population, child: Population, weight: Array) -> Population:
            merged = group.join(child)
            victim = clearing_victim(merged, tchebycheff(merged.f, weight, ideal), radius)
            victim = jnp.where(merged.valid.all(), victim, first(~merged.valid))
            return group.replace(indices(len(group)) == victim, child)

        weights = weight_vectors(self.pop_size // self.members, context.n_obj)
        groups = jax.vmap(admit)(state.groups, children[:, None], jnp.asarray(weights, ideal.dtype))
        return State(groups, ideal)

    def select(self, key: Array, state: State, context: Context) -> Population:
        return first_front(state.groups.flatten())


def _radius(population: Population) -> Array:
    """The mean distance to the k-th nearest member, k being a tenth of the population."""
    n, valid = len(population), population.valid
    squared = jnp.where(valid & others(n), squared_distances(population.x), jnp.inf)
    reach = jnp.sqrt(squared[indices(n), nearest(squared, max(1, n // 10))[:, -1]])
    known = valid & (reach < jnp.inf)
    return divide(reach.sum(where=known), count(known))
