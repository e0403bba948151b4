"""LMOEA-DS: directed sampling."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, Phase, number, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import breeders, first_front, holders
from jmmo.kernels import random
from jmmo.kernels.forms import per_row
from jmmo.kernels.kmeans import kmeans
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.sampling import choice, permutation
from jmmo.operators.mating import rows_of
from jmmo.operators.population import Population
from jmmo.operators.weights import unit_rows, weight_count
from jmmo.ops import (
    nearest_vector,
    normalise,
    polynomial_mutation,
    sbx,
    squared_distances,
    survive,
    weight_vectors,
)

_OCCUPIED = 2 / 3  # of the population size: with fewer vectors in use, NSGA-II's survival decides


class State(NamedTuple):
    population: Population  # some rows may be empty
    guides: Population  # the latest samples, of which the dominated are empty


@recipe
class LMOEADS(Genetic):
    """Samples on rays from the box's corners through good members guide the crossover.

    Qin, Sun, Jin, Tan and Fieldsend, IEEE Trans. Evol. Comput. 25(4), 2021, as in the first
    author's program in PlatEMO. A generation has three batches: the samples, a child of each member
    with a non-dominated sample, and children of the members with each other. Returns the
    non-dominated members. The rays suit LSMOP, whose Pareto sets lie near the box's diagonal, so
    compare on its "mirrored" variant too.

    Departures: a run may end after any batch; copies within a batch are evaluated; children are
    clipped before they mutate; a member in a corner is its own samples; and less constraint
    violation beats any objectives.

    Attributes:
        clusters: Of the reference vectors. Each cluster picks a member, as each axis does.
        samples: The points on each of a picked member's two rays.
        crossover_rate: The chance that a member crosses with its guide; and between two members,
            that a variable crosses.
    """

    name = "LMOEA-DS"
    keeps_local_sets = False
    searches_orders = False

    crossover_rate: float = number(0.9, 0, 1)
    clusters: int = size(10)
    samples: int = size(30)

    def min_pop_size(self, n_obj: int) -> int:
        n = max(2, n_obj, self.clusters)
        while weight_count(n, n_obj) < self.clusters:
            n += 1
        return n

    def memory(self, n_var: int, n_obj: int) -> int:
        n = 2 * self.pop_size + self._n_samples(n_obj)
        return 2 * n**2 + 12 * n * (n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> State:
        none = population.keep(jnp.zeros(len(population), bool))
        return State(population, none.resize(self._n_samples(context.n_obj)))

    def phases(self) -> tuple[Phase, ...]:
        return (
            Phase(self._ask_samples, self._tell_samples),
            Phase(self._ask_guided, self._tell_guided),
            Phase(self._ask_paired, self._tell_paired),
        )

    def phase(self, state: State, context: Context) -> Array:
        return (context.generation - 1) % 3

    def _n_samples(self, n_obj: int) -> int:
        return 2 * self.samples * (n_obj + self.clusters)

    def _ask_samples(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_clusters, key_steps = random.split(key)
        lower, upper = context.lower, context.upper
        lattice = jnp.asarray(weight_vectors(self.pop_size, context.n_obj), lower.dtype)
        axes = jnp.eye(context.n_obj, dtype=lower.dtype)
        vectors = jnp.vstack([axes, kmeans(key_clusters, lattice, self.clusters)])
        picked = state.population.x[_picks(state.population, vectors)]

        corners = jnp.stack([lower, upper])[:, None]
        rays = unit_rows(picked - corners) * jnp.linalg.norm(upper - lower)
        steps = random.uniform(key_steps, (2, len(picked), self.samples, 1))
        rays, steps = per_row((rays, steps), context.n_var)
        x = jnp.clip(corners[:, None] + steps * rays[:, :, None], lower, upper)
        return Batch.of(x.reshape(-1, context.n_var)), state

    def _tell_samples(
        self, key: Array, state: State, samples: Population, context: Context
    ) -> State:
        return state._replace(guides=first_front(samples))

    def _ask_guided(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_guides, key_side, key_breed = random.split(key, 3)
        own, n = state.population.x, self.pop_size
        (guide,) = rows_of(state.guides.x, choice(key_guides, breeders(state.guides), (n, 1)))
        swap = per_row(random.bernoulli(key_side, 0.5, (n, 1)), context.n_var)  # either child
        parents = jnp.where(swap, guide, own), jnp.where(swap, own, guide)
        return Batch(self.vary(key_breed, parents, context), breeders(state.population)), state

    def _tell_guided(
        self, key: Array, state: State, children: Population, context: Context
    ) -> State:
        merged = state.population.join(state.guides, children)
        return state._replace(population=self._survivors(merged))

    def _ask_paired(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_pairs, key_cross, key_mutate = random.split(key, 3)
        members, n = breeders(state.population), self.pop_size
        places = indices(n + n % 2).reshape(-1, 2)
        pairs = permutation(key_pairs, n, members)[jnp.where(places < count(members), places, 0)]
        p, q = rows_of(state.population.x, pairs)
        twins = sbx(key_cross, p, q, eta=self.crossover_eta, variable_rate=self.crossover_rate)
        x, box = jnp.concatenate(twins)[:n], (context.lower, context.upper)
        x = polynomial_mutation(key_mutate, x, *box, eta=self.mutation_eta, rate=self.mutation_rate)
        return Batch(x, places.T.ravel()[:n] < count(members)), state

    def _tell_paired(
        self, key: Array, state: State, children: Population, context: Context
    ) -> State:
        return state._replace(population=self._survivors(state.population.join(children)))

    def _survivors(self, merged: Population) -> Population:
        """Each vector's member with the most cosine for its length, if enough vectors have any."""
        f = normalise(merged.f, merged.valid)
        vectors = weight_vectors(self.pop_size, f.shape[1])
        vector, angle = nearest_vector(f, vectors)
        score = jnp.linalg.norm(f, axis=-1) / jnp.cos(angle)
        rows, filled = holders(merged, vector, len(vectors), score)
        by_vector = merged[rows].keep(filled).resize(self.pop_size)
        by_front = survive(merged, self.pop_size).population
        return by_vector.replace(count(filled) < _OCCUPIED * self.pop_size, by_front)


def _picks(population: Population, vectors: Array) -> Array:
    """Each vector's member of least projection. An empty one takes the nearest that is left."""
    members = breeders(population)
    f = normalise(population.f, members)
    vector, angle = nearest_vector(f, vectors)
    projection = jnp.linalg.norm(f, axis=-1) * jnp.cos(angle)
    rows, filled = holders(population, vector, len(vectors), projection)

    def fill(taken: Array, own: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        row, filled, chords = own
        free = members & (~taken | (count(members) <= len(vectors)))
        row = jnp.where(filled, row, argmin(chords, mask=free))
        return taken | (indices(len(f)) == row), row

    taken = (filled & (rows == indices(len(f))[:, None])).any(axis=-1)
    chords = squared_distances(unit_rows(vectors), unit_rows(f))
    return lax.scan(fill, taken, (rows, filled, chords))[1]
