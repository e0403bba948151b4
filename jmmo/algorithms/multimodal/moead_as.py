"""MOEA/D-AS: decomposition with adaptive sub-population sizes."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, number, recipe, size, switch
from jmmo.algorithms.genetic import Genetic
from jmmo.algorithms.survival import first_front
from jmmo.kernels import random
from jmmo.kernels.forms import shared_while
from jmmo.kernels.ordering import argmin, count, first, indices, positions
from jmmo.kernels.pairwise import divide
from jmmo.kernels.sampling import permutation, uniform_points
from jmmo.kernels.windows import settle_rows
from jmmo.operators.population import Population
from jmmo.operators.subpopulations import (
    clearing_victim,
    draw_members,
    nearest_member,
    pair_distances,
)
from jmmo.operators.weights import ideal_point, weight_count, weight_neighbours
from jmmo.ops import dominates, normalise, squared_distances, tchebycheff, truncate, weight_vectors


class Niche(NamedTuple):
    """What one weight vector owns. The state stacks these along a first axis."""

    weight: Array
    members: Population  # one slot more than the largest quota
    quota: Array
    archive: Population
    arrival: Array  # the order in which the archive's entries came


class State(NamedTuple):
    niches: Niche
    ideal: Array
    radius: Array | None = None  # of the current round, where the vectors breed in turn


@recipe
class MOEADAS(Genetic):
    """Each weight vector keeps a few equivalent designs; spread-out, converged ones keep more.

    Li, Song and Hua, Journal of Northeastern University (Natural Science), 2023. The formulas are
    rebuilt from the paper's prose. The weight vectors fix the population size, which the result
    states. Returns at most `pop_size` non-dominated points.

    Departures: all weight vectors breed at once unless `update="in_turn"`, archives are bounded by
    `archive_size`, and a sub-population that its archive cannot fill gets a random point as its
    next child.

    Attributes:
        min_size: The quota of the lower-scoring half of the sub-populations.
        max_size: The quota of the other half.
        c: The weight of convergence, against spread, in that score.
        c1: The clearing distance is the mean spread of this many tightest sub-populations.
        archive_size: How many discarded points a weight vector remembers; the oldest go first.
        mating: Both parents come from the "neighbours", which fits the paper's tables, or the
            first from a vector's "own" sub-population, which mostly does better, and far
            better on polygons with six or more variables.
        update: The weight vectors breed "at_once", or as printed "in_turn", one design a step.
    """

    name = "MOEA/D-AS"
    keeps_local_sets = False

    min_size: int = size(2, low=2)
    max_size: int = size(4, low=2)
    c: float = number(0.3, 0, 1)
    c1: int = size(2)
    archive_size: int = size(32)
    mating: str = switch("neighbours", "own")
    update: str = switch("at_once", "in_turn")

    @property
    def _first_size(self) -> int:
        return (self.min_size + self.max_size) // 2

    def min_pop_size(self, n_obj: int) -> int:
        return self._first_size * max(2, n_obj, self.c1)

    def population_size(self, n_obj: int) -> int:
        return self._first_size * weight_count(self.pop_size // self._first_size, n_obj)

    def memory(self, n_var: int, n_obj: int) -> int:
        slots = self.pop_size * self.archive_size * self.max_size
        return super().memory(n_var, n_obj) + slots * (n_var + n_obj)

    def check(self, n_var: int, n_obj: int) -> None:
        super().check(n_var, n_obj)
        if self.min_size > self.max_size:
            raise ValueError(f"min_size={self.min_size} is above max_size={self.max_size}")

    def init(self, key: Array, population: Population, context: Context) -> State:
        def found(weight: Array, rows: Array) -> Niche:
            members = population[rows]
            archive = members.keep(rows < 0).resize(self.archive_size)
            quota, arrival = jnp.int32(len(rows)), jnp.zeros(self.archive_size, jnp.int32)
            return Niche(weight, members.resize(self.max_size + 1), quota, archive, arrival)

        weights = weight_vectors(self.pop_size // self._first_size, context.n_obj)
        rows = indices(len(population)).reshape(len(weights), -1)
        niches = jax.vmap(found)(jnp.asarray(weights, population.f.dtype), rows)
        radius = self._radius(niches) if self.update == "in_turn" else None
        return State(niches, ideal_point(population), radius)

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Table 4, line 6."""
        key_home, key_member, key_breed, key_fresh = random.split(key, 4)
        weights = weight_vectors(self.pop_size // self._first_size, context.n_obj)
        n, members = len(weights), state.niches.members
        near = jnp.asarray(weight_neighbours(weights, math.ceil(n / 10)))
        whose: Any = slice(None) if self.update == "at_once" else (context.generation[None] - 1) % n
        own = indices(n)[whose]
        homes = near[own, random.integers(key_home, near.shape[1], (2, len(own)))]
        if self.mating == "own":
            homes = homes.at[0].set(own)
        p, q = draw_members(key_member, members, homes)
        children = self.vary(key_breed, (p, q), context)
        fresh = uniform_points(key_fresh, len(own), context.lower, context.upper)
        short = (count(members.valid) < state.niches.quota)[whose]
        return Batch.of(jnp.where(short[:, None], fresh, children)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        """The rest of the loop in Table 4."""
        if self.update == "in_turn":
            return self._tell_one(state, children, context.generation - 1)
        ideal = ideal_point(children, state.ideal)
        radius = self._radius(state.niches)  # line 4
        niches = _expel(jax.vmap(_admit)(state.niches, children), ideal, radius)  # lines 7 and 9
        niches = niches._replace(quota=self._quotas(niches, ideal))  # line 10
        return State(_resize(niches, ideal, radius), ideal)  # line 11

    def select(self, key: Array, state: State, context: Context) -> Population:
        """Table 4, line 13."""
        niches = state.niches._replace(quota=jnp.full_like(state.niches.quota, self.max_size))
        terms = state.ideal, self._radius(niches)
        members = shared_while(
            lambda n: _wanting(n).any(), lambda n: _recall(n, *terms), niches
        ).members
        pooled = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), members)
        pooled = first_front(pooled[permutation(key, len(pooled))])  # ties then fall at random
        return pooled.keep(truncate(squared_distances(pooled.x), self.pop_size, pooled.valid))

    def _tell_one(self, state: State, child: Population, step: Array) -> State:
        """One vector's turn. The quotas and the radius are set anew once all have had theirs."""
        n, ideal = len(state.niches.quota), ideal_point(child, state.ideal)
        radius: Any = state.radius
        own = jax.tree.map(lambda a: a[step % n][None], state.niches)
        own = _expel(jax.vmap(_admit)(own, child), ideal, radius)
        niches = jax.tree.map(lambda a, new: a.at[step % n].set(new[0]), state.niches, own)

        def reassess() -> State:
            resized = _resize(niches._replace(quota=self._quotas(niches, ideal)), ideal, radius)
            return State(resized, ideal, self._radius(resized))

        return lax.cond(step % n == n - 1, reassess, lambda: State(niches, ideal, radius))

    def _radius(self, niches: Niche) -> Array:
        """The clearing distance, eq. 6."""
        spread = jax.vmap(_spread)(niches.members)
        return spread.mean(where=positions(spread) < self.c1)

    def _quotas(self, niches: Niche, ideal: Array) -> Array:
        """Table 1."""
        members = niches.members
        scores = tchebycheff(members.f, niches.weight[:, None], ideal)  # eq. 2
        mean_score = divide(scores.sum(axis=-1, where=members.valid), count(members.valid))
        both = jnp.stack([jax.vmap(_spread)(members), -mean_score], axis=-1)
        spread, convergence = normalise(both, members.valid.any(axis=-1)).T  # eqs. 3 and 4
        place = positions(-(1 - self.c) * spread - self.c * convergence)  # eq. 5
        return jnp.where(place < len(place) // 2, self.max_size, self.min_size).astype(jnp.int32)


def _spread(members: Population) -> Array:
    """The mean distance between members, eq. 1."""
    distances = pair_distances(members).ravel()
    return divide(distances.sum(where=distances < jnp.inf), count(distances < jnp.inf))


def _admit(niche: Niche, point: Population) -> Niche:
    slot = indices(len(niche.members)) == first(~niche.members.valid)
    return niche._replace(members=niche.members.replace(slot, point))


def _over(niche: Niche) -> Array:
    return count(niche.members.valid) > niche.quota


def _wanting(niche: Niche) -> Array:
    return (count(niche.members.valid) < niche.quota) & niche.archive.valid.any(axis=-1)


@partial(jax.vmap, in_axes=(0, None, None))
def _expel(niche: Niche, ideal: Array, radius: Array) -> Niche:
    """Table 2: move a member to the archive, from each sub-population that exceeds its quota."""
    members, archive, over = niche.members, niche.archive, _over(niche)
    victim = clearing_victim(members, tchebycheff(members.f, niche.weight, ideal), radius)
    point = members[victim]
    enters = over & ~dominates(archive.f, point.f, archive.violation, point.violation).any()
    outdone = dominates(point.f, archive.f, point.violation, archive.violation)
    archive = archive.keep(~(enters & outdone))
    oldest = argmin(jnp.where(archive.valid, niche.arrival, -1))
    slot = enters & (indices(len(archive)) == oldest)
    at = jnp.where(enters, oldest, len(archive))  # one row, where a mask would rewrite them all
    archive = jax.tree.map(lambda a, new: a.at[at].set(new, mode="drop"), archive, point)
    return niche._replace(
        members=members.keep(~(over & (indices(len(members)) == victim))),
        archive=archive,
        arrival=jnp.where(slot, niche.arrival.max() + 1, niche.arrival),
    )


@partial(jax.vmap, in_axes=(0, None, None))
def _recall(niche: Niche, ideal: Array, radius: Array) -> Niche:
    """Table 3: fill a free place with the archive's best entry far enough away, or its farthest."""
    members, archive = niche.members, niche.archive
    gap = nearest_member(members, archive.x)
    scores = tchebycheff(archive.f, niche.weight, ideal)
    entry = argmin(-jnp.minimum(gap, radius), archive.violation, scores, mask=archive.valid)
    moves = _wanting(niche)
    left = archive.keep(~(moves & (indices(len(archive)) == entry)))
    return _admit(niche._replace(archive=left), archive[entry].keep(moves))


def _resize(niches: Niche, ideal: Array, radius: Array) -> Niche:
    """Bring each sub-population to its quota. Few need that, and a CPU touches only those."""

    def unsettled(niches: Niche) -> Array:
        return _over(niches) | _wanting(niches)

    def step(niches: Niche) -> Niche:
        return _recall(_expel(niches, ideal, radius), ideal, radius)

    return settle_rows(unsettled, step, niches)
