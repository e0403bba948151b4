"""MP-MMEA: several guided sub-populations, for sparse solutions."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, number, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.kernels import random
from jmmo.kernels.ordering import argmin, count, first, indices, order, positions
from jmmo.kernels.pairwise import divide, others, repeats
from jmmo.kernels.sampling import permutation, uniform_points
from jmmo.operators.crowding import gaps
from jmmo.operators.mating import tournament_within
from jmmo.operators.population import Population
from jmmo.ops import nearest, nondominated, rank, squared_distances

_MEMORY = 0.9  # the share of a guide that outlasts a generation

Contests = tuple[Array, Array]  # pairs of variables, and which of the pairs meet


class Genes(NamedTuple):
    """Rows that stand for the points `real * bits`, clipped to the box."""

    real: Array
    bits: Array
    label: Array  # the sub-population; for an empty row, `max_subpopulations`


class State(NamedTuple):
    population: Population
    genes: Genes
    rank: Array
    crowding: Array
    guides: Array  # for each sub-population, how much it uses each variable
    groups: Array  # the number of sub-populations
    dividing: Array  # whether the last of them is new, and awaits its members
    brood: Genes  # of the batch that is out


@recipe
class MPMMEA(Genetic):
    """Bits switch variables to zero, and sub-populations are pushed to use different variables.

    Tian, Liu, Zhang, Ma, Tan and Jin, IEEE Trans. Evol. Comput. 25(3), 2021, as in PlatEMO. Now and
    then two sub-populations that use the same variables merge, or a new one starts. It is meant for
    problems whose best designs are mostly zeros; on others about half its children are wasted.
    Returns all sub-populations, dominated members included.

    Departures: the number of sub-populations is bounded, and a merged one is cut to size a
    generation later. All children of a generation are evaluated together, which changes nothing,
    as the sub-populations affect each other only in selection.

    Attributes:
        period: Merging and dividing are considered after this many populations of evaluations.
        merge_above: Two sub-populations merge if their leaders share more of their bits than this.
        max_subpopulations: None starts once there are this many, or if it would have one member.
    """

    name = "MP-MMEA"
    searches_orders = False
    keeps_local_sets = False
    scored_whole = True

    period: int = size(50)
    merge_above: float = number(0.5, 0, 1)
    max_subpopulations: int = size(16, low=2)

    def min_pop_size(self, n_obj: int) -> int:
        return 4

    def memory(self, n_var: int, n_obj: int) -> int:
        rows = self.pop_size + self.max_subpopulations
        return 20 * rows**2 + 48 * rows * (n_var + n_obj)

    def sample(self, key: Array, context: Context) -> Array:
        key_real, key_bits = random.split(key)

        def favour_unused(uses: Array, contests: Contests) -> tuple[Array, Array]:
            bits = _winners(contests, uses)
            return uses + bits, bits

        contests = _contests(key_bits, self.pop_size, context.n_var, least=1)
        bits = lax.scan(favour_unused, jnp.zeros(context.n_var, jnp.int32), contests)[1]
        return _decode(super().sample(key_real, context), bits, context)

    def init(self, key: Array, population: Population, context: Context) -> State:
        key_real, key_label = random.split(key)
        n, x, box = self.pop_size, population.x, (context.lower, context.upper)
        bits = x != jnp.clip(0, *box)
        real = jnp.where(bits, x, uniform_points(key_real, n, *box))
        genes = Genes(real, bits, permutation(key_label, n) % 2)
        guides = jnp.zeros((self.max_subpopulations, context.n_var), x.dtype)
        groups, turns = jnp.int32(2), indices(len(guides))
        kept = self._survivors(population, genes, groups, turns, jnp.array(False))
        return State(*kept, guides, groups, jnp.array(False), genes)

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        state = lax.cond(state.dividing, self._found, self._mate, key, state, context)
        real, bits, label = state.brood
        return Batch(_decode(real, bits, context), label < state.groups), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        own = self._membership(state.genes)
        ranks = rank(state.population.f, state.population.violation).astype(children.f.dtype)
        turns = order(divide(jnp.where(own, ranks, 0).sum(axis=-1), count(own), jnp.inf))
        genes = jax.tree.map(lambda *parts: jnp.concatenate(parts), state.genes, state.brood)
        merged = state.population.join(children)
        kept = self._survivors(merged, genes, state.groups, turns, ~state.dividing)
        due = ~state.dividing & (-(-context.n_evals // self.pop_size) % self.period == 0)
        state = State(*kept, state.guides, state.groups, jnp.array(False), state.brood)
        return lax.cond(due, self._regroup, lambda state: state, state)

    def _membership(self, genes: Genes) -> Array:
        """For each possible sub-population, which rows belong to it."""
        return genes.label == indices(self.max_subpopulations)[:, None]

    def _mate(self, key: Array, state: State, context: Context) -> State:
        """A child for each member, from two of its sub-population and under its guide."""
        key_pool, key_real, key_bits = random.split(key, 3)
        (real, bits, label), n = state.genes, self.pop_size
        own, guides = self._membership(state.genes), self._guides(state)
        spans = (jnp.tile(a.at[label].get(mode="clip"), 2) for a in (first(own), count(own)))
        p, q = tournament_within(key_pool, 2 * n, *spans, state.rank, -state.crowding).reshape(2, n)
        brood = Genes(
            self.vary(key_real, (real[p], real[q]), context),
            _vary_bits(key_bits, bits[p], bits[q], guides.at[label].get(mode="clip")),
            label,
        )
        return state._replace(guides=guides, brood=brood)

    def _found(self, key: Array, state: State, context: Context) -> State:
        """Random members for the new sub-population, favouring variables that no other uses."""
        key_real, key_bits = random.split(key)
        n, uses = self.pop_size, state.guides.sum(axis=0)
        brood = Genes(
            uniform_points(key_real, n, context.lower, context.upper),
            jax.vmap(_winners, (0, None))(_contests(key_bits, n, context.n_var, least=0), uses),
            jnp.where(indices(n) < n // state.groups, state.groups - 1, self.max_subpopulations),
        )
        return state._replace(brood=brood)

    def _guides(self, state: State) -> Array:
        """Move each guide towards the bits of its first front and of their nearest tenth."""
        bits, label = state.genes.bits.astype(state.guides.dtype), state.genes.label
        best = (state.rank == 0) & state.population.valid
        peers = best & best[:, None] & (label == label[:, None])
        hamming = jnp.where(peers, jnp.round(squared_distances(bits)), jnp.inf)
        most, k = math.ceil(len(bits) / 10), (count(peers) + 9) // 10
        votes = k.at[nearest(hamming, most)].add((indices(most) < k[:, None]).astype(k.dtype))
        votes = jnp.where(self._membership(state.genes), votes, 0).astype(bits.dtype)
        used = jnp.matmul(votes, bits, precision=lax.Precision.HIGHEST)
        used = divide(used, votes.sum(axis=-1, keepdims=True))
        started = state.guides.any(axis=-1, keepdims=True)
        return jnp.where(started, _MEMORY * state.guides + (1 - _MEMORY) * used, used)

    def _survivors(
        self, merged: Population, genes: Genes, groups: Array, turns: Array, repel: Array
    ) -> tuple[Population, Genes, Array, Array]:
        """NSGA-II's survival for each sub-population in turn; the rows come out grouped by label.

        If they `repel`, the bits shared with the earlier ones' leaders are a further objective.
        """
        f, violation, quota = merged.f, merged.violation, self.pop_size // groups

        def visit(turn: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            kept, all_ranks, all_room, taken = carry
            own, extended = genes.label == turns[turn], repel & (turn > 0)
            shared = count(genes.bits & taken & repel).astype(f.dtype)[:, None]
            scores = jnp.hstack([f, shared])
            own &= ~repeats(jnp.column_stack([scores, violation]), own & merged.valid)
            ranks = rank(scores, jnp.where(own, violation, jnp.inf), enough=quota)
            g = gaps(scores, ranks)
            room = jnp.where(g.first | g.last, jnp.inf, divide(g.width, g.span))
            room = room[:-1].sum(axis=0) + jnp.where(extended, room[-1], 0)
            stays = own & (positions(~own, ranks, -room) < quota)
            taken |= genes.bits[_leader(merged, stays)]
            return (
                kept | stays,
                jnp.where(own, ranks, all_ranks),
                jnp.where(own, room, all_room),
                taken,
            )

        nobody = jnp.zeros(len(f), bool)
        start = (
            nobody,
            jnp.zeros_like(genes.label),
            jnp.zeros_like(violation),
            genes.bits[0] & False,
        )
        kept, ranks, room, _ = lax.fori_loop(0, groups, visit, start)
        genes = genes._replace(label=jnp.where(kept, genes.label, self.max_subpopulations))
        rows = order(genes.label, size=self.pop_size)
        return jax.tree.map(lambda a: a[rows], (merged.keep(kept), genes, ranks, room))

    def _regroup(self, state: State) -> State:
        """Merge the two most alike if they are too alike; else divide if all are on the front."""
        population, own, most = state.population, self._membership(state.genes), len(state.guides)
        leaders = state.genes.bits[_leader(population, own)] & own.any(axis=-1, keepdims=True)
        shared = count(leaders[:, None] & leaders).astype(state.guides.dtype)
        alike = divide(shared, jnp.minimum(count(leaders)[:, None], count(leaders))) * others(most)
        a, b = jnp.divmod(argmin(-alike.ravel()), most)
        merge = alike[a, b] > self.merge_above

        front = nondominated(population.f, population.violation)
        thriving = count((own & front).any(axis=-1)) == state.groups
        dividing = ~merge & thriving & (state.groups < min(most, self.pop_size // 2))

        old = state.genes.label
        label = jnp.where(merge & (old < most), jnp.where(old == b, a, old - (old > b)), old)
        later = state.guides.at[indices(most) + (merge & (indices(most) >= b))]
        guides = later.get(mode="fill", fill_value=0)
        members = population, state.genes._replace(label=label), state.rank, state.crowding
        rows = order(label)
        population, genes, ranks, room = jax.tree.map(lambda a: a[rows], members)
        groups = state.groups + dividing - merge
        return State(population, genes, ranks, room, guides, groups, dividing, state.brood)


def _decode(real: Array, bits: Array, context: Context) -> Array:
    return jnp.clip(jnp.where(bits, real, 0), context.lower, context.upper)


def _leader(population: Population, members: Array) -> Array:
    """The member with the least sum of objectives; for each row of `members`, if it has rows."""
    return argmin(population.violation, population.f.sum(axis=-1), mask=members)


def _contests(key: Array, n: int, n_var: int, least: int) -> Contests:
    """For each of `n` members, a random number of contests between variables."""
    key_count, key_pairs = random.split(key)
    held = indices(n_var) < least + random.integers(key_count, n_var, (n, 1))
    return random.integers(key_pairs, n_var, (n, 2, n_var)), held


def _winners(contests: Contests, uses: Array) -> Array:
    """A member's bits: the less used variable of each contest."""
    (a, b), held = contests
    return jnp.zeros_like(held).at[jnp.where(uses[b] < uses[a], b, a)].max(held)


def _vary_bits(key: Array, p: Array, q: Array, guide: Array) -> Array:
    """Let the guide settle where the parents differ, then clear a bit or set one."""
    key_cross, key_kind, key_pick = random.split(key, 3)
    bits = jnp.where(p == q, p, random.bernoulli(key_cross, jax.nn.sigmoid(guide), p.shape))
    clears = random.bernoulli(key_kind, 0.5, (len(p), 1))
    candidates = bits == clears
    picks = argmin(random.bits(key_pick, (2, *p.shape)), mask=candidates)
    a, b = jnp.where(clears, guide, -guide)[indices(len(p)), picks]
    flipped = indices(p.shape[1]) == jnp.where(b < a, picks[1], picks[0])[:, None]
    return bits ^ (flipped & candidates)
