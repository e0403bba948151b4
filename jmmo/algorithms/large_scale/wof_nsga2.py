"""The weighted optimisation framework around NSGA-II."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, Phase, number, recipe, size, switch
from jmmo.algorithms.genetic import Genetic, both_ways, genetic
from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import argmin, positions
from jmmo.kernels.pairwise import divide, repeats
from jmmo.kernels.sampling import choice
from jmmo.operators.population import Population, Ranked
from jmmo.ops import survive, tournament


class Search(NamedTuple):
    """The search for weights around one pivot. The state holds a stack of them."""

    pivot: Array
    group: Array  # of each variable
    weights: Ranked  # with the objectives of the weighted pivot


class State(NamedTuple):
    ranked: Ranked
    searches: Search
    step: Array  # within the round


@recipe
class WOFNSGA2(Genetic):
    """NSGA-II, in turns with a search for a few weights that each move a group of variables.

    Zille, Ishibuchi, Mostaghim and Nojima, IEEE Trans. Evol. Comput. 22(2), 2018, as in the first
    author's program. Each round picks pivots by their angle to the axes, groups the variables by
    their value in each pivot, lets NSGA-II find good weights, and applies those to all members.
    The defaults are those of Ge, Chen and Zou (2024), who name no grouping or transformation: the
    program's defaults are a guess at theirs. Returns the population.

    Departures: in the program's NSGA-II search for weights, all children of a generation evaluate
    one point; here each evaluates its own. The pivots are searched side by side. A search that the
    budget could not finish is not begun, so a tiny budget gives plain NSGA-II. Ranks and crowding
    are always those of the latest survival, and places that repeated points leave empty are
    filled by the next generation.

    Attributes:
        groups: The number γ of groups, and so of weights.
        plain_evals: The evaluations t₁ of a round on the problem itself.
        weight_evals: The evaluations t₂ of a round on the weights of each pivot.
        pivots: The number q of pivots; there is at least one for each objective.
        weight_pop_size: The population size of a search for weights.
        weighted_share: The share δ of the budget after which no round begins.
        transformation: How a weight moves a variable: "interval", "p-value" or "product".
    """

    accepts_other_points = False
    name = "WOF-NSGA-II"
    keeps_local_sets = False
    _breeds_twins = True
    searches_orders = False

    groups: int = size(3)
    plain_evals: int = size(1000)
    weight_evals: int = size(1000)
    pivots: int = size(2)
    weight_pop_size: int = size(10, low=2)
    weighted_share: float = number(0.7, 0, 1)
    transformation: str = switch("interval", "p-value", "product")

    def memory(self, n_var: int, n_obj: int) -> int:
        rows = self.pop_size + self._weighted_rows(n_obj)
        return rows**2 // 2 + 32 * rows * (n_var + n_obj + self.groups)

    def init(self, key: Array, population: Population, context: Context) -> State:
        searches = self._searches(key, population, context)
        return State(survive(population, self.pop_size), searches, jnp.int32(0))

    def phases(self) -> tuple[Phase, ...]:
        return (
            Phase(self.ask, self.tell),
            Phase(self._ask_weights, self._tell_weights),
            Phase(self._ask_weighted, self._tell_weighted),
        )

    def phase(self, state: State, context: Context) -> Array:
        plain, searching = self._generations()
        return jnp.where(state.step < plain, 0, jnp.where(state.step < plain + searching, 1, 2))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_pool, key_breed = random.split(key)
        population, ranks, crowding = state.ranked
        pool = tournament(key_pool, self.pop_size, ranks, -crowding)
        return Batch.of(self._breed_pool(key_breed, population.x, pool, context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        ranked = survive(state.ranked.population.join(children), self.pop_size)
        (plain, searching), step = self._generations(), state.step + 1
        cost = searching * len(state.searches.pivot) * self.weight_pop_size
        fits = context.max_evals - context.n_evals >= cost + self._weighted_rows(context.n_obj)
        early = context.n_evals - plain * len(children) < self.weighted_share * context.max_evals
        step = jnp.where(fits & early, step, step % plain)
        searches = lax.cond(
            step == plain,
            lambda: self._searches(key, ranked.population, context),
            lambda: state.searches,
        )
        return State(ranked, searches, step)

    def select(self, key: Array, state: State, context: Context) -> Population:
        return state.ranked.population

    def _generations(self) -> tuple[int, int]:
        """How many generations a round spends on the problem, and how many on the weights."""
        plain = math.ceil(self.plain_evals / self.pop_size)
        return plain, math.ceil(self.weight_evals / self.weight_pop_size)

    def _weighted_rows(self, n_obj: int) -> int:
        q = max(self.pivots, n_obj)
        return q * (q * self.pop_size + self.weight_pop_size)

    def _pivots(self, key: Array, members: Population) -> Array:
        """The points nearest in angle to each axis, then to the diagonal, then random ones."""
        n_obj = members.f.shape[1]
        cosines = divide(members.f, jnp.linalg.norm(members.f, axis=-1, keepdims=True)).T
        cosines = jnp.vstack([cosines, cosines.sum(axis=0)])
        rows = argmin(jnp.broadcast_to(members.violation, cosines.shape), -cosines)
        if self.pivots > len(rows):
            rows = jnp.append(rows, choice(key, members.valid, (self.pivots - len(rows),)))
        return members.x[rows[: max(self.pivots, n_obj)]]

    def _searches(self, key: Array, population: Population, context: Context) -> Search:
        """New pivots, each with uniform weights that are yet to be evaluated."""
        key_pivots, key_weights = random.split(key)
        pivots = self._pivots(key_pivots, population)
        place = jax.vmap(positions)(pivots)
        group = jnp.minimum(place // max(context.n_var // self.groups, 1), self.groups - 1)
        blank = jnp.zeros((len(pivots), self.weight_pop_size), pivots.dtype)
        w = 2 * random.uniform(key_weights, (*blank.shape, self.groups))
        weights = Population(w, jnp.stack([blank] * context.n_obj, axis=-1), blank + jnp.inf)
        return Search(pivots, group, Ranked(weights, blank.astype(jnp.int32), blank))

    def _transform(self, x: Array, weights: Array, group: Array, context: Context) -> Array:
        """Every row of `x` under every row of `weights`, which lie between 0 and 2."""
        w, lower, upper = weights[:, None, group], context.lower, context.upper
        w = cpu_barrier(w)
        if self.transformation == "interval":
            x = jnp.where(w <= 1, lower + w * (x - lower), x + (w - 1) * (upper - x))
        else:
            x = w * x if self.transformation == "product" else x + 0.2 * (w - 1) * (upper - lower)
        return jnp.clip(x, lower, upper).reshape(-1, context.n_var)

    def _ask_weights(
        self, key: Array, state: State, context: Context
    ) -> tuple[Batch, tuple[State, Array]]:
        def breed(key: Array, search: Search) -> tuple[Array, Array]:
            key_pool, key_breed = random.split(key)
            n, (parents, ranks, crowding) = self.weight_pop_size, search.weights
            p, q = jnp.split(parents.x[tournament(key_pool, n + n % 2, ranks, -crowding)], 2)
            box = jnp.zeros_like(p[0]), jnp.full_like(p[0], 2)
            w = genetic(key_breed, *both_ways(p, q), *box)[:n]
            w = jnp.where(state.step == self._generations()[0], parents.x, w)
            return self._transform(search.pivot, w, search.group, context), w

        x, w = jax.vmap(breed)(random.split(key, len(state.searches.pivot)), state.searches)
        return Batch.of(x.reshape(-1, context.n_var)), (state, w)

    def _tell_weights(
        self, key: Array, asked: tuple[State, Array], points: Population, context: Context
    ) -> State:
        (ranked, searches, step), w = asked
        n = self.weight_pop_size
        children = Population(w, points.f.reshape(len(w), n, -1), points.violation.reshape(-1, n))
        merged = jax.vmap(Population.join)(searches.weights.population, children)
        weights = jax.vmap(lambda members: survive(members, n))(merged)
        return State(ranked, searches._replace(weights=weights), step + 1)

    def _ask_weighted(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Each search's own pivots weigh all members, and all its weights weigh its pivot."""

        def weigh(key: Array, search: Search) -> Array:
            pivot, group, (weights, _, _) = search
            chosen = self._pivots(key, weights)
            members = self._transform(state.ranked.population.x, chosen, group, context)
            return jnp.concatenate([members, self._transform(pivot, weights.x, group, context)])

        x = jax.vmap(weigh)(random.split(key, len(state.searches.pivot)), state.searches)
        return Batch.of(x.reshape(-1, context.n_var)), state

    def _tell_weighted(self, key: Array, state: State, new: Population, context: Context) -> State:
        merged = state.ranked.population.join(new)
        fresh = ~repeats(jnp.column_stack([merged.f, merged.violation]), merged.valid)
        return State(survive(merged.keep(fresh), self.pop_size), state.searches, jnp.int32(0))
