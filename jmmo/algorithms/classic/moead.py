"""MOEA/D."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.weighted import Weighted
from jmmo.kernels import random
from jmmo.operators.population import Population
from jmmo.operators.weights import ideal_point, no_worse, weight_neighbours
from jmmo.ops import distinct, weight_vectors


class State(NamedTuple):
    population: Population  # a member for each weight vector
    ideal: Array


@recipe
class MOEAD(Genetic, Weighted):
    """Each weight vector holds its best point by the Tchebycheff distance, and shares its children.

    Zhang and Li, IEEE Trans. Evol. Comput. 11(6), 2007, in PlatEMO's form: objectives are not
    normalised, a child replaces every neighbour that it matches, and there is no external archive.
    The weight vectors fix the population size, which the result states. Returns the population.

    It is sequential, as published: each step evaluates one child, and the next step sees it.

    Attributes:
        neighbours: How many nearest weight vectors mate and compete; by default a tenth of all.
    """

    name = "MOEA/D"
    keeps_local_sets = False

    neighbours: int | None = size(None, low=2)

    def memory(self, n_var: int, n_obj: int) -> int:
        return 8 * self.pop_size**2 + 8 * self.pop_size * (n_var + n_obj)

    def check(self, n_var: int, n_obj: int) -> None:
        super().check(n_var, n_obj)
        if self.neighbours and self.neighbours > (n := self.population_size(n_obj)):
            raise ValueError(f"neighbours={self.neighbours} is above the {n} weight vectors")

    def init(self, key: Array, population: Population, context: Context) -> State:
        return State(population, ideal_point(population))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_parents, key_breed = random.split(key)
        near = self._neighbourhood(context)[0]
        p, q = state.population.x[near[distinct(key_parents, len(near), (1, 2)).T]]
        return Batch.of(self.vary(key_breed, (p, q), context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        near, weights = self._neighbourhood(context)
        ideal, held = ideal_point(children, state.ideal), state.population[near]
        won = held.replace(no_worse(children, held, weights, ideal), children)
        return State(jax.tree.map(lambda a, b: a.at[near].set(b), state.population, won), ideal)

    def _neighbourhood(self, context: Context) -> tuple[Array, Array]:
        """The members around the one whose turn it is, and their weight vectors."""
        weights = weight_vectors(self.pop_size, context.n_obj)
        table = weight_neighbours(weights, self.neighbours or max(2, math.ceil(len(weights) / 10)))
        near = jnp.asarray(table)[(context.generation - 1) % len(weights)]
        return near, jnp.asarray(weights, context.lower.dtype)[near]
