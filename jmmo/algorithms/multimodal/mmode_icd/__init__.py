"""MMODE_ICD: differential evolution with an improved crowding distance.

A generation is the loop of the paper's Algorithm 1. Its survival, in `selection`, is this:

    share = R + (1 - R) (g - 1) / G
    for each front in turn, until pop_size are selected:
        members = the front, and all that is selected so far
        in_f = each member's gaps between its neighbours along the objectives
        in_x = its weighted distances to the nearest members, over the largest such sum
        crowding = max(in_x, in_f / the front's number) if either is above its mean, else min
        select that share of the front with the largest crowding
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, Parents, number, recipe, size, switch
from jmmo.algorithms.multimodal.mmode_icd.selection import Request, select_shares
from jmmo.algorithms.survival import Survivors, ranked
from jmmo.kernels import random
from jmmo.kernels.ordering import count, order, positions
from jmmo.kernels.pairwise import others, repeats
from jmmo.operators.crowding import crowding_in_both
from jmmo.operators.mating import promote, rows_of
from jmmo.operators.population import Population
from jmmo.ops import binomial_crossover, distinct, nearest, squared_distances


class Variant(NamedTuple):
    """What sets the published versions apart."""

    released_code: bool  # its mating rule, and its four nearest neighbours
    weights: str  # of the distances that measure crowding in decision space
    neighbours: int
    crossover_rates: tuple[float, float]  # in the first generation, and later
    archive: int  # a version with an archive also drops duplicates


VARIANTS = {
    "paper": Variant(False, "falling", 12, (0.5, 0.5), 0),
    "code": Variant(True, "rising", 20, (0.1, 1.0), 200),
    "tables": Variant(True, "rising", 20, (0.1, 0.1), 200),
    "radius": Variant(False, "radius", 12, (0.5, 0.5), 200),
}


class State(NamedTuple):
    population: Population
    in_x: Array  # each member's crowding in decision space when it was selected
    in_f: Array  # and in objective space
    archive: Population


@recipe
class MMODEICD(Algorithm):
    """Takes only a share of each front, measuring crowding against all that is already selected.

    Yue, Suganthan, Liang, Qu, Yu, Zhu and Yan, Swarm Evol. Comput. 62, 2021. Returns the
    population, dominated members included.

    The released code overwrites its crossover rate with the cover rate against the reference set,
    which no optimiser can know; form "code" uses 1 from the second generation instead. Unlike that
    code, a population left short is filled with rejected members, and orderings by position read
    only the first two variables.

    Attributes:
        form: "paper" follows the text and "code" the released program. "tables" is that program
            with the crossover rate held at 0.1, which fits the paper's tables best. "radius" is a
            reproduction report's variant, which measures crowding within a niche radius; the
            report gives no formula, so its weighted mean distance is a reconstruction.
        neighbours: The size of a member's mating pool; by default the form's, 12 or 20.
        scale: The scale factor F.
        crossover_rate: The chance CR that a variable comes from the mutant; by default the form's.
        share: The share of each front that is taken at first. It grows to 1 over the run.
    """

    name = "MMODE_ICD"
    keeps_local_sets = False
    scored_whole = True

    form: str = switch(*VARIANTS)
    neighbours: int | None = size(None, low=5)
    scale: float = number(0.5)
    crossover_rate: float | None = number(None, 0, 1)
    share: float = number(0.5, 0, 1)

    @property
    def _pool_size(self) -> int:
        return self.neighbours or VARIANTS[self.form].neighbours

    def min_pop_size(self, n_obj: int) -> int:
        return self._pool_size + 1

    def memory(self, n_var: int, n_obj: int) -> int:
        rows = 2 * self.pop_size + VARIANTS[self.form].archive
        return 5 * rows**2 + 16 * rows * (n_var + n_obj)

    def init(self, key: Array, population: Population, context: Context) -> State:
        zeros = jnp.zeros_like(population.violation)
        archive = population.keep(zeros > 0).resize(VARIANTS[self.form].archive)
        return State(population, zeros, zeros, archive)

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_parents, key_cross = random.split(key)
        variant, x = VARIANTS[self.form], state.population.x
        copies = repeats(x, state.population.valid) if variant.archive else jnp.zeros(len(x), bool)
        state = state._replace(population=state.population.keep(~copies))

        choose = self._parents_as_coded if variant.released_code else self._parents_as_printed
        children = self.vary(
            key_cross, (x, *rows_of(x, choose(key_parents, state, context))), context
        )
        return Batch(jnp.clip(children, context.lower, context.upper), ~copies), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        kept = self.survive(key, state.population.join(children, state.archive), context)
        if isinstance(kept, State):
            return kept
        population, ranks, _ = ranked(kept)  # a subclass's choice, which leaves no archive
        in_x, in_f = crowding_in_both(population.x, population.f, jnp.minimum(ranks, len(ranks)))
        return self.init(key, population, context)._replace(in_x=in_x, in_f=in_f)

    def vary(self, key: Array, parents: Parents, context: Context) -> Array:
        """DE/rand/2 with binomial crossover."""
        x, base, a, b, c, d = parents
        usual = jnp.where(context.generation == 1, *VARIANTS[self.form].crossover_rates)
        rate = usual if self.crossover_rate is None else self.crossover_rate
        mutant = base + self.scale * ((a - b) + (c - d))
        return binomial_crossover(key, x, mutant, rate=rate, always_one=False)

    def survive(self, key: Array, merged: Population, context: Context) -> Survivors | State:
        """A share of each front, with their crowding and the archive of the rejected."""
        merged, ranks, selected, crowding = select_shares(merged, self._terms(context))
        tier = jnp.where(selected, ranks, ranks + len(merged))
        best = order(-crowding.combined, group=tier, size=self.pop_size)

        archive = merged[:0]
        if room := VARIANTS[self.form].archive:
            rejected = (~selected & (ranks < len(merged))).at[best].set(False)
            queue = order(jnp.where(rejected, ranks, len(merged)), *merged.x.T[:2])
            archive = merged.keep(rejected)[queue[:room]]
        return State(merged[best], crowding.in_x[best], crowding.in_f[best], archive)

    def _terms(self, context: Context) -> Request:
        """The share of a front that is taken grows evenly with the generations."""
        variant, (done, planned) = VARIANTS[self.form], self._schedule(context)
        share = self.share * planned + (1 - self.share) * done  # over `planned`, to round exactly

        def taken(front_size: Array) -> Array:
            return jnp.floor(front_size * share / planned).astype(jnp.int32)

        k = 4 if variant.released_code else max(1, (self.pop_size + 25) // 50)
        return Request(self.pop_size, taken, k, variant.weights)

    def _schedule(self, context: Context) -> tuple[Array, Array]:
        """Generations done, and their planned number."""
        planned = context.max_evals // self.pop_size
        dtype = context.lower.dtype
        return jnp.minimum(context.generation - 1, planned).astype(dtype), planned.astype(dtype)

    def _parents_as_printed(self, key: Array, state: State, context: Context) -> Array:
        """From everyone at first, then more and more from neighbours in either space."""
        population, n = state.population, self.pop_size
        key_case, key_draw = random.split(key)
        done, planned = self._schedule(context)
        u = random.uniform(key_case, (n, 1)) * planned
        local, in_x = u < done, u < done / 2

        distances = jnp.where(
            in_x, squared_distances(population.x), squared_distances(population.f)
        )
        pool = nearest(jnp.where(others(n) & population.valid, distances, jnp.inf), self._pool_size)
        everyone = jnp.maximum(count(population.valid), 5)
        draws = distinct(key_draw, jnp.where(local[:, 0], self._pool_size, everyone), (n, 5))
        near = jnp.take_along_axis(pool, draws, axis=1, mode="clip")
        near = promote(near, jnp.where(in_x, state.in_x[near], state.in_f[near]))
        return jnp.where(local, near, order(~population.valid)[draws])

    def _parents_as_coded(self, key: Array, state: State, context: Context) -> Array:
        """Five neighbours in objective space, listed in one of three ways; the last is the base."""
        x, f, n = state.population.x, state.population.f, self.pop_size
        key_case, key_draw = random.split(key)
        distances = squared_distances(f)
        usable = (distances > 0) & state.population.valid
        pool = nearest(jnp.where(usable, distances, jnp.inf), self._pool_size)
        drawn = jnp.take_along_axis(pool, distinct(key_draw, self._pool_size, (n, 5)), axis=1)
        in_pool = jnp.take_along_axis(squared_distances(x), pool, axis=1)
        closest = jnp.take_along_axis(pool, nearest(in_pool, 5), axis=1)

        u = random.uniform(key_case, (n, 1))
        listed = jnp.where(u < 0.66, closest, promote(drawn, state.in_x[drawn]))
        place = positions(*x.T[:2])
        tail = jax.vmap(lambda rows: rows[order(place[rows])])(listed[:, 1:])
        listed = jnp.where(context.generation > 1, listed.at[:, 1:].set(tail), listed)
        return jnp.roll(jnp.where(u < 0.33, drawn, listed), 1, axis=1)
