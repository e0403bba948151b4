"""MMOGA: a genetic algorithm for local Pareto sets."""

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, number, recipe, size, switch
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import Survivors, by_both_spaces, first_front, unranked
from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, indices, order
from jmmo.kernels.pairwise import others, repeats
from jmmo.operators.niches import Niches, beaten_share, box_niches, local_centres
from jmmo.operators.population import Population
from jmmo.ops import nearest, normalise, rank, squared_distances


@recipe
class MMOGA(Genetic):
    """Members mate and compete only with their neighbours.

    Yue, Liang, Suganthan and others, IEEE CEC 2020. Returns the members that nobody who shares a
    niche with them dominates, which lie on global or local Pareto sets.

    A reconstruction, made without the paper's text or code. The box niches and that final marking
    follow the description in MMOCL's paper. The rest is guessed: a niche also holds the nearest few
    members, as boxes are empty in many dimensions; each member has one child with a random
    neighbour; copies are dropped; and survival goes by the share of neighbours that dominate a
    member, then by special crowding distance within its global front. It does much better than the
    MMOGA of that paper's tables, whose figures without "_l" suggest `returns="global"`.

    Attributes:
        alpha: Neighbours differ by less than this share of every variable's range.
        neighbours: So many nearest members are neighbours too, however far.
        returns: The "local" and global sets, or only the "global" non-dominated members.
    """

    alpha: float = number(0.1)
    neighbours: int = size(10)
    returns: str = switch("local", "global")

    def min_pop_size(self, n_obj: int) -> int:
        return self.neighbours + 1

    def ask(self, key: Array, state: Population, context: Context) -> tuple[Batch, Population]:
        key_mate, key_breed = random.split(key)
        x, n = state.x, len(state)
        mates = argmin(random.bits(key_mate, (n, n)), mask=self._niches(state).pairs & others(n))
        return Batch.of(self.vary(key_breed, (x, x[mates]), context)), state

    def tell(
        self, key: Array, state: Population, children: Population, context: Context
    ) -> Population:
        return unranked(self.survive(key, state.join(children), context))

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors:
        """By the share of neighbours that dominate, and then by crowding."""
        merged = merged.keep(~repeats(merged.x, merged.valid))
        share = beaten_share(merged, self._niches(merged))
        room = by_both_spaces(merged, rank(merged.f, merged.violation))
        return merged[order(merged.violation, share, -room, size=self.pop_size)]

    def select(self, key: Array, state: Population, context: Context) -> Population:
        if self.returns == "global":
            return first_front(state)
        return state.keep(local_centres(state, self._niches(state)))

    def _niches(self, population: Population) -> Niches:
        """Row i marks the neighbours of i, itself included."""
        n, x = len(population), population.x
        squared = squared_distances(normalise(x, population.valid))
        squared = jnp.where(population.valid & others(n), squared, jnp.inf)
        closest = indices(n)[:, None], nearest(squared, self.neighbours)
        return Niches(box_niches(population, self.alpha).pairs.at[closest].set(True))
