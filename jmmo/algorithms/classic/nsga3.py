"""NSGA-III."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, number, recipe
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.weighted import Weighted
from jmmo.kernels import random
from jmmo.kernels.components import group_spans, group_sums
from jmmo.kernels.ordering import argmin, indices, order, positions
from jmmo.kernels.pairwise import divide
from jmmo.operators.population import Population
from jmmo.operators.weights import ideal_point, nearest_ray
from jmmo.ops import rank, tournament, weight_vectors


class State(NamedTuple):
    population: Population
    ideal: Array
    extremes: Population  # for each objective, the best point so far on its axis


@recipe
class NSGA3(Weighted, Genetic):
    """Elitist selection by front, and then by the reference lines that have the fewest members.

    Deb and Jain, IEEE Trans. Evol. Comput. 18(4), 2014, with PlatEMO's crossover. The reference
    lines fix the population size, which the result states. Returns the non-dominated members.

    Where the plane through the extreme points is degenerate, the first front's worst values scale
    the objectives. The last front is filled by one sort, with the odds of the paper's loop.
    """

    name = "NSGA-III"
    keeps_local_sets = False
    _breeds_twins = True

    crossover_eta: float = number(30.0)

    def init(self, key: Array, population: Population, context: Context) -> State:
        none = population.keep(jnp.zeros(len(population), bool)).resize(context.n_obj)
        return State(population, ideal_point(population), none)

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_pool, key_breed = random.split(key)
        members, n = state.population, len(state.population)
        pool = tournament(key_pool, n + n % 2, members.violation)
        return Batch.of(self._breed_pool(key_breed, members.x, pool, context)[:n]), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        merged, n = state.population.join(children), len(state.population)
        best = merged.keep(merged.violation == merged.violation.min())
        outdated = merged.violation.min() < state.population.violation.min()  # by less violation
        ideal = ideal_point(best, jnp.where(outdated, jnp.inf, state.ideal))
        ranks = rank(merged.f, merged.violation, enough=n)
        extremes, scale = _scale(state.extremes.join(merged.keep(ranks == 0)), ideal)

        offsets = divide(merged.f - ideal, scale)
        lines = jnp.asarray(weight_vectors(self.pop_size, context.n_obj), offsets.dtype)
        line, chord = nearest_ray(offsets, lines)
        astray = (offsets**2).sum(axis=-1) * chord * (1 - chord / 4)  # squared, from the line
        return State(merged[_niching(key, ranks, line, astray, n)], ideal, extremes)


def _scale(front: Population, ideal: Array) -> tuple[Population, Array]:
    """The extreme points, and where the plane through them cuts the axes."""
    n_obj, offsets = len(ideal), front.f - ideal
    worst = jnp.where(front.valid[n_obj:, None], offsets[n_obj:], 0).max(axis=0)
    relative = divide(offsets, worst)
    off_axis = jnp.where(relative < 1e-3, 0, 1e6 * relative)  # nearer than that is on the axis
    reach = jnp.where(jnp.eye(n_obj, dtype=bool)[:, None], relative, off_axis).max(axis=-1)
    extremes = front[argmin(jnp.broadcast_to(front.violation, reach.shape), reach)]

    system = jnp.column_stack([divide(extremes.f - ideal, worst), jnp.ones_like(ideal)])
    for i in range(n_obj):  # Gauss-Jordan; the diagonal leads wherever the plane is of use
        pivot = divide(system[i], jnp.where(system[i, i] > 1e-6, system[i, i], 0))
        system = jnp.where(
            (indices(n_obj) == i)[:, None], pivot, system - system[:, i, None] * pivot
        )
    slopes = system[:, -1]
    return extremes, jnp.where((slopes > 1e-6).all(), divide(worst, slopes), worst)


def _niching(key: Array, ranks: Array, line: Array, astray: Array, n: int) -> Array:
    """The `n` survivors. A candidate's turn is the number of members its line has by then."""
    key_member, key_line = random.split(key)
    before, size = group_spans(ranks)
    taken, last = before + size <= n, (before < n) & (before + size > n)
    members = group_sums(taken.astype(jnp.int32), line)

    queue = jnp.where(last, line, len(line))
    start = group_spans(queue)[0]
    nearest = (positions(astray, group=queue) == start) & (members == 0)
    lots = jnp.where(nearest, 0, random.uniform(key_member, line.shape))
    turn = members + positions(lots, group=queue) - start
    turn = jnp.where(taken, 0, jnp.where(last, 1 + turn, len(line) + 1))
    return order(random.uniform(key_line, line.shape), group=turn, size=n)
