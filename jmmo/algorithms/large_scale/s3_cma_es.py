"""S3-CMA-ES: scalable small subpopulations with covariance matrix adaptation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmmo.algorithms.base import Algorithm, Batch, Context, Phase, number, recipe, size
from jmmo.algorithms.survival import first_front
from jmmo.kernels import random
from jmmo.kernels.components import group_sizes
from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import argmin, count, first, indices, order, positions
from jmmo.kernels.pairwise import divide, fold_columns
from jmmo.kernels.sampling import permutation, uniform_points
from jmmo.operators import cma
from jmmo.operators.coverage import spread_out
from jmmo.operators.population import Population
from jmmo.operators.weights import ideal_point
from jmmo.ops import nondominated, rank

_CONTROL_SAMPLES = 50
_FIRST_SIGMA, _LATER_SIGMA = 0.5, 0.1
_PATIENCE = 0.6  # the share of the budget after which the first spreading no longer waits


class Analysis(NamedTuple):
    fronts: Array  # how many each variable's sweep gave
    variables: Array  # the convergence variables, group by group, and then the diversity variables
    alone: Population  # the base point with each convergence variable moved, and then with none
    component: Array  # shared by convergence variables that interact
    starts: Array  # of each group in `variables`, padded with the end of the last


class Search(NamedTuple):
    """The subpopulations. Row s of the archive is the latest representative of number s."""

    gaussians: cma.Gaussian  # (subpopulations, variables, ...), meaningless at age 0
    contexts: Array  # (2, subpopulations, variables): a sweep reads one and writes the other
    first_mean: Array
    age: Array  # sweeps made
    running: Array
    settled: Array  # which will stop after this sweep
    job: Array  # the sweep's next pair of a running subpopulation and a group


class State(NamedTuple):
    analysis: Analysis
    search: Search
    archive: Population
    floor: Array  # the least value of each objective so far, if negative
    rounds: Array  # of spreading that are left
    restarted: Array


class Jobs(NamedTuple):
    """The steps of CMA-ES in one batch. Padding has indices out of range."""

    owner: Array
    columns: Array
    last: Array  # whether the group ends its owner's sweep


class Drawn(NamedTuple):
    """The state while a batch of samples is out, and what each job drew them from."""

    state: State
    jobs: Jobs
    gaussians: cma.Gaussian
    factors: Array
    parts: Array


@recipe
class S3CMAES(Algorithm):
    """Small subpopulations converge by CMA-ES on groups of variables, and are then spread.

    Chen, Cheng, Wen, Li and Weng, Information Sciences 509, 2020, as in the first author's program.
    An analysis finds n_obj - 1 diversity variables, and groups the others by interaction. Each
    subpopulation minimises the sum of squared objectives at fixed diversity variables. Once all
    have stopped, differential evolution spreads the archive, and each member starts a new
    subpopulation. As in the program, step sizes ignore the box, and a context takes each group's
    first sample, not its best. The defaults are those of Ge, Chen and Zou (2024). Returns the
    non-dominated members of the archive. The analysis takes about n_var²/2 evaluations.

    Departures: a component of more than `group_size` variables is split evenly, where the original
    has no bound. The threshold of interaction follows the working precision, so float32 misses
    weak links, and equal values never count as one. Sampling uses a Cholesky factor, and a step
    size grows at most e-fold at once. The program assumes LSMOP's box, order of variables and
    positive objectives; here any will do, a negative objective being measured from its least value
    so far. The contexts are not evaluated once more at the end. One variable always converges.

    Attributes:
        subpopulations: The number m of subpopulations at the start.
        samples: The number λ of samples in a step of CMA-ES.
        tolerance: The change Δ of its best value below which a subpopulation stops.
        rounds: The number RT of generations that spread the archive.
        scale: Their scale factor F.
        crossover_rate: Their chance CR that a diversity variable moves.
        group_size: The size of a group of separable variables, and the most in any group.
    """

    accepts_other_points = False
    name = "S3-CMA-ES"
    keeps_local_sets = False

    subpopulations: int = size(5)
    samples: int = size(20, low=2)
    tolerance: float = number(1e-6)
    rounds: int = size(400)
    scale: float = number(0.5)
    crossover_rate: float = number(0.2, 0, 1)
    group_size: int = size(35)

    def min_pop_size(self, n_obj: int) -> int:
        return max(2, self.subpopulations)

    def min_evals(self, n_var: int, n_obj: int) -> int:
        n = _n_convergent(n_var, n_obj)
        analysis = _CONTROL_SAMPLES * n_var + n * (n + 1) // 2 + 1
        return analysis + n + self.subpopulations * (1 + self.samples * -(-n // self.group_size))

    def memory(self, n_var: int, n_obj: int) -> int:
        width = min(self.group_size, n_var)
        rows = self.subpopulations * (self.samples + width) + _CONTROL_SAMPLES + n_var
        search = 3 * self.pop_size * n_var * (width + 6)
        return super().memory(n_var, n_obj) + search + 12 * rows * (n_var + n_obj + self.samples)

    def sample(self, key: Array, context: Context) -> Array:
        return uniform_points(key, self.subpopulations, context.lower, context.upper)

    def init(self, key: Array, population: Population, context: Context) -> State:
        n_var, n, zero = context.n_var, _n_convergent(context.n_var, context.n_obj), jnp.int32(0)
        alone = _objectives(population).resize(n + 1)
        analysis = Analysis(indices(n_var), indices(n_var), alone, indices(n), indices(n + 1))
        archive = population.resize(self.pop_size)
        blank = jnp.zeros_like(archive.x)
        covariance = jnp.zeros((*blank.shape, min(self.group_size, n)), blank.dtype)
        slots = indices(self.pop_size)
        search = Search(
            gaussians=cma.Gaussian(blank, blank, covariance, blank, blank),
            contexts=jnp.stack([archive.x] * 2),
            first_mean=uniform_points(key, 1, context.lower, context.upper)[0],
            age=jnp.zeros_like(slots),
            running=slots < self.subpopulations,
            settled=slots < 0,
            job=zero,
        )
        floor = jnp.minimum(ideal_point(population), 0)
        return State(analysis, search, archive, floor, zero, jnp.array(False))

    def phases(self) -> tuple[Phase, ...]:
        return (
            Phase(self._ask_control, self._tell_control),
            Phase(self._ask_interaction, self._tell_interaction),
            Phase(self._ask_sweep, self._tell_sweep),
            Phase(self._ask_spread, self._tell_spread),
        )

    def phase(self, state: State, context: Context) -> Array:
        ends = context.n_var + jnp.array([0, len(state.analysis.component)])
        return count(context.generation > ends) + (state.rounds > 0)

    def select(self, key: Array, state: State, context: Context) -> Population:
        return first_front(state.archive)

    def _ask_control(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Move one variable across its bounds."""
        swept = indices(context.n_var) == context.generation - 1
        shares = jnp.where(swept, jnp.linspace(0.05, 0.95, _CONTROL_SAMPLES)[:, None], 0.2)
        return Batch.of(_point(shares, context)), state

    def _tell_control(self, key: Array, state: State, sweep: Population, context: Context) -> State:
        """The variables with the fewest fronts are for diversity. A failed point is a front."""
        ranks = rank(sweep.f, jnp.where(sweep.valid, 0, sweep.violation))
        found = jnp.where(sweep.valid, ranks + 1, 0).max() + count(~sweep.valid)
        fronts = state.analysis.fronts.at[context.generation - 1].set(found)
        diverse = positions(fronts) < context.n_var - len(state.analysis.component)
        return state._replace(
            analysis=state.analysis._replace(fronts=fronts, variables=order(diverse))
        )

    def _ask_interaction(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Move each variable alone; in the later steps, variable i along with each later one."""
        n, i = len(state.analysis.component), context.generation - context.n_var - 2
        place, j = positions(_diverse(state.analysis)), indices(n + 1)
        moved = (place >= n) | (place == i) | (place == j[:, None])
        return Batch(_point(0.5 * moved, context), (i < 0) | ((i < j) & (j < n))), state

    def _tell_interaction(
        self, key: Array, state: State, new: Population, context: Context
    ) -> State:
        """A pair interacts if its effects add up less exactly than rounding explains."""
        (fronts, _, alone, component, _), diverse = state.analysis, _diverse(state.analysis)
        n, i = len(component), context.generation - context.n_var - 2
        alone = alone.replace(i < 0, _objectives(new))
        corners = jnp.stack(jnp.broadcast_arrays(alone.f[n], alone.f[i], alone.f, new.f))
        excess = jnp.abs((corners[1] - corners[0]) - (corners[3] - corners[2]))
        rounding = float(jnp.finfo(excess.dtype).eps) / 2 * n**0.5
        linked = (excess > rounding / (1 - rounding) * jnp.abs(corners).max(axis=0)).any(axis=-1)
        linked &= (i >= 0) & new.valid & alone.valid & alone.valid[i] & alone.valid[n]
        joined = ((component == component[:, None]) & (linked[:n] | (indices(n) == i))).any(axis=-1)
        component = jnp.where(joined, first(joined), component)

        by_group, starts = self._groups(component)
        variables = order(diverse)
        variables = variables.at[:n].set(variables[by_group])
        m, contexts = self.subpopulations, state.search.contexts
        inner = _point(0.05 + 0.9 * random.uniform(key, (m, context.n_var)), context)
        contexts = contexts.at[:, :m].set(jnp.where(diverse, inner, state.archive.x[:m]))
        return state._replace(
            analysis=Analysis(fronts, variables, alone, component, starts),
            search=state.search._replace(contexts=contexts),
        )

    def _groups(self, component: Array) -> tuple[Array, Array]:
        """An order of the variables that puts the lone ones last, and where each group starts."""
        n, sizes = len(component), group_sizes(component)
        label, pieces = jnp.where(sizes == 1, n, component), -(-sizes // self.group_size)
        length = jnp.where(sizes == 1, self.group_size, -(-sizes // pieces))
        place = positions(label)
        begins = (place - count(label < label[:, None])) % length == 0
        starts = jnp.append(jnp.where(begins, place, n), n)
        return order(label), starts[order(starts)]

    def _jobs(self, state: State) -> Jobs:
        (_, variables, _, component, starts), search = state.analysis, state.search
        n_groups = count(starts < len(component))
        turn, group = jnp.divmod(search.job + indices(self.subpopulations), n_groups)
        owner = count(jnp.cumsum(search.running) <= turn[:, None])
        at = starts[group, None] + indices(search.gaussians.covariance.shape[-1])
        columns = jnp.where(at < starts[group + 1, None], variables[at], len(variables))
        return cpu_barrier(Jobs(owner, columns, group == n_groups - 1))

    def _ask_sweep(self, key: Array, state: State, context: Context) -> tuple[Batch, Drawn]:
        """Sample several groups, each within its subpopulation's context."""
        search, jobs = state.search, self._jobs(state)

        def sample(
            key: Array, owner: Array, columns: Array
        ) -> tuple[Array, cma.Gaussian, Array, Array]:
            age = search.age[owner]
            x = search.contexts[age % 2, owner]
            mean = jnp.where(state.restarted, x, search.first_mean)[columns]
            fresh = cma.Gaussian.around(
                mean, jnp.where(state.restarted, _LATER_SIGMA, _FIRST_SIGMA)
            )
            gaussian = jax.tree.map(
                lambda new, old: jnp.where(age == 0, new, old[owner, columns]),
                fresh,
                search.gaussians,
            )
            gaussian = cpu_barrier(gaussian)
            parts, factor = cma.draw(key, gaussian, columns < context.n_var, self.samples)
            parts = jnp.clip(parts, context.lower[columns], context.upper[columns])
            x = jnp.tile(x, (self.samples, 1)).at[:, columns].set(parts, mode="drop")
            return x, gaussian, factor, parts

        keys = random.split(key, len(jobs.owner))
        x, gaussians, factors, parts = jax.vmap(sample)(keys, jobs.owner, jobs.columns)
        counts = jnp.repeat(jobs.owner < self.pop_size, self.samples)
        return Batch(x.reshape(-1, context.n_var), counts), Drawn(
            state, jobs, gaussians, factors, parts
        )

    def _tell_sweep(self, key: Array, asked: Drawn, new: Population, context: Context) -> State:
        state, (owner, columns, last), gaussians, factors, parts = asked
        search, floor = state.search, ideal_point(new, state.floor)
        job, age = indices(len(owner)), search.age[owner]

        def merit(points: Population) -> Array:
            return ((points.f - floor) ** 2).sum(axis=-1)

        keys = (a.reshape(len(job), -1) for a in (new.violation, merit(new)))
        best = jax.vmap(order)(*keys)[:, : self.samples // 2]
        elite, used = parts[job[:, None], best], columns < context.n_var
        gaussians = jax.vmap(cma.adapt)(gaussians, factors, used, elite, age + 1)
        gaussians = jax.tree.map(
            lambda old, new: old.at[owner[:, None], columns].set(new, mode="drop"),
            search.gaussians,
            cpu_barrier(gaussians),
        )
        at = 1 - age[:, None] % 2, owner[:, None], columns
        contexts = search.contexts.at[at].set(parts[:, 0], mode="drop")

        now, before = new[job * self.samples + best[:, 0]], state.archive[owner]
        change = jnp.abs(merit(now) - merit(before)) + jnp.abs(now.violation - before.violation)
        rows = jnp.where(last, owner, self.pop_size)
        settled = search.settled.at[rows].set((age > 0) & (change < self.tolerance), mode="drop")
        archive = jax.tree.map(lambda a, b: a.at[rows].set(b, mode="drop"), state.archive, now)

        n_groups = count(state.analysis.starts < len(state.analysis.component))
        over = search.job + len(job) >= count(search.running) * n_groups
        running = search.running & ~(over & settled)
        spread = over & (~running.any() | (~state.restarted & (context.progress > _PATIENCE)))
        search = search._replace(
            gaussians=gaussians,
            contexts=contexts,
            age=search.age + (over & search.running),
            running=running,
            settled=settled,
            job=jnp.where(over, 0, search.job + len(job)),
        )
        rounds = spread * jnp.int32(self.rounds)
        return State(state.analysis, search, archive, floor, rounds, state.restarted)

    def _ask_spread(self, key: Array, state: State, context: Context) -> tuple[Batch, State]:
        """Differential evolution of the archive's diversity variables."""
        key_a, key_b, key_cross = random.split(key, 3)
        n, x, live = self.pop_size, state.archive.x, _live(state.archive)
        columns = state.analysis.variables[len(state.analysis.component) :]
        own, place = x[:, columns], jnp.cumsum(live) - 1
        a, b = (permutation(k, n, live)[place] for k in (key_a, key_b))
        moves = random.bernoulli(key_cross, self.crossover_rate, own.shape)
        own += moves * self.scale * (own[a] - own[b])
        own = jnp.clip(own, context.lower[columns], context.upper[columns])
        return Batch(x.at[:, columns].set(own), live), state

    def _tell_spread(self, key: Array, state: State, new: Population, context: Context) -> State:
        """Update the archive, and ready a subpopulation for each member."""
        archive = _update(new.join(state.archive), self.pop_size)
        search = state.search._replace(
            contexts=jnp.stack([archive.x] * 2),
            age=jnp.zeros_like(state.search.age),
            running=_live(archive),
            settled=jnp.zeros_like(state.search.settled),
        )
        floor = ideal_point(new, state.floor)
        return State(state.analysis, search, archive, floor, state.rounds - 1, jnp.array(True))


def _n_convergent(n_var: int, n_obj: int) -> int:
    return max(n_var - n_obj + 1, 1)


def _diverse(analysis: Analysis) -> Array:
    return positions(analysis.fronts) < len(analysis.fronts) - len(analysis.component)


def _point(shares: Array, context: Context) -> Array:
    return jnp.minimum(context.lower + shares * (context.upper - context.lower), context.upper)


def _objectives(points: Population) -> Population:
    """The points without their variables."""
    return Population(points.x[:, :0], points.f, points.violation)


def _live(archive: Population) -> Array:
    """The members; a failed point stands in while there is none."""
    return archive.valid | (~archive.valid.any() & (indices(len(archive)) == 0))


def _update(merged: Population, n: int) -> Population:
    """At most `n` non-dominated points: those nearest the axes, then the farthest in L½."""
    f, front = merged.f, nondominated(merged.f, merged.violation)
    cosines = divide(f, jnp.linalg.norm(f, axis=-1, keepdims=True)).T
    extremes = (argmin(-cosines, mask=front) == indices(len(f))[:, None]).any(axis=-1)
    roots = fold_columns(lambda t, p, q: t + jnp.sqrt(jnp.abs(p - q)), jnp.zeros((), f.dtype), f, f)
    kept = spread_out(roots, front, extremes, n)
    return merged.keep(kept)[order(~kept, size=n)]
