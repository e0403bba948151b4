"""MMEA-WI: a weighted indicator."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, number, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import Survivors, first_front, unranked
from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier, either
from jmmo.kernels.neighbours import nearest_total
from jmmo.kernels.ordering import argmin, count, greatest, indices, order
from jmmo.kernels.pairwise import by_column, divide, fold_columns, others
from jmmo.kernels.sampling import permutation
from jmmo.operators.mating import precedes
from jmmo.operators.population import Population
from jmmo.operators.sparsity import Spaced, loneliest, relative_room
from jmmo.ops import niche_radius, normalise, squared_distances


class State(NamedTuple):
    population: Population
    archive: Spaced


@recipe
class MMEAWI(Genetic):
    """IBEA's fitness, summed over each member's neighbours in decision space.

    Li, Zhang, Wang and Ishibuchi, IEEE Trans. Evol. Comput. 25(6), 2021, after the authors'
    program: the neighbourhood's width follows the population's ranges rather than the box, and the
    archive is thinned by one sort. Returns the archive: at most `pop_size` non-dominated points.

    One departure: every generation has the same even number of children, a tenth of the population.

    Attributes:
        kappa: IBEA's scaling factor κ.
        neighbours: The number k of nearest members whose distances measure room in the archive.
    """

    name = "MMEA-WI"
    keeps_local_sets = False
    _breeds_twins = True

    kappa: float = number(0.05, 0.02)
    neighbours: int = size(5)

    def min_pop_size(self, n_obj: int) -> int:
        return max(10, self.neighbours + 1)

    def init(self, key: Array, population: Population, context: Context) -> State:
        return State(population, self._archive(population))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_source, key_pool, key_breed = random.split(key, 3)
        n, members = 2 * math.ceil(self.pop_size / 20), state.population

        def from_archive() -> Array:
            k = max(n, round(self.pop_size / 5))
            x = loneliest(indices(self.pop_size), state.archive, members, k)
            return x[jnp.append(0, 1 + permutation(key_pool, k)[: n - 1])]

        def from_population() -> Array:
            drawn = random.integers(key_pool, self.pop_size, (2 * n,))
            rivals = members.valid & (indices(self.pop_size) != drawn[:, None])
            squared = jnp.where(rivals, squared_distances(members.x[drawn], members.x), jnp.inf)
            room, (a, b) = nearest_total(squared, self.pop_size // 2), indices(2 * n).reshape(2, n)
            return members.x[
                drawn[jnp.where(precedes(b, a, members.violation[drawn], -room), b, a)]
            ]

        late = (context.progress >= 0.4) & random.bernoulli(key_source, 0.5)
        pool = either(late, from_archive, from_population)
        return Batch.of(self._breed_pool(key_breed, pool, indices(n), context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        population = unranked(self.survive(key, state.population.join(children), context))
        return State(population, self._archive(state.archive.members.join(children)))

    def select(self, key: Array, state: State, context: Context) -> Population:
        return state.archive.members

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors:
        """Delete the least fit one by one; each deletion relieves those that it weighed on."""
        n, valid = len(merged), merged.valid
        f = jnp.where(valid[:, None], normalise(merged.f, valid), 0)
        # Entry [j, i] is the ε-indicator I(i, j): by how much i must improve to match j.
        lag = fold_columns(
            lambda t, p, q: jnp.where(q - p > t, q - p, t), -jnp.ones((), f.dtype), f, f
        )
        steepness = cpu_barrier(
            divide(jnp.ones(n), self.kappa * greatest(jnp.where(valid, jnp.abs(lag), 0)))
        )
        burden = jnp.where(valid & others(n), jnp.exp(-lag * steepness[:, None]), 0).sum(axis=-1)

        # `unit` stands in for the factor of the normal density, which would overflow.
        radius = niche_radius(merged.x, valid, factor=jnp.exp(-context.progress))
        variance = (radius / count(valid)) ** 2
        sharpness = 0.5 / jnp.where(variance > 1e-30, variance, 1e-30)
        weights = cpu_barrier(
            jnp.where(valid, jnp.exp(-squared_distances(merged.x) * sharpness), 0)
        )
        fitness = -(weights * cpu_barrier(burden)).sum(axis=-1) * weights.sum(axis=-1)
        unit, columns = jnp.pi / sharpness, by_column(f)

        def delete(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            mask, fitness = carry
            worst = argmin(-merged.violation, fitness, mask=mask)
            lag = (columns[:, worst, None] - columns).max(axis=0)
            relief = jnp.where(valid[worst], unit * jnp.exp(-lag * steepness[worst]), 0)
            return mask & (indices(n) != worst), fitness + relief

        mask, _ = lax.fori_loop(self.pop_size, n, delete, (jnp.ones(n, bool), fitness))
        return merged[order(~mask, size=self.pop_size)]

    def _archive(self, merged: Population) -> Spaced:
        """If the front overflows, one goes by its room in both spaces, and the rest by designs'."""
        front = first_front(merged)
        in_x, in_f = (relative_room(a, front.valid, self.neighbours) for a in (front.x, front.f))
        over, both = count(front.valid) > self.pop_size, in_x + in_f
        front = front.keep(~over | (indices(len(front)) != argmin(both, mask=front.valid)))
        rows = order(jnp.where(front.valid, -in_x, 1), size=self.pop_size)
        return Spaced(front[rows], jnp.where(over, in_x, both)[rows])
