"""TriMOEA-TA&R: two archives and recombination."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Batch, Context, Phase, number, recipe, size
from jmmo.algorithms.genetic import Genetic
from jmmo.kernels import random
from jmmo.kernels.clearing import layers
from jmmo.kernels.ordering import count, first, indices, order, positions
from jmmo.kernels.pairwise import chebyshev_distances, divide
from jmmo.kernels.sampling import permutation, uniform_points
from jmmo.operators.interaction import interaction_probes, interacts
from jmmo.operators.population import Population
from jmmo.operators.weights import ideal_point, nearest_ray
from jmmo.ops import rank, tournament, weight_vectors


class Analysis(NamedTuple):
    independent: Array  # the variables that so far seem to affect only convergence
    group: Array  # variables that interact share a label
    pair: Array  # the two to test next; equal once none is left


class Archive(NamedTuple):
    members: Population
    rank: Array


class State(NamedTuple):
    analysis: Analysis
    convergent: Archive  # the peaks first
    diverse: Archive
    ideal: Array
    peaks: Array  # how many are to be recombined
    combined: Population  # (peaks, members, ...)
    done: Array  # how many peaks are recombined


@recipe
class TriMOEATAR(Genetic):
    """Finds the variables that only affect convergence, and searches their optima apart.

    Liu, Yen and Gong, IEEE Trans. Evol. Comput. 23(4), 2019, as in the authors' program. One
    archive keeps the distinct optima, or peaks, of those variables, and another a diverse front.
    Returns every peak combined with every member of the second, which can be `max_peaks` times
    `pop_size` points. Without such variables, or before the recombination, it returns the second.

    Departures: the analysis and the recombination count against the budget, as in the program they
    do not. Breeding stops in time for the recombination, which gets at most half the budget. The
    analysis tests around members of the first population instead of a sample of its own, and
    skips pairs whose outcome cannot matter. The first parents are chosen by front alone. If the
    recombined points all fail or violate more, the second archive is returned.

    Attributes:
        convergent_share: The share p_con of parents that come from the archive of peaks.
        niche: The niche radius σ, as a share of each variable's bounds.
        peak_tolerance: By how much a peak's mean objective may trail the best.
        max_peaks: The most peaks to recombine, the best first; the original has no bound.
        references: How many reference vectors to ask for.
        control_samples: The evaluations that classify one variable.
        interaction_samples: The tests of a pair of variables, at three evaluations each.
    """

    accepts_other_points = False
    name = "TriMOEA-TA&R"
    keeps_local_sets = False
    scored_whole = True
    _breeds_twins = True
    searches_orders = False

    convergent_share: float = number(0.5, 0, 1)
    niche: float = number(0.1)
    peak_tolerance: float = number(0.01)
    max_peaks: int = size(16)
    references: int = size(100)
    control_samples: int = size(20, low=2)
    interaction_samples: int = size(6)

    def min_evals(self, n_var: int, n_obj: int) -> int:
        tests = self.interaction_samples * n_var * (n_var - 1) // 2
        return 2 * self.pop_size + n_var * self.control_samples + 3 * tests

    def memory(self, n_var: int, n_obj: int) -> int:
        rows = self.max_peaks * self.pop_size + self.control_samples + 3 * self.interaction_samples
        angles = 4 * self.pop_size * (self.references + n_obj)
        analysis = 4 * self.control_samples**2
        return super().memory(n_var, n_obj) + 6 * rows * (n_var + n_obj) + angles + analysis

    def init(self, key: Array, population: Population, context: Context) -> State:
        n_var, zero = context.n_var, jnp.int32(0)
        analysis = Analysis(jnp.zeros(n_var, bool), indices(n_var), jnp.zeros(2, jnp.int32))
        archive = Archive(population, rank(population.f, population.violation))
        blank = population.keep(jnp.array(False))[jnp.zeros((self.max_peaks, len(population)), int)]
        return State(analysis, archive, archive, ideal_point(population), zero, blank, zero)

    def phases(self) -> tuple[Phase, ...]:
        return (
            Phase(self._ask_control, self._tell_control),
            Phase(self._ask_interaction, self._tell_interaction),
            Phase(self.ask, self.tell),
            Phase(self._ask_combined, self._tell_combined),
        )

    def phase(self, state: State, context: Context) -> Array:
        room = (context.max_evals - context.n_evals) // self.pop_size
        later = jnp.where((room > state.peaks) | (state.peaks == 0), 2, 3)
        testing = state.analysis.pair[0] != state.analysis.pair[1]
        return jnp.where(context.generation <= context.n_var, 0, jnp.where(testing, 1, later))

    def ask(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        key_convergent, key_diverse, key_shuffle, key_breed = random.split(key, 4)
        n, x = self.pop_size, state.convergent.members.join(state.diverse.members).x
        pool = jnp.where(
            permutation(key_shuffle, n) + 1 <= self.convergent_share * n,
            tournament(key_convergent, n, state.convergent.rank),
            tournament(key_diverse, n, state.diverse.rank) + n,
        )
        return Batch.of(self._breed_pool(key_breed, x, pool, context)), state

    def tell(self, key: Array, state: State, children: Population, context: Context) -> State:
        independent, ideal = state.analysis.independent, ideal_point(children, state.ideal)
        scale = divide(jnp.ones_like(context.lower), context.upper - context.lower)
        convergent = self._convergent(children.join(state.convergent.members), scale * independent)
        diverse = self._diverse(children.join(state.diverse.members), scale * ~independent, ideal)

        score, violation = convergent.members.f.mean(axis=-1), convergent.members.violation
        peaks = (convergent.rank == 0) & (violation == violation[0]) & independent.any()
        peaks &= score - score[0] <= self.peak_tolerance
        most = jnp.clip(context.max_evals // (2 * self.pop_size), 1, self.max_peaks)
        peaks = jnp.minimum(count(peaks), most)
        return state._replace(convergent=convergent, diverse=diverse, ideal=ideal, peaks=peaks)

    def select(self, key: Array, state: State, context: Context) -> Population:
        combined, diverse = state.combined.flatten(), state.diverse.members
        return combined.join(diverse.keep(diverse.violation < combined.violation.min()))

    def _convergent(self, merged: Population, scale: Array) -> Archive:
        """The best by mean objective, in layers whose members lie in different niches."""
        n, merged = self.pop_size, merged[order(merged.violation, merged.f.mean(axis=-1))]
        close = chebyshev_distances(merged.x * scale) < self.niche
        layer = layers(close, merged.valid, jnp.where(scale.any(), n, 0), depth=n)
        layer = jnp.where(scale.any(), layer, indices(len(merged)))  # one niche: a layer each
        best = order(layer, size=n)
        return Archive(merged[best], layer[best])

    def _diverse(self, merged: Population, scale: Array, ideal: Array) -> Archive:
        """Whole fronts; then the reference vectors take turns, members with a niche first."""
        n, weights = self.pop_size, weight_vectors(self.references, len(ideal))
        ray, angle = nearest_ray(merged.f - ideal, jnp.asarray(weights, ideal.dtype))
        by_angle = order(angle)
        merged, ray = merged[by_angle], ray[by_angle]
        ranks = rank(merged.f, merged.violation, enough=n)
        cut = ranks == jnp.where(ranks < len(ranks), ranks, 0).max()

        together = cut & (ray == ray[:, None])
        close = together & (chebyshev_distances(merged.x * scale) < self.niche)
        hidden = layers(close, cut, len(cut), depth=1) > 0
        place = positions(hidden)
        turn = count(together & (place < place[:, None]))
        best = order(ranks, hidden, turn, size=n)
        return Archive(merged[best], ranks[best])

    def _ask_control(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Sweep one variable of a random point across its bounds."""
        key_point, key_sweep = random.split(key)
        n, lower, upper = self.control_samples, context.lower, context.upper
        shares = (indices(n) + random.uniform(key_sweep, (n,)))[:, None] / n
        sweep = jnp.minimum(lower + shares * (upper - lower), upper)
        swept = indices(context.n_var) == context.generation - 1
        return Batch.of(jnp.where(swept, sweep, uniform_points(key_point, 1, lower, upper))), state

    def _tell_control(self, key: Array, state: State, sweep: Population, context: Context) -> State:
        """A variable that never trades one objective for another only affects convergence."""
        better = (sweep.f[:, None] < sweep.f).any(axis=-1) & sweep.valid & sweep.valid[:, None]
        ordered = ~(better & better.T).any() & (count(sweep.valid) > 1)
        independent = state.analysis.independent.at[context.generation - 1].set(ordered)
        pair = _next_pair(independent, jnp.int32(0), jnp.int32(0))
        return state._replace(analysis=Analysis(independent, state.analysis.group, pair))

    def _ask_interaction(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Redraw one variable of a pair, then the other, then both."""
        x, box = self._bases(state, context).x, (context.lower, context.upper)
        return Batch.of(interaction_probes(key, x, state.analysis.pair, *box)), state

    def _tell_interaction(
        self, key: Array, state: State, probes: Population, context: Context
    ) -> State:
        """A pair interacts if one variable reverses the other's effect on an objective."""
        independent, group, (i, j) = state.analysis
        hit = interacts(self._bases(state, context), probes)
        joined = hit & ((group == group[i]) | (group == group[j]))
        independent = jnp.where(joined, independent[i] & independent[j], independent)
        group = jnp.where(joined, group[i], group)
        return state._replace(analysis=Analysis(independent, group, _next_pair(independent, i, j)))

    def _bases(self, state: State, context: Context) -> Population:
        """The members of the first population around which this step tests."""
        n = self.interaction_samples
        return state.diverse.members[(n * context.generation + indices(n)) % self.pop_size]

    def _ask_combined(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        peak = state.convergent.members.x[state.done]
        return Batch.of(jnp.where(state.analysis.independent, peak, state.diverse.members.x)), state

    def _tell_combined(self, key: Array, state: State, new: Population, context: Context) -> State:
        combined = jax.tree.map(lambda a, b: a.at[state.done].set(b), state.combined, new)
        return state._replace(combined=combined, done=state.done + 1)


def _next_pair(independent: Array, i: Array, j: Array) -> Array:
    """The first pair after (i, j) with a variable that is still independent, or else (0, 0)."""
    rows, after = jnp.stack([i, i + 1]), jnp.stack([j, i + 1])
    due = (indices(len(independent)) > after[:, None]) & (independent[rows, None] | independent)
    row = first(due.any(axis=-1))
    return jnp.where(due.any(), jnp.stack([rows[row], first(due[row])]), 0)
