"""NSGA-II."""

from jax import Array

from jmmo.algorithms.base import Batch, Context, recipe
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import Survivors, ranked
from jmmo.kernels import random, ranking
from jmmo.operators.population import Population, Ranked
from jmmo.ops import survive, tournament


@recipe
class NSGA2(Genetic):
    """Elitist selection by front and crowding distance.

    Deb, Pratap, Agarwal and Meyarivan, IEEE Trans. Evol. Comput. 6(2), 2002, in PlatEMO's form:
    the crossover ignores the bounds, and tournaments draw with replacement. Returns the population.
    """

    name = "NSGA-II"
    keeps_local_sets = False
    _breeds_twins = True

    def memory(self, n_var: int, n_obj: int) -> int:
        return ranking.memory(2 * self.pop_size) + 32 * self.pop_size * (n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> Ranked:
        return survive(population, self.pop_size)

    def ask(self, key: Array, state: Ranked, context: Context) -> tuple[Batch, Ranked]:
        key_pool, key_breed = random.split(key)
        pool = tournament(key_pool, self.pop_size, state.rank, -state.crowding)
        return Batch.of(self._breed_pool(key_breed, state.population.x, pool, context)), state

    def tell(self, key: Array, state: Ranked, children: Population, context: Context) -> Ranked:
        return ranked(self.survive(key, state.population.join(children), context))

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors:
        """By front, and then by crowding distance."""
        return survive(merged, self.pop_size)
