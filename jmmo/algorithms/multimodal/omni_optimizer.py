"""Omni-optimizer."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Algorithm, Batch, Context, number, recipe, switch
from jmmo.algorithms.genetic import both_ways, genetic
from jmmo.algorithms.survival import Survivors, by_both_spaces, ranked
from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, count, first, indices, order
from jmmo.kernels.pairwise import chebyshev_distances, divide
from jmmo.kernels.sampling import permutation
from jmmo.operators.crowding import above_mean, decision_crowding, gaps
from jmmo.operators.mating import precedes
from jmmo.operators.population import Population, Ranked
from jmmo.operators.variation import cross_or_mutate
from jmmo.ops import distinct, dominated_by, dominates, normalise, squared_distances, survive

_EPSILON = 0.001


@recipe
class OmniOptimizer(Algorithm):
    """NSGA-II with crowding in both the decision space and the objective space.

    Deb and Tiwari, Eur. J. Oper. Res. 185(3), 2008. Returns the population.

    The multimodal literature's tables fit Liang, Yue and Qu's program, which is the default here
    but is far from the paper. Its tournaments are plain, and a child either crosses or mutates in
    all variables, by a step that is not scaled to the box. The paper starts from a Latin hypercube,
    holds tournaments between nearest neighbours, ranks by ε-dominance with ε = 0.001, and crosses
    and then mutates. Two guesses in that form: neighbours pair up within each of two shuffles, and
    the worst member in an objective gets no crowding from it. Its crossover is PlatEMO's.

    Attributes:
        form: "program" or "paper".
        crossover_rate: The chance that a pair crosses.
        crossover_eta: The distribution index of the crossover; by default the form's, 20 or 1.
        mutation_eta: The distribution index of the mutation, likewise.
    """

    name = "Omni-optimizer"
    keeps_local_sets = False
    scored_whole = True

    form: str = switch("program", "paper")
    crossover_rate: float = number(0.9, 0, 1)
    crossover_eta: float | None = number(None)
    mutation_eta: float | None = number(None)

    def min_pop_size(self, n_obj: int) -> int:
        return 4

    def sample(self, key: Array, context: Context) -> Array:
        if self.form == "program":
            return super().sample(key, context)
        key_strata, key_within = random.split(key)
        shape = self.pop_size, context.n_var
        strata = jnp.argsort(random.bits(key_strata, shape), axis=0)
        shares = (strata + random.uniform(key_within, shape)) / self.pop_size
        return jnp.minimum(context.lower + shares * (context.upper - context.lower), context.upper)

    def init(self, key: Array, population: Population, context: Context) -> Ranked:
        if self.form == "program":
            return survive(population, self.pop_size, crowding=by_both_spaces)
        ranks = _epsilon_ranks(population, self.pop_size)
        room = _crowding_as_printed(population, ranks)
        best = order(-room, group=ranks, size=self.pop_size)
        return Ranked(population[best], ranks[best], room[best])

    def ask(self, key: Array, state: Ranked, context: Context) -> tuple[Batch, Ranked]:
        key_pool, key_breed = random.split(key)
        x, box = state.population.x, (context.lower, context.upper)
        usual = 20.0 if self.form == "program" else 1.0
        rates: dict[str, Any] = {
            "crossover_rate": self.crossover_rate,
            "crossover_eta": usual if self.crossover_eta is None else self.crossover_eta,
            "mutation_eta": usual if self.mutation_eta is None else self.mutation_eta,
        }
        if self.form == "paper":
            pool = x[_neighbourly_winners(key_pool, state)]
            children = genetic(key_breed, *both_ways(pool[::2], pool[1::2]), *box, **rates)
            return Batch.of(children), state
        a, b = distinct(key_pool, len(x), ((len(x) + 1) // 2, 2)).T
        pool = x[jnp.where(precedes(b, a, state.rank, -state.crowding), b, a)]
        children, counts = cross_or_mutate(key_breed, pool, **rates)
        return Batch(jnp.clip(children, *box), counts), state

    def tell(self, key: Array, state: Ranked, children: Population, context: Context) -> Ranked:
        return ranked(self.survive(key, state.population.join(children), context), by_both_spaces)

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors:
        """By front, and then by crowding in both spaces."""
        return self.init(key, merged, context)


def _neighbourly_winners(key: Array, state: Ranked) -> Array:
    """Twice, pair each member in random order with its nearest unpaired one, and hold contests."""
    f, violation, n = state.population.f, state.population.violation, len(state.population)
    squared = squared_distances(normalise(state.population.x, state.population.valid))

    def pairs(key: Array) -> Array:
        shuffle = permutation(key, n)

        def match(free: Array, _: None) -> tuple[Array, Array]:
            a = shuffle[first(free[shuffle])]
            free &= indices(n) != a
            b = argmin(squared[a], mask=free)
            return free & (indices(n) != b), jnp.stack([a, b])

        return lax.scan(match, jnp.ones(n, bool), length=n // 2)[1]

    keys = random.split(key, 3)
    a, b = jax.vmap(pairs)(keys[:2]).reshape(-1, 2).T
    roomier = precedes(a, b, -state.crowding, random.bits(keys[2], (n,)))
    wins, loses = (dominates(f[i], f[j], violation[i], violation[j]) for i, j in ((a, b), (b, a)))
    return jnp.where(wins | (roomier & ~loses), a, b)


def _epsilon_ranks(population: Population, enough: int) -> Array:
    """Fronts, where dominance needs a lead of ε times the range in some objective."""
    f, violation, n = population.f, population.violation, len(population)
    clear = chebyshev_distances(normalise(f, population.valid)) > _EPSILON
    beaten = dominated_by(f, violation) & (clear | (violation < violation[:, None]))

    def peel(ranks: Array) -> Array:
        left = ranks == n
        return jnp.where(
            left & ~(beaten & left).any(-1), jnp.where(left, -1, ranks).max() + 1, ranks
        )

    return lax.while_loop(lambda r: count(r < n) < enough, peel, jnp.full(n, n, jnp.int32))


def _crowding_as_printed(population: Population, ranks: Array) -> Array:
    """The best in an objective is infinitely isolated, so only x lifts another above the mean."""
    g, in_x = gaps(population.f, ranks), decision_crowding(population.x, ranks)
    in_f = jnp.where(g.first, jnp.inf, jnp.where(g.last, 0, divide(g.width, g.span))).mean(axis=0)
    isolated = above_mean(in_x, ranks) | (in_f == jnp.inf)
    return jnp.where(isolated, jnp.maximum(in_x, in_f), jnp.minimum(in_x, in_f))
