"""CCGDE3: cooperative coevolution with generalised differential evolution."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, number, recipe, switch
from jmmo.kernels import random
from jmmo.kernels.forms import each, per_row
from jmmo.kernels.ordering import count, order
from jmmo.kernels.sampling import permutation, uniform_points
from jmmo.operators.population import Population
from jmmo.operators.pruning import prune
from jmmo.ops import dominates, polynomial_mutation, rank, survive


class State(NamedTuple):
    members: Population  # the first species and then the second, each sorted by front
    leaders: Array  # the size of each species' first front
    in_first: Array  # which variables belong to the first species


@recipe
class CCGDE3(Algorithm):
    """Two species, each of which evolves a random half of the variables by GDE3.

    Antonio and Coello Coello, IEEE CEC 2013, in PlatEMO's form: a species has 0.8 `pop_size`
    members, a mutant starts from its own parent, and polynomial mutation follows. A child borrows
    its other half from a non-dominated member of the other species. Returns the best `pop_size` of
    both species, by front and crowding distance.

    PlatEMO's program reads the second species' variables from the solutions of the first, and so
    discards half the progress of each cycle. That is repaired here, which gives far better results
    than the tables made with it; `CCGDE3(platemo_defect=True)` is for comparing with those.

    Other departures: both species breed in one batch, which changes nothing, as partners are fixed
    for a cycle. All first points are independent. With an odd number of variables, the default
    mutation rate is one over the mean length of the two halves.

    Attributes:
        scale: The scale factor F of the difference vector.
        crossover_rate: The chance CR that a variable takes the difference.
        mutation_rate: The chance that a species' own variable mutates; 2/n_var when left out.
        mutation_eta: The distribution index of the mutation.
        platemo_defect: Whether to discard the second species' variables as PlatEMO does.
    """

    keeps_local_sets = False

    scale: float = number(0.5)
    crossover_rate: float = number(0.5, 0, 1)
    mutation_rate: float | None = number(None, 0, 1)
    mutation_eta: float = number(20.0)
    platemo_defect: bool = switch(False, True)

    def min_evals(self, n_var: int, n_obj: int) -> int:
        return 2 * self._species_size

    def memory(self, n_var: int, n_obj: int) -> int:
        return 4 * self.pop_size**2 + 32 * self.pop_size * (n_var + 2 * n_obj)

    def sample(self, key: Array, context: Context) -> Array:
        return uniform_points(key, 2 * self._species_size, context.lower, context.upper)

    def init(self, key: Array, population: Population, context: Context) -> State:
        n, species = self._species_size, _by_species(population)
        ranks = jax.vmap(rank)(species.f, species.violation)
        rows = jax.vmap(order)(ranks) + jnp.array([[0], [n]])
        in_first = permutation(key, context.n_var) < context.n_var // 2
        return State(population[rows.ravel()], count(ranks == 0), in_first)

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_donors, key_cross, key_mutate, key_partners = random.split(key, 4)
        n, in_first = self._species_size, state.in_first
        donors = random.integers(key_donors, n, (4, n))
        partners = random.integers(key_partners, state.leaders[:, None], (2, n))

        def trial(x: Array, step: Array) -> Array:
            x += self.scale * step * random.bernoulli(key_cross, self.crossover_rate, x.shape)
            rate = min(1, 2 / context.n_var) if self.mutation_rate is None else self.mutation_rate
            box = context.lower, context.upper
            return polynomial_mutation(key_mutate, x, *box, eta=self.mutation_eta, rate=rate)

        x = state.members.x
        # Row i holds the own variables of member i of either species.
        parts = x[:n] if self.platemo_defect else jnp.where(in_first, x[:n], x[n:])
        parts, (a, b, c, d), partners = per_row((parts, donors, partners), context.n_var)
        trials = trial(parts, jnp.where(in_first, parts[a] - parts[b], parts[c] - parts[d]))
        own = jnp.stack([in_first, ~in_first])[:, None]
        return Batch.of(jnp.where(own, trials, parts[partners[::-1]]).reshape(x.shape)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        n = self._species_size
        both = [_by_species(Population(p.f, p.f, p.violation)) for p in (children, state.members)]
        rows, leaders = each(_survivors, *both)
        rows += jnp.where(rows < n, 0, n) + jnp.array([[0], [n]])
        return State(children.join(state.members)[rows.ravel()], leaders, state.in_first)

    def select(self, key: Array, state: State, context: Context) -> Population:
        return survive(state.members, self.pop_size).population

    @property
    def _species_size(self) -> int:
        return math.ceil(4 * self.pop_size / 5)


def _by_species(members: Population) -> Population:
    return jax.tree.map(lambda a: a.reshape(2, -1, *a.shape[1:]), members)


def _survivors(children: Population, parents: Population) -> tuple[Array, Array]:
    """GDE3's choice among children and then parents, by front, and the size of the first front."""
    n, pairs = len(parents), ((parents, children), (children, parents))
    same = (children.f == parents.f).all(axis=-1) & (children.violation == parents.violation)
    loses, wins = (dominates(a.f, b.f, a.violation, b.violation) for a, b in pairs)
    beaten = jnp.concatenate([loses, wins | same])
    merged = children.join(parents).keep(~beaten)
    ranks = rank(merged.f, merged.violation, enough=n)
    last = jnp.where(ranks < 2 * n, ranks, 0).max()
    kept = (ranks < last) | prune(merged.f, ranks == last, n - count(ranks < last))
    return order(jnp.where(kept, ranks, 2 * n + beaten), size=n), count(kept & (ranks == 0))
