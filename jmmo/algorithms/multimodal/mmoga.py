"""MMOGA: a genetic algorithm for local Pareto sets."""

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, number, recipe, switch
from jmmo.algorithms.genetic import Genetic
from jmmo.kernels import random
from jmmo.kernels.dominance import rank
from jmmo.kernels.ordering import argmin, order
from jmmo.kernels.pairwise import others, squared_distances
from jmmo.operators.niches import beaten_share, box_niches, local_centres
from jmmo.operators.population import Population
from jmmo.operators.survival import by_both_spaces, first_front


@recipe
class MMOGA(Genetic):
    """Members mate and compete only with their neighbours.

    Yue, Liang, Suganthan and others, IEEE CEC 2020. Returns the members that nobody who shares a
    niche with them dominates, which lie on global or local Pareto sets.

    A reconstruction, made without the paper's text or code. The niches and that final marking
    follow the description in MMOCL's paper. The rest is guessed: each member has one child with a
    random neighbour, or with its nearest member if it has none, and survival goes by the share of
    neighbours that dominate a member, then by special crowding distance within its global front.

    Attributes:
        alpha: Neighbours differ by less than this share of every variable's range.
        returns: The "local" and global sets, or only the "global" non-dominated members.
    """

    alpha: float = number(0.1)
    returns: str = switch("local", "global")

    def ask(self, key: Array, state: Population, context: Context) -> tuple[Batch, Population]:
        key_mate, key_breed = random.split(key)
        x, n = state.x, len(state)
        lots = -random.uniform(key_mate, (n, n))
        preference = jnp.where(box_niches(state, self.alpha), lots, squared_distances(x))
        mates = argmin(preference, where=others(n))
        return Batch.of(self._breed(key_breed, x, x[mates], context, both=False)), state

    def tell(
        self, key: Array, state: Population, children: Population, context: Context
    ) -> Population:
        merged = state.join(children)
        share = beaten_share(merged, box_niches(merged, self.alpha))
        room = by_both_spaces(merged, rank(merged.f, merged.violation))
        return merged[order(merged.violation, share, -room)[: self.pop_size]]

    def select(self, key: Array, state: Population, context: Context) -> Population:
        if self.returns == "global":
            return first_front(state)
        return state.keep(local_centres(state, box_niches(state, self.alpha)))
