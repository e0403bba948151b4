"""RVEA: selection guided by reference vectors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, number, recipe
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import breeders, holders
from jmmo.algorithms.weighted import Weighted
from jmmo.kernels import random
from jmmo.kernels.pairwise import extent
from jmmo.kernels.sampling import choice
from jmmo.operators.population import Population
from jmmo.operators.weights import ideal_point
from jmmo.ops import angle_penalised_distance, weight_vectors


class State(NamedTuple):
    population: Population  # a row for each vector, which may be empty
    vectors: Array


@recipe
class RVEA(Weighted, Genetic):
    """Each reference vector keeps its nearest point early in the run, and its best aligned late.

    Cheng, Jin, Olhofer and Sendhoff, IEEE Trans. Evol. Comput. 20(5), 2016, in PlatEMO's form. The
    vectors fix the population size, which the result states. One that no point is nearest to stays
    empty, and is not regenerated. Returns the non-dominated members.

    One departure: the vectors are not rescaled while an objective's range is 0.

    Attributes:
        penalty_exponent: The power α of the progress by which the angle to a vector is penalised.
        adaptation_period: The share of the run after which the vectors are scaled anew to the
            objectives' ranges.
    """

    keeps_local_sets = False
    _breeds_twins = True

    penalty_exponent: float = number(2.0)
    adaptation_period: float = number(0.1, 0, 1)

    def init(self, key: Array, population: Population, context: Context) -> State:
        return State(population, self._lattice(context))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_pool, key_breed = random.split(key)
        pool = choice(key_pool, breeders(state.population), (len(state.population),))
        return Batch.of(self._breed_pool(key_breed, state.population.x, pool, context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        merged, n = state.population.join(children), len(state.vectors)
        penalty = context.n_obj * context.progress**self.penalty_exponent
        rows, filled = by_penalised_angle(merged, state.vectors, ideal_point(merged), penalty)
        population = merged[rows].keep(filled)

        period = jnp.ceil(self.adaptation_period * context.max_evals / n).astype(jnp.int32)
        due = -(-context.n_evals // n) % jnp.maximum(period, 1) == 0
        span = extent(population.f, filled)[1]
        adapted = self._lattice(context) * span
        return State(population, jnp.where(due & (span > 0).all(), adapted, state.vectors))

    def _lattice(self, context: Context) -> Array:
        return jnp.asarray(weight_vectors(self.pop_size, context.n_obj), context.lower.dtype)


def by_penalised_angle(
    merged: Population, vectors: Array, ideal: Array, penalty: Array
) -> tuple[Array, Array]:
    """The `holders` of the vectors by the angle-penalised distance."""
    vector, distance = angle_penalised_distance(merged.f - ideal, vectors, penalty)
    return holders(merged, vector, len(vectors), distance)
