"""DN-NSGA-II: NSGA-II with niches in decision space."""

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, number, recipe
from jmmo.algorithms.survival import Survivors, ranked
from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, indices, order
from jmmo.operators.mating import precedes
from jmmo.operators.population import Population, Ranked
from jmmo.operators.variation import cross_or_mutate
from jmmo.ops import crowding_distance, rank, squared_distances


@recipe
class DNNSGA2(Algorithm):
    """Tournaments are between neighbours, and survival goes by crowding in decision space.

    Liang, Yue and Qu, IEEE CEC 2016, as in the authors' program: crowding in objective space still
    settles tournaments, and a child either crosses or mutates in all variables, by a step that is
    not scaled to the box. Returns the population.

    Departures: members enter a contestant's sample independently, so the sample has the program's
    size only on average; and a variable that is constant over a front adds nothing to crowding,
    where the program makes every member's infinite.

    Attributes:
        crowding_factor: A contestant meets the nearest of a random sample: this share of the rest.
        crossover_rate: The chance that a trial crosses a pair rather than mutates a member.
        crossover_eta: The distribution index of the crossover.
        mutation_eta: The distribution index of the mutation.
    """

    name = "DN-NSGA-II"
    keeps_local_sets = False
    scored_whole = True

    crowding_factor: float = number(0.5, 0, 1)
    crossover_rate: float = number(0.9, 0, 1)
    crossover_eta: float = number(20.0)
    mutation_eta: float = number(20.0)

    def min_pop_size(self, n_obj: int) -> int:
        return 4

    def init(self, key: Array, population: Population, context: Context) -> Ranked:
        ranks = rank(population.f, population.violation, enough=self.pop_size)
        best = order(-crowding_distance(population.x, ranks), group=ranks, size=self.pop_size)
        return Ranked(population[best], ranks[best], crowding_distance(population.f, ranks)[best])

    def ask(self, key: Array, state: Ranked, context: Context) -> tuple[Batch, Ranked]:
        key_pool, key_breed = random.split(key)
        pool = state.population.x[self._winners(key_pool, state)]
        rates = self.crossover_rate, self.crossover_eta, self.mutation_eta
        children, counts = cross_or_mutate(key_breed, pool, *rates)
        return Batch(jnp.clip(children, context.lower, context.upper), counts), state

    def tell(self, key: Array, state: Ranked, children: Population, context: Context) -> Ranked:
        return ranked(self.survive(key, state.population.join(children), context))

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors:
        """By front, and then by crowding in decision space."""
        return self.init(key, merged, context)

    def _winners(self, key: Array, state: Ranked) -> Array:
        """Half a population of winners, each of a random member against a near one."""
        key_anchor, key_sure, key_sample = random.split(key, 3)
        x, n, half = state.population.x, self.pop_size, (self.pop_size + 1) // 2
        anchor = random.integers(key_anchor, n, (half,))
        sure = (anchor + 1 + random.integers(key_sure, n - 1, (half,))) % n  # no sample is empty
        sample = random.bernoulli(key_sample, self.crowding_factor, (half, n))
        sample = (sample | (indices(n) == sure[:, None])) & (indices(n) != anchor[:, None])
        rival = argmin(squared_distances(x[anchor], x), mask=sample)
        return jnp.where(precedes(rival, anchor, state.rank, -state.crowding), rival, anchor)
