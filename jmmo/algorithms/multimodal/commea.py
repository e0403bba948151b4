"""CoMMEA: two populations that evolve together."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, number, recipe, switch
from jmmo.algorithms.genetic import Genetic
from jmmo.kernels import random
from jmmo.kernels.dominance import gap, nearest_dominator
from jmmo.kernels.forms import cpu_barrier, either
from jmmo.kernels.neighbours import nearest_total
from jmmo.kernels.ordering import count
from jmmo.kernels.pairwise import by_column, divide, others
from jmmo.kernels.sampling import uniform_points
from jmmo.kernels.truncation import truncate_jointly
from jmmo.operators.crowding import harmonic_distance
from jmmo.operators.population import Population
from jmmo.operators.sparsity import relative_room
from jmmo.ops import (
    best_rows,
    dominated_by,
    dominates,
    nondominated,
    rank,
    squared_distances,
    tournament,
    truncate,
)

_FEW = 8  # variables, up to which a neighbourhood is a quarter of the mean distance, and not half


class Keyed(NamedTuple):
    """Members, and what decides their mating tournaments. The lower key wins."""

    members: Population
    key: Array


class State(NamedTuple):
    converging: Keyed
    diverse: Keyed


@recipe
class CoMMEA(Genetic):
    """One population converges to the global front, and one keeps every set within a tolerance.

    Li, Yao, Li, Wang, Zhang and Wang, IEEE/CAA J. Autom. Sinica 10(7), 2023. Both populations take
    in both broods. Returns the second: `pop_size` points, dominated ones among them on purpose.

    The defaults are those of the authors' earlier program, which fit the paper's tables. Their
    released one is `CoMMEA(epsilon=0.2, haste=1.5, pruning="both")`.

    The tolerance multiplies the objectives by 1 + ε, and so assumes that they are positive. Where
    all are negative, as maximised positive ones are, it keeps no local front.

    One departure: less constraint violation beats any objectives.

    Attributes:
        epsilon: How far a local front may trail the global one, relative to that one's objectives.
        haste: The tolerance is -log₂(`haste` × progress) until that falls to `epsilon`.
        pruning: The spaces in which the second population is thinned: "decision" or "both".
    """

    _breeds_twins = True

    epsilon: float = number(0.3)
    haste: float = number(1.0)
    pruning: str = switch("decision", "both")

    def min_pop_size(self, n_obj: int) -> int:
        return 6  # a quarter of which rounds to a pair

    def min_evals(self, n_var: int, n_obj: int) -> int:
        return 2 * self.pop_size

    def memory(self, n_var: int, n_obj: int) -> int:
        return 2 * super().memory(n_var, n_obj)

    def sample(self, key: Array, context: Context) -> Array:
        return uniform_points(key, 2 * self.pop_size, context.lower, context.upper)

    def init(self, key: Array, population: Population, context: Context) -> State:
        diverse, converging = population[: self.pop_size], population[self.pop_size :]
        distances = jnp.sqrt(squared_distances(diverse.x))
        near = distances < _radius(distances, diverse.valid, context.n_var)
        return State(
            Keyed(converging, _raw_fitness(converging).astype(population.f.dtype)),
            Keyed(diverse, _raw_fitness(diverse, near).astype(population.f.dtype)),
        )

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_few, key_many, key_breed = random.split(key, 3)
        n, (first, second) = self.pop_size, state
        few = tournament(key_few, (n + 2) // 8 * 2, ~first.members.valid, first.key)
        many = n + tournament(key_many, n // 2 * 2, ~second.members.valid, second.key)
        pool = jnp.hstack([few.reshape(2, -1), many.reshape(2, -1)]).ravel()
        x = jnp.concatenate([first.members.x, second.members.x])
        return Batch.of(self._breed_pool(key_breed, x, pool, context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        return State(
            self._converging(state.converging.members.join(children), context.progress),
            self._diverse(state.diverse.members.join(children), context.progress),
        )

    def select(self, key: Array, state: State, context: Context) -> Population:
        return state.diverse.members

    def _converging(self, merged: Population, progress: Array) -> Keyed:
        """The first front, thinned in decision space; or if that is too small, the fittest."""
        n, front = self.pop_size, nondominated(merged.f, merged.violation)

        def thinned() -> Array:
            return best_rows(n, ~truncate(jnp.sqrt(squared_distances(merged.x)), n, front, k=2))

        def fittest() -> Array:
            return best_rows(n, _raw_fitness(merged), -harmonic_distance(merged.x, merged.valid))

        kept = merged[either(count(front) < n, fittest, thinned)]
        fitness = jnp.where(progress < 0.5, _raw_fitness(kept), 0)
        return Keyed(kept, fitness - harmonic_distance(kept.x, kept.valid))

    def _diverse(self, merged: Population, progress: Array) -> Keyed:
        """From those within the tolerance of the first front; if they are too few, by front."""
        n, f, violation = self.pop_size, merged.f, merged.violation
        front = nondominated(f, violation)
        tolerance = jnp.maximum(-jnp.log2(self.haste * progress), self.epsilon)
        close = gap(f, (1 + tolerance) * f, front) < 0
        tolerated = cpu_barrier(front | (merged.least_violating & close))

        def by_front() -> Array:
            room = harmonic_distance(merged.x, merged.valid)
            return best_rows(n, rank(f, violation, enough=n), -room)

        rows = either(count(tolerated) < n, by_front, lambda: self._local_best(merged, tolerated))
        return Keyed(merged[rows], -relative_room(merged.x[rows], merged.valid[rows], n // 2))

    def _local_best(self, merged: Population, mask: Array) -> Array:
        """Those that no neighbour dominates, thinned; or if they are too few, the fittest."""
        n, x, f, everyone = self.pop_size, merged.x, merged.f, slice(None)
        distances = cpu_barrier(jnp.sqrt(squared_distances(x)))
        radius = _radius(distances, mask, x.shape[1])
        threat = nearest_dominator(x, f, merged.keep(mask).violation, everyone, everyone)
        unbeaten = cpu_barrier(mask & (jnp.sqrt(threat) >= radius))

        def thinned() -> Array:
            if self.pruning == "decision":
                return best_rows(n, ~truncate(distances, n, unbeaten, k=2))
            both = jnp.stack([distances, jnp.sqrt(squared_distances(f))])
            return best_rows(n, ~truncate_jointly(both, unbeaten, n, k=2))

        def fittest() -> Array:
            room = nearest_total(jnp.where(mask & others(len(x)), distances**2, jnp.inf), 2)
            return best_rows(n, _raw_fitness(merged.keep(mask), distances < radius), -room)

        return either(count(unbeaten) < n, fittest, thinned)


def _radius(distances: Array, mask: Array, n_var: int) -> Array:
    """That of a neighbourhood: a share of the mean distance between the rows in the mask."""
    total = jnp.where(mask, jnp.where(mask, distances, 0).sum(axis=-1), 0).sum()
    return divide(total, count(mask).astype(total.dtype) ** 2) / (4 if n_var <= _FEW else 2)


def _raw_fitness(population: Population, near: Array | bool = True) -> Array:
    """SPEA2's, among near pairs: a member's dominators each add how many they dominate."""
    f, violation = by_column(population.f).T, population.violation
    beats = near & population.valid & dominates(f[:, None], f, violation[:, None], violation)
    strength = cpu_barrier(count(beats))
    fitness = jnp.where(near & dominated_by(f, violation), strength, 0).sum(-1, strength.dtype)
    return cpu_barrier(jnp.where(population.valid, fitness, len(f) ** 2))
