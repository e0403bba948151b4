"""DGEA: offspring along guiding directions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, number, recipe, size, switch
from jmmo.algorithms.classic.rvea import by_penalised_angle
from jmmo.algorithms.survival import breeders
from jmmo.algorithms.weighted import Weighted
from jmmo.kernels import random
from jmmo.kernels.forms import per_row
from jmmo.kernels.ordering import argmin, count, indices
from jmmo.kernels.sampling import uniform_points
from jmmo.operators.population import Population
from jmmo.operators.weights import ideal_point, unit_rows
from jmmo.ops import best_rows, polynomial_mutation, rank, weight_vectors

_FEWEST_CHILDREN = 10  # on a direction, as in the authors' program


class State(NamedTuple):
    parents: Population  # up to twice the population size
    leading: Array  # which of them were non-dominated
    archive: Population


@recipe
class DGEA(Weighted):
    """Children lie on lines from one non-dominated parent towards several others.

    He, Cheng and Yazdani, IEEE Trans. Syst. Man Cybern. Syst. 52(2), 2022, as in the first author's
    program. Reference vectors fix the population size, and choose both the last parents and an
    archive that never breeds. Returns the archive's non-dominated members.

    In that program a line from a point to itself puts its children at the upper corner of the box,
    by an accident of NaN. The published figures on LSMOP depend on it, as those Pareto sets lie
    near the box's diagonal, so it is the default. Compare on the "mirrored" variant too.

    One departure: less constraint violation beats any objectives.

    Attributes:
        directions: The number r of lines. Each gets a share of the population, and at least 10.
        coincident: Where the children go if a line's ends coincide: "corner", or "origin" for that
            point itself.
        mutation_rate: The chance that a variable mutates; 1/n_var when left out.
        mutation_eta: The distribution index of the mutation.
    """

    keeps_local_sets = False

    directions: int = size(10)
    coincident: str = switch("corner", "origin")
    mutation_rate: float | None = number(None, 0, 1)
    mutation_eta: float = number(20.0)

    def min_evals(self, n_var: int, n_obj: int) -> int:
        return 2 * self.population_size(n_obj)

    def memory(self, n_var: int, n_obj: int) -> int:
        n = 3 * self.pop_size + _FEWEST_CHILDREN * self.directions
        return 2 * n**2 + 12 * n * (n_var + n_obj)

    def sample(self, key: Array, context: Context) -> Array:
        n = 2 * self.population_size(context.n_obj)
        return uniform_points(key, n, context.lower, context.upper)

    def init(self, key: Array, population: Population, context: Context) -> State:
        n = len(population) // 2
        slots = population.resize(n + max(n, self.directions))
        return State(*self._parents(slots, len(slots), context), archive=population[:n])

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_ends, key_step, key_mutate = random.split(key, 3)
        x, members = state.parents.x, breeders(state.parents)
        leading = state.leading | (members & ~state.leading.any())
        for_origin, for_ends = random.uniform(key_ends, (2, len(x)))
        origin = x[argmin(for_origin, mask=leading)]
        ends = best_rows(self.directions, ~members, leading, for_ends)
        lines = unit_rows(x[ends] - origin)

        along = jnp.matmul(lines, (x - origin).T, precision=lax.Precision.HIGHEST)
        centred = along - along.mean(axis=-1, where=leading, keepdims=True)
        variance = (centred**2).sum(axis=-1, where=leading) / jnp.maximum(count(leading) - 1, 1)
        sigma = (1 + (count(members & ~leading) + 1) / count(members)) * jnp.sqrt(variance)

        n = max(len(state.archive) // self.directions, _FEWEST_CHILDREN)
        steps = per_row(sigma[:, None] * random.normal(key_step, (len(ends), n)), context.n_var)
        starts = jnp.broadcast_to(origin, lines.shape)
        if self.coincident == "corner":
            starts = jnp.where((lines == 0).all(axis=-1, keepdims=True), context.upper, starts)
        x = (starts[:, None] + steps[..., None] * lines[:, None]).reshape(-1, context.n_var)
        box = context.lower, context.upper
        x = polynomial_mutation(key_mutate, x, *box, eta=self.mutation_eta, rate=self.mutation_rate)
        return Batch(x, jnp.repeat(members[ends], n)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        parents = self._parents(state.parents.join(children), len(state.parents), context)
        merged = state.archive.join(children)
        rows, filled = self._by_angle(merged, ideal_point(merged), context)
        return State(*parents, archive=merged[rows].keep(filled))

    def select(self, key: Array, state: State, context: Context) -> Population:
        return state.archive

    def _parents(
        self, merged: Population, slots: int, context: Context
    ) -> tuple[Population, Array]:
        """Whole fronts, and the vectors' choice from the next; from all, if the first is small."""
        ranks = rank(merged.f, merged.violation, enough=self.population_size(context.n_obj))
        last = jnp.where(ranks < len(merged), ranks, 0).max()
        few = count(ranks == 0) < self.directions
        whole, contested = ranks < jnp.where(few, 1, last), jnp.where(few, ranks > 0, ranks == last)
        rows, filled = self._by_angle(merged.keep(contested), ideal_point(merged), context)
        stays = whole | (filled & (rows == indices(len(merged))[:, None])).any(axis=-1)
        rows = best_rows(slots, ~stays)
        return merged.keep(stays)[rows], (stays & (ranks == 0))[rows]

    def _by_angle(self, merged: Population, ideal: Array, context: Context) -> tuple[Array, Array]:
        vectors = jnp.asarray(weight_vectors(self.pop_size, context.n_obj))
        return by_penalised_angle(merged, vectors, ideal, context.n_obj * context.progress**2)
