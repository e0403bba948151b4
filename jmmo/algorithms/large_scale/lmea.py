"""LMEA: evolution guided by a clustering of the variables."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms.base import Batch, Context, Phase, number, recipe, size
from jmmo.algorithms.genetic import Genetic, genetic
from jmmo.kernels import random
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import argmin, count, first, indices, order
from jmmo.kernels.pairwise import divide, extent
from jmmo.kernels.sampling import choice, proportional, uniform_points
from jmmo.operators.coverage import spread_out
from jmmo.operators.interaction import interaction_probes, interacts
from jmmo.operators.mating import precedes
from jmmo.operators.population import Population
from jmmo.ops import normalise, rank, squared_distances, tournament

_SWEEPS = 10  # over the convergence variables, between two turns of the diversity variables
_COLUMNS = 8  # of a group that breed at once
_LLOYD_STEPS = 30


class Analysis(NamedTuple):
    bases: Array  # the members whose variables are perturbed
    angles: Array  # (variables, bases)
    residuals: Array
    group: Array  # shared by convergence variables that interact; n_var for diversity variables
    pair: Array  # the two to test next; equal once none is left


class State(NamedTuple):
    population: Population
    rank: Array  # in the latest contest of parents and children
    analysis: Analysis
    step: Array  # within the outer iteration


@recipe
class LMEA(Genetic):
    """Tells convergence variables from diversity variables, and evolves each kind in turn.

    Zhang, Tian, Cheng and Jin, IEEE Trans. Evol. Comput. 22(1), 2018, as in PlatEMO. A variable is
    classed by the angle and straightness of the line that perturbing it draws in objective space.
    Convergence variables that interact form groups, which evolve one at a time by front and sum of
    objectives; diversity variables evolve by front and angle. The defaults are those of Ge, Chen
    and Zou (2024). Returns the population.

    A group of g variables mutates at the rate 1/2g; `mutation_rate` is for the diversity variables.
    The analysis counts against the budget, and may take about 9 n_var² evaluations.

    Departures: the run stops at the budget, where the program finishes its outer iteration of up
    to 10 n_var generations. All tests of a pair of variables run at once, rather than until the
    first hit. Front and sum are compared in turn, as merging them would lose digits in float32.
    Extreme points that do not all fit are kept by position, not at random.

    Attributes:
        bases: The number nSel of members around which each variable is perturbed.
        perturbations: The number nPer of perturbations around each.
        interaction_samples: The number nCor of tests of a pair, at three evaluations each.
        straightness: The mean residual of its lines that a convergence variable must stay below.
    """

    accepts_other_points = False
    keeps_local_sets = False
    _breeds_twins = True
    searches_orders = False

    bases: int = size(5)
    perturbations: int = size(5, low=2)
    interaction_samples: int = size(6)
    straightness: float = number(0.01)

    def min_evals(self, n_var: int, n_obj: int) -> int:
        tests = self.interaction_samples * n_var * (n_var - 1) // 2
        return 2 * self.pop_size + n_var * self.bases * self.perturbations + 3 * tests

    def memory(self, n_var: int, n_obj: int) -> int:
        rows = self.bases * (self.perturbations + n_obj) + 3 * self.interaction_samples
        return super().memory(n_var, n_obj) + 8 * rows * (n_var + n_obj) + n_var**2

    def init(self, key: Array, population: Population, context: Context) -> State:
        blank = jnp.zeros((context.n_var, self.bases), population.f.dtype)
        bases = choice(key, population.valid, (self.bases,))
        analysis = Analysis(bases, blank, blank, indices(context.n_var), jnp.zeros(2, jnp.int32))
        return State(population, rank(population.f, population.violation), analysis, jnp.int32(0))

    def phases(self) -> tuple[Phase, ...]:
        return (
            Phase(self._ask_lines, self._tell_lines),
            Phase(self._ask_interaction, self._tell_interaction),
            Phase(self._ask_convergence, self._tell_convergence),
            Phase(self._ask_diversity, self._tell_diversity),
        )

    def phase(self, state: State, context: Context) -> Array:
        later = jnp.where(state.step < _SWEEPS * _sweep_length(state), 2, 3)
        testing = state.analysis.pair[0] != state.analysis.pair[1]
        return jnp.where(context.generation <= context.n_var, 0, jnp.where(testing, 1, later))

    def _ask_lines(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Redraw one variable of each base several times."""
        x = jnp.repeat(state.population.x[state.analysis.bases], self.perturbations, axis=0)
        fresh = uniform_points(key, len(x), context.lower, context.upper)
        perturbed = indices(context.n_var) == context.generation - 1
        return Batch.of(jnp.where(perturbed, fresh, x)), state

    def _tell_lines(self, key: Array, state: State, new: Population, context: Context) -> State:
        (members, ranks, analysis, _), n_var = state, context.n_var
        span = extent(members.f, ranks == 0)[1]
        f = (new.f / jnp.where(span.all(), span, 1)).reshape(self.bases, self.perturbations, -1)
        angle, residual = jax.vmap(_fit_line)(f, new.valid.reshape(self.bases, -1))
        angles = analysis.angles.at[context.generation - 1].set(angle)
        residuals = analysis.residuals.at[context.generation - 1].set(residual)

        def classify() -> Array:
            straight = residuals.mean(axis=-1) < self.straightness
            return jnp.where(_convergent(key, angles, straight), indices(n_var), n_var)

        group = lax.cond(context.generation == n_var, classify, lambda: analysis.group)
        pair = _next_pair(group, jnp.int32(0), jnp.int32(0))
        return state._replace(analysis=Analysis(analysis.bases, angles, residuals, group, pair))

    def _ask_interaction(
        self, key: Array, state: State, context: Context
    ) -> tuple[Batch, tuple[State, Array]]:
        key_bases, key_probes = random.split(key)
        bases = random.integers(key_bases, self.pop_size, (self.interaction_samples,))
        x, box = state.population.x[bases], (context.lower, context.upper)
        x = interaction_probes(key_probes, x, state.analysis.pair, *box)
        return Batch.of(x), (state, bases)

    def _tell_interaction(
        self, key: Array, asked: tuple[State, Array], probes: Population, context: Context
    ) -> State:
        state, bases = asked
        group, (i, j) = state.analysis.group, state.analysis.pair
        joined = interacts(state.population[bases], probes) & (group == group[j])
        group = jnp.where(joined, group[i], group)
        analysis = state.analysis._replace(group=group, pair=_next_pair(group, i, j))
        return state._replace(analysis=analysis)

    def _ask_convergence(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Breed one group's variables into every member. A group of g has g such steps in a row."""
        key_pool, key_breed = random.split(key)
        (members, ranks, analysis, step), n = state, self.pop_size
        turn = step % _sweep_length(state)
        ranks = lax.cond(turn == 0, lambda: rank(members.f, members.violation), lambda: ranks)
        p, q = jnp.split(tournament(key_pool, 2 * n, ranks, members.f.sum(axis=-1)), 2)
        variables = order(analysis.group)
        label = analysis.group[variables[turn]]
        start, length = count(analysis.group < label), count(analysis.group == label)

        def breed(chunk: Array, x: Array) -> Array:
            at = chunk * _COLUMNS + indices(_COLUMNS)
            columns = variables[start + at % length]
            old = cpu_barrier(members.x[:, columns])
            new = genetic(
                random.fold_in(key_breed, chunk),
                old[p],
                old[q],
                context.lower[columns],
                context.upper[columns],
                crossover_rate=self.crossover_rate,
                crossover_eta=self.crossover_eta,
                mutation_rate=0.5 / length,
                mutation_eta=self.mutation_eta,
            )
            return x.at[:, jnp.where(at < length, columns, context.n_var)].set(new, mode="drop")

        return Batch.of(lax.fori_loop(0, -(-length // _COLUMNS), breed, members.x)), state

    def _tell_convergence(
        self, key: Array, state: State, children: Population, context: Context
    ) -> State:
        n, merged = self.pop_size, state.population.join(children)
        ranks = rank(merged.f, merged.violation)
        wins = precedes(indices(n) + n, indices(n), ranks, merged.f.sum(axis=-1))
        population = state.population.replace(cpu_barrier(wins), children)
        ranks = jnp.where(wins, ranks[n:], ranks[:n])
        return State(population, ranks, state.analysis, state.step + 1)

    def _ask_diversity(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_bases, key_pool, key_breed = random.split(key, 3)
        n, members = self.pop_size, state.population
        ranks = rank(members.f, members.violation)
        bases = tournament(key_bases, n, ranks, members.f.sum(axis=-1))
        pool = random.integers(key_pool, n, (n + n % 2,))
        bred = self._breed_pool(key_breed, members.x, pool, context)[:n]
        diverse = state.analysis.group == context.n_var
        return Batch.of(jnp.where(diverse, bred, members.x[bases])), state

    def _tell_diversity(
        self, key: Array, state: State, children: Population, context: Context
    ) -> State:
        """Whole fronts; of the last, the extremes and then those at the widest angle."""
        n, merged = self.pop_size, state.population.join(children)
        ranks = rank(merged.f, merged.violation, enough=n)
        last = jnp.where(ranks < 2 * n, ranks, 0).max()
        cut = ranks == last
        f = normalise(merged.f, cut)
        extremes = (argmin(-f.T, mask=cut) == indices(2 * n)[:, None]).any(axis=-1)
        chords = squared_distances(divide(f, jnp.linalg.norm(f, axis=-1, keepdims=True)))
        kept = (ranks < last) | spread_out(chords, cut, extremes, n - count(ranks < last))
        rows = order(~kept, size=n)
        step = (state.step + 1) % (_SWEEPS * _sweep_length(state) + context.n_obj)
        return State(merged[rows], ranks[rows], state.analysis, step)


def _sweep_length(state: State) -> Array:
    """The number of convergence variables."""
    return count(state.analysis.group < len(state.analysis.group))


def _fit_line(f: Array, mask: Array) -> tuple[Array, Array]:
    """The acute angle between the diagonal and the valid rows' best line, and its residual."""
    f = jnp.where(mask[:, None], f - f[first(mask)], 0)  # so that equal rows give exact zeros
    f = jnp.where(mask[:, None], f - f.sum(axis=0) / jnp.maximum(count(mask), 1), 0)
    unit = divide(f, jnp.abs(f).max())
    direction = jnp.linalg.eigh((unit[:, :, None] * unit[:, None]).sum(axis=0))[1][:, -1]
    residual = jnp.linalg.norm(f - (f * direction).sum(axis=-1, keepdims=True) * direction)
    return jnp.arccos(jnp.minimum(jnp.abs(direction.sum()) / len(direction) ** 0.5, 1)), residual


def _convergent(key: Array, angles: Array, straight: Array) -> Array:
    """The straight variables; if 2-means parts them, only the part with the smaller mean angle."""
    key_first, key_second = random.split(key)

    def gaps(centre: Array) -> Array:
        return ((angles - centre) ** 2).sum(axis=-1)

    def mean(rows: Array) -> Array:
        return jnp.where(rows, angles.T, 0).sum(axis=-1) / jnp.maximum(count(rows), 1)

    def settle(_: Array, side: Array) -> Array:
        return side.any() & (gaps(mean(side)) < gaps(mean(~side)))

    from_first = gaps(angles[random.integers(key_first, len(angles))])
    side = gaps(angles[proportional(key_second, from_first, 1)[0]]) < from_first
    side = lax.fori_loop(0, _LLOYD_STEPS, settle, side)
    a, b = straight & side, straight & ~side
    return jnp.where(a.any() & b.any(), jnp.where(mean(a).sum() < mean(b).sum(), a, b), straight)


def _next_pair(group: Array, i: Array, j: Array) -> Array:
    """The next (i, j) with j < i among convergence variables not yet joined, or else (0, 0)."""
    at, convergent = indices(len(group)), group < len(group)
    partners = convergent & convergent[i] & (at > j) & (at < i) & (group != group[i])
    later = convergent & (at > i) & (at > first(convergent))
    moved_on = jnp.where(later.any(), jnp.stack([first(later), first(convergent)]), 0)
    return jnp.where(partners.any(), jnp.stack([i, first(partners)]), moved_on)
