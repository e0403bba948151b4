"""LMOCSO: a competitive swarm for many variables."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo.algorithms.base import Batch, Context, Phase, number, recipe
from jmmo.algorithms.weighted import Weighted
from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import count, indices, order
from jmmo.kernels.pairwise import extent
from jmmo.kernels.sampling import permutation
from jmmo.operators.crowding import shifted_density
from jmmo.operators.population import Population
from jmmo.ops import (
    angle_penalised_distance,
    nondominated,
    normalise,
    polynomial_mutation,
    weight_vectors,
)

_NARROW = (3, 12, 48)  # swarms of up to these sizes have a phase of their own, if it saves much


class Swarm(NamedTuple):
    population: Population
    velocity: Array
    rows: Array  # all rows, those of the members first
    size: Array


@recipe
class LMOCSO(Weighted):
    """Members meet in pairs, and each loser flies towards its winner.

    Tian, Zheng, Zhang and Jin, IEEE Trans. Cybern. 50(8), 2020, as in the authors' program. Only
    non-dominated points survive, at most one for each reference vector, so the swarm is often far
    smaller than `pop_size`. A generation costs as many evaluations as there are paired members.
    Returns the swarm.

    Departures: less constraint violation beats any objectives, and until an evaluation succeeds
    the failed points stay. A small swarm moves in a narrower batch, which only saves time.

    On LSMOP at 15000 n_var evaluations the results are up to 16 times better than those that Ge,
    Chen and Zou (2024) print. They state no budget, and a tenth of that one gives about theirs.

    Attributes:
        penalty_exponent: The power α of the progress by which the angle to a vector is penalised.
        mutation_rate: The chance that a variable mutates; 1/n_var when left out.
        mutation_eta: The distribution index of the mutation.
    """

    accepts_other_points = False
    keeps_local_sets = False

    penalty_exponent: float = number(2.0)
    mutation_rate: float | None = number(None, 0, 1)
    mutation_eta: float = number(20.0)

    def memory(self, n_var: int, n_obj: int) -> int:
        return 8 * self.pop_size**2 + 24 * self.pop_size * (n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> Swarm:
        kept = self._survivors(population, len(population), context)
        return Swarm(population.keep(kept), jnp.zeros_like(population.x), order(~kept), count(kept))

    def phases(self) -> tuple[Phase, ...]:
        return tuple(Phase(partial(self._ask, w), partial(self._tell, w)) for w in self._widths())

    def phase(self, state: Swarm, context: Context) -> Array:
        return count(state.size > jnp.array(self._widths()))

    def _widths(self) -> list[int]:
        """The most members that each phase can move."""
        return [*(width for width in _NARROW if 6 * width <= self.pop_size), self.pop_size]

    def _ask(
        self, width: int, key: Array, state: Swarm, context: Context
    ) -> tuple[Batch, tuple[Swarm, Array]]:
        key_pairs, key_pull, key_mutate = random.split(key, 3)
        members = state.population[state.rows[:width]]
        n, live = len(members) // 2 * 2, indices(len(members)) < state.size
        fitness = shifted_density(normalise(members.f, live), live.astype(jnp.int32))
        drawn = permutation(key_pairs, len(members), live)[:n]
        a, b = jnp.where(live[drawn], drawn, 0).reshape(-1, 2).T  # a lone member meets itself
        pairs = jnp.where(fitness[a] >= fitness[b], jnp.stack([a, b]), jnp.stack([b, a]))

        pull = random.uniform(key_pull, (2, n // 2, 1))
        (winners, losers), (r1, r2) = cpu_barrier((state.rows[pairs], pull))
        x, v = state.population.x, state.velocity
        velocity = r1 * v[losers] + r2 * (x[winners] - x[losers])
        moved = x[losers] + velocity + r1 * (velocity - v[losers])
        x, v = jnp.concatenate([moved, x[winners]]), jnp.concatenate([velocity, v[winners]])
        box = context.lower, context.upper
        x = polynomial_mutation(key_mutate, x, *box, eta=self.mutation_eta, rate=self.mutation_rate)
        paired = indices(n // 2) < jnp.maximum(state.size // 2, 1)
        return Batch(x, jnp.tile(paired, 2)), (state, v)

    def _tell(
        self,
        width: int,
        key: Array,
        asked: tuple[Swarm, Array],
        children: Population,
        context: Context,
    ) -> Swarm:
        """Surviving children move into free rows, so that no surviving parent is copied."""
        (population, velocity, rows, _), new_velocity = asked
        parents = population[rows[:width]]
        kept = self._survivors(parents.join(children), len(children), context)
        near = rows[: len(kept)]  # the rows beyond these stay empty
        stays = jnp.pad(kept[: len(parents)], (0, len(near) - len(parents)))
        joins = kept[len(parents) :]
        violation = population.violation.at[jnp.where(stays, len(rows), near)].set(
            jnp.inf, mode="drop"
        )
        near = near[order(~stays)]
        homes = jnp.where(joins, near[count(stays) + jnp.cumsum(joins) - 1], len(rows))
        population, velocity = jax.tree.map(
            lambda old, new: old.at[homes].set(new, mode="drop"),
            (Population(population.x, population.f, violation), velocity),
            (children, new_velocity),
        )
        return Swarm(population, velocity, rows.at[: len(near)].set(near), count(kept))

    def _survivors(self, merged: Population, n_new: int, context: Context) -> Array:
        """Each vector's best non-dominated point; the last `n_new` rows if all have failed."""
        n, weights = len(merged), weight_vectors(self.pop_size, context.n_obj)
        units = weights / np.linalg.norm(weights, axis=-1, keepdims=True)
        cosines = (units @ units.T - 2 * np.eye(len(units))).max(axis=-1)
        spacing = jnp.asarray(np.arccos(np.minimum(cosines, 1 - 1e-14)), merged.f.dtype)

        front = nondominated(merged.f, merged.violation)
        offsets = merged.f - extent(merged.f, front)[0]
        urgency = cpu_barrier(context.n_obj * context.progress**self.penalty_exponent)
        ray, score = angle_penalised_distance(offsets, weights, urgency, spacing=spacing)
        score = jnp.where(front, score, jnp.inf)

        best = front & (score == jnp.full_like(spacing, jnp.inf).at[ray].min(score)[ray])
        holder = jnp.full(len(weights), n, jnp.int32).at[ray].min(jnp.where(best, indices(n), n))
        return jnp.where(front.any(), holder[ray] == indices(n), indices(n) >= n - n_new)
