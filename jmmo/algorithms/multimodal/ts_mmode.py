"""TS-MMODE: two-stage differential evolution."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, Parents, number, recipe, size
from jmmo.algorithms.survival import Survivors, by_both_spaces, ranked
from jmmo.kernels import random
from jmmo.kernels.components import group_spans
from jmmo.kernels.forms import either
from jmmo.kernels.ordering import order
from jmmo.kernels.pairwise import divide
from jmmo.kernels.sampling import permutation
from jmmo.operators.crowding import decision_crowding
from jmmo.operators.mating import rows_of
from jmmo.operators.population import Population
from jmmo.operators.repair import second_chance
from jmmo.ops import binomial_crossover, distinct, rank, reflect, survive


class State(NamedTuple):
    population: Population
    rank: Array
    axes: Array  # the two variables along which the zones are cut


class Pools(NamedTuple):
    """Member i mates within `members[start[i] : start[i] + size[i]]`."""

    members: Array
    start: Array
    size: Array


@recipe
class TSMMODE(Algorithm):
    """DE/rand/2 that breeds first from the better half, then within zones of the box.

    "Multimodal multi-objective differential evolution algorithm based on two-stage search" (in
    Chinese). Survival is by rank and special crowding distance over the whole population in both
    stages. Returns the population.

    Where the paper is silent: the zones are equal and drawn once, and a zone of fewer than five
    members breeds from everyone. With a single variable, both cuts fall on it.

    Attributes:
        stage: The generation from which parents come from a member's own zone.
        zones: Into how many parts the box is cut along two random variables.
        scale: The scale factor F.
        crossover_rate: The chance CR that a variable comes from the mutant.
    """

    name = "TS-MMODE"
    keeps_local_sets = False
    scored_whole = True

    stage: float = number(100, 1)
    zones: tuple[int, int] = size((2, 2))
    scale: float = number(0.5)
    crossover_rate: float = number(0.9, 0, 1)

    def min_pop_size(self, n_obj: int) -> int:
        return max(10, self.zones[0] * self.zones[1])

    def init(self, key: Array, population: Population, context: Context) -> State:
        axes = jnp.resize(permutation(key, context.n_var), (2,))
        return State(population, rank(population.f, population.violation), axes)

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Steps 1 to 4 of either stage."""
        key_parents, key_cross = random.split(key)
        x = state.population.x
        pools = either(
            context.generation < self.stage,
            lambda: self._elite(state, context),
            lambda: self._zoned(state, context),
        )
        draws = distinct(key_parents, pools.size, (len(x), 5))
        parents = pools.members[pools.start[:, None] + draws]
        return Batch.of(self.vary(key_cross, (x, *rows_of(x, parents)), context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        kept = ranked(self.survive(key, state.population.join(children), context), by_both_spaces)
        return State(kept.population, jnp.minimum(kept.rank, self.pop_size), state.axes)

    def vary(self, key: Array, parents: Parents, context: Context) -> Array:
        """DE/rand/2, brought back into the box and crossed with the member."""
        (x, base, a, b, c, d), box = parents, (context.lower, context.upper)
        step = self.scale * ((a - b) + (c - d))  # eq. 2
        mutant = reflect(second_chance(base, step, *box), *box)  # eqs. 3 and 4
        return binomial_crossover(key, x, mutant, rate=self.crossover_rate)

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors:
        """Step 5: by rank, and then by the special crowding distance of eq. 1."""
        return survive(merged, self.pop_size, crowding=by_both_spaces)

    def _elite(self, state: State, context: Context) -> Pools:
        """The first stage's pool: the better half, by rank and crowding in decision space."""
        best = order(-decision_crowding(state.population.x, state.rank), group=state.rank)
        return Pools(best, jnp.zeros_like(best), jnp.full_like(best, self.pop_size // 2))

    def _zoned(self, state: State, context: Context) -> Pools:
        """The second stage's pools: the members of each zone."""
        lower, upper = context.lower[state.axes], context.upper[state.axes]
        share = divide(state.population.x[:, state.axes] - lower, upper - lower)
        parts = jnp.array(self.zones, jnp.int32)
        cell = jnp.minimum((share * parts).astype(jnp.int32), parts - 1)
        zone = cell[:, 0] * parts[1] + cell[:, 1]
        start, members = group_spans(zone)
        few = members < 5
        return Pools(order(zone), jnp.where(few, 0, start), jnp.where(few, self.pop_size, members))
