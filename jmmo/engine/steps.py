"""The pure steps of one run. Budget, failures, signs and keys are dealt with here, once."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.algorithms import Algorithm, Batch, Context, Population
from jmmo.engine import parcels, steering
from jmmo.engine.task import Task
from jmmo.kernels import random
from jmmo.kernels.dominance import nondominated
from jmmo.kernels.forms import accelerated, across_runs
from jmmo.kernels.ordering import count, indices
from jmmo.kernels.pairwise import repeats
from jmmo.operators.survival import survive
from jmmo.problems.box import Box
from jmmo.problems.traced import Model

FINISHED = -1
_BLOCK = 8  # generations in one scan
_LOG_NUMBERS = 2**16  # that a run holds of its evaluations until the host collects them
_IDLE_LIMIT = 100_000  # generations beyond the budget, should an algorithm stop asking for points


class Run(NamedTuple):
    """A run between two generations. All its random numbers follow from `key` and `generation`."""

    key: Array
    state: Any
    generation: Array
    n_evals: Array
    n_failed: Array
    phase: Array  # the algorithm's next phase, or FINISHED
    f_scale: Array
    log: Array | None = None  # evaluation i is in row i, round and round: design, values, violation
    guide: steering.Guide | None = None  # to the equalities, if there are any


class Final(NamedTuple):
    """The answer of a run, as fixed-shape arrays.

    Attributes:
        x: Designs, shape `(n, n_var)`.
        f: Their objectives, shape `(n, n_obj)`, with the signs that the problem gives them.
        valid: Which rows belong to the answer: each design once, no failed evaluation, only
            feasible ones or else the least violating, and no dominated ones unless the algorithm
            keeps local sets.
        violation: The summed constraint violation of each row.
        n_evals: Evaluations spent.
        n_failed: How many of them gave NaN or infinity.
        f_scale: The mean deviation of each objective over the first points.
    """

    x: Array
    f: Array
    valid: Array
    violation: Array
    n_evals: Array
    n_failed: Array
    f_scale: Array


def own_key(key: Array) -> Array:
    """Turn a JAX key of any kind into one for `kernels.random`."""
    return jax.random.bits(key, (2,), jnp.uint32)


def numbered_key(_: None, words: Array) -> Array:
    """The key of a run, given `Job.seed_words`."""
    seed = jax.random.wrap_key_data(words[:2], impl="threefry2x32")
    return own_key(jax.random.fold_in(seed, words[2]))


def _context(task: Task, n_evals: Any, generation: Any) -> Context:
    lower, upper = map(jnp.asarray, task.box.search_bounds())
    budget, spent, step = (jnp.asarray(n, jnp.int32) for n in (task.max_evals, n_evals, generation))
    return Context(lower, upper, budget, spent, step, task.n_obj, task.levels)


def _keys(key: Array, generation: Any) -> Array:
    """The keys of a generation: to ask, to tell, to select and to evaluate."""
    return random.split(random.fold_in(key, generation), 4)


def _population(
    task: Task, batch: Batch, f: Array, violation: Array, fresh: Array
) -> tuple[Population, Array]:
    """Mark the failures, and count the `fresh` ones. Their objectives become the batch's worst."""
    f = f * task.signs
    fine = batch.counts & jnp.isfinite(f).all(axis=-1) & jnp.isfinite(violation)
    worst = jnp.where(fine.any(), jnp.where(fine, f.T, -jnp.inf).max(axis=-1), 0)
    f, violation = jnp.where(fine[:, None], f, worst), jnp.where(fine, violation, jnp.inf)
    return Population(batch.x, f, violation), count(fresh & ~fine)


def blank(task: Task) -> Run:
    """The shapes and dtypes of a run, without a log."""

    def begun(task: Task, key: Array) -> Run:
        x = first_points(task, key)
        return begin(task, key, x, x[:, :1] * task.signs, x[:, 0])

    return jax.eval_shape(begun, task, jax.ShapeDtypeStruct((2,), jnp.uint32))


def batch_sizes(task: Task, run: Run) -> list[int]:
    """The rows that each phase asks for."""
    phases = range(len(task.algorithm.phases()))
    return [len(jax.eval_shape(functools.partial(ask, phase=i), task, run)[0].x) for i in phases]


def scheduled(task: Task, run: Run) -> Run:
    """Note the next phase, if there is one and its batch fits the budget."""
    rows = jnp.array(batch_sizes(task, run), jnp.int32)
    phase = task.algorithm.phase(run.state, _context(task, run.n_evals, run.generation + 1))
    fits = (phase < len(rows)) & (run.n_evals + rows[phase] <= task.max_evals)
    fits &= run.generation < task.max_evals + _IDLE_LIMIT
    return run._replace(phase=jnp.where(fits, phase, FINISHED).astype(jnp.int32))


@functools.cache
def _asker(phase: int) -> Any:
    """`ask` for one phase, jitted so that its shape and its use share one trace."""

    def ask(task: Task, run: Run) -> tuple[Batch, Any]:
        context = _context(task, run.n_evals, run.generation + 1)
        key = _keys(run.key, context.generation)[0]
        return task.algorithm.phases()[phase].ask(key, run.state, context)

    return jax.jit(ask)


def first_points(task: Task, key: Array) -> Array:
    """The user's designs, topped up from the algorithm's sample."""
    sample = task.algorithm.sample(_keys(key, 0)[0], _context(task, 0, 0))
    return jnp.concatenate([task.initial, sample[len(task.initial) :]])


def begin(
    task: Task, key: Array, x: Array, f: Array, violation: Array, fresh: Array | None = None
) -> Run:
    """The run that starts from the first points. Only `fresh` ones count; by default all."""
    fresh = jnp.ones(len(x), bool) if fresh is None else fresh
    population, n_failed = _population(task, Batch.of(x), f, violation, fresh)
    context = _context(task, count(fresh), 0)
    centre = population.f.T.mean(axis=-1, where=population.valid, keepdims=True)
    f_scale = jnp.nan_to_num(jnp.abs(population.f.T - centre).mean(-1, where=population.valid))
    wanted = len(jax.eval_shape(task.algorithm.sample, key, context))
    if len(x) > wanted:
        population = survive(population, wanted).population
    state = task.algorithm.init(_keys(key, 0)[1], population, context)
    zero = jnp.int32(0)
    return scheduled(task, Run(key, state, zero, context.n_evals, n_failed, zero, f_scale))


def ask(task: Task, run: Run, phase: int) -> tuple[Batch, Any]:
    """The next batch, and the algorithm's state while it is out."""
    return _asker(phase)(task.under_way, run._replace(log=None, guide=None))


def tell(
    task: Task,
    run: Run,
    asked: tuple[Batch, Any],
    f: Array,
    violation: Array,
    phase: int,
    fresh: Array | None = None,
) -> Run:
    """The run after the batch from `ask` has its values. Only `fresh` ones spend the budget."""
    batch, state = asked
    fresh = batch.counts if fresh is None else fresh
    children, n_failed = _population(task, batch, f, violation, fresh)
    context = _context(task, run.n_evals + count(fresh), run.generation + 1)
    key = _keys(run.key, context.generation)[1]
    state = task.algorithm.phases()[phase].tell(key, state, children, context)
    counters = context.generation, context.n_evals, run.n_failed + n_failed
    return scheduled(
        task, Run(run.key, state, *counters, run.phase, run.f_scale, run.log, run.guide)
    )


def finish(task: Task, run: Run) -> Final:
    """The answer so far."""
    context = _context(task, run.n_evals, run.generation)
    chosen = task.algorithm.select(_keys(run.key, run.generation)[2], run.state, context)
    x = task.box.decode(chosen.x)
    valid = chosen.least_violating
    if task.front_only:
        valid &= nondominated(chosen.f, chosen.violation)
    valid &= ~repeats(x, valid)
    tallies = run.n_evals, run.n_failed, run.f_scale
    return Final(x, chosen.f * task.signs, valid, chosen.violation, *tallies)


def evaluate(task: Task, points: Array, key: Array | None = None) -> tuple[Array, Array]:
    """Objectives and summed violation, for a problem that JAX can trace."""
    return _evaluate(task.model, task.box, points, key)[:2]


@jax.jit  # so that the start and the generations share one trace of the problem
def _evaluate(model: Model, box: Box, points: Array, key: Array | None) -> tuple[Any, ...]:
    """Those, and any equalities."""
    parts = model.parts(box.decode(points), key)
    f = lax.optimization_barrier(parts["f"])  # or each of its readers may compute it anew
    return f, model.broken(parts, len(f)), parts.get("h")


def start(task: Task, key: Array) -> Run:
    """A new run of a traceable problem."""
    x, known = first_points(task, key), len(task.known)
    probed = x[min(known, len(x) - 1) :]  # if all are known, it gives no more than the shapes
    values = _evaluate(task.model, task.box, probed, _keys(key, 0)[3])
    if known == len(x):
        values = jax.tree.map(lambda a: jnp.zeros((0, *a.shape[1:]), a.dtype), values)
    f, violation, h = values
    all_f = jnp.concatenate([task.known[:, :-1], f])
    all_violation = jnp.concatenate([task.known[:, -1], violation])
    run = begin(task, key, x, all_f, all_violation, indices(len(x)) >= known)
    if h is not None and len(task.box.lower) <= steering.MOST_VARIABLES:
        guide = steering.untaught(task.box, h.shape[1])
        run = run._replace(guide=steering.learn(guide, task.box, *Batch.of(x[known:]), h))
    if not task.logged:
        return run
    width, most = len(task.box.lower) + task.n_obj + 1, max(len(x), *batch_sizes(task, run))
    log = jnp.zeros((max(2 * most, _LOG_NUMBERS // width), width), x.dtype)
    return run._replace(log=_noted(task, log, 0, Batch.of(x[known:]), f, violation))


def _noted(task: Task, log: Array, n_evals: Any, batch: Batch, f: Array, violation: Array) -> Array:
    places = jnp.where(batch.counts, (n_evals + jnp.cumsum(batch.counts) - 1) % len(log), len(log))
    rows = jnp.column_stack([task.box.decode(batch.x), f, violation])
    return log.at[places].set(rows, mode="drop")


def advance(task: Task, run: Run, until: Array) -> Run:
    """Run generations until `until` evaluations are spent or the run is over.

    The budget is a traced value, batches may be of any cost, and where a run pauses never changes
    its numbers.
    """
    if accelerated():
        return _in_lockstep(task, run, until)
    moves = [
        functools.partial(_generation, task, phase=i) for i in range(len(batch_sizes(task, run)))
    ]
    return lax.while_loop(
        functools.partial(_going, until=until), lambda run: lax.switch(run.phase, moves, run), run
    )


def _generation(task: Task, run: Run, phase: int) -> Run:
    batch, state = ask(task, run, phase)
    if run.guide is not None and task.model is not None:
        batch = batch._replace(
            x=steering.steer(run.guide, task.box, task.model.equality_tol, batch.x)
        )
    # Or the points may be computed twice, and those that are kept round unlike those evaluated.
    batch = batch._replace(x=lax.optimization_barrier(batch.x))
    key = _keys(run.key, run.generation + 1)[3]
    f, violation, h = _evaluate(task.model, task.box, batch.x, key)
    if run.guide is not None:
        run = run._replace(guide=steering.learn(run.guide, task.box, *batch, h))
    if run.log is not None:
        run = run._replace(log=_noted(task, run.log, run.n_evals, batch, f, violation))
    return tell(task, run, (batch, state), f, violation, phase)


def _going(run: Run, until: Array) -> Array:
    return (run.phase != FINISHED) & (run.n_evals < until)


def _in_lockstep(task: Task, run: Run, until: Array) -> Run:
    """`advance` for runs under `vmap`, which take every loop and branch together.

    The host waits for the device at each decision. So generations go in blocks for as long as no
    run can end within one, and only the last few are tested and masked one at a time.
    """
    rows = batch_sizes(task, run)
    generation = jax.jit(_generation, static_argnames="phase")  # both loops share one trace

    def block(run: Run) -> Run:
        return lax.scan(lambda run, _: (generation(task, run, 0), None), run, length=_BLOCK)[0]

    def near_an_end(run: Run) -> Array:
        room = jnp.minimum(until + rows[0] - 1, task.max_evals) - run.n_evals
        idled = run.generation + _BLOCK >= task.max_evals + _IDLE_LIMIT
        return (run.phase == FINISHED) | (room < _BLOCK * rows[0]) | idled

    def next_phase(run: Run) -> Array:
        """That of the run furthest behind, so that runs in the same order of phases stay level."""
        lag = ~run.generation % (2**30 // len(rows))  # which leaves room for the phase below it
        bids = jnp.where(_going(run, until), lag * len(rows) + run.phase, -1)
        return across_runs(bids) % len(rows)

    def masked(run: Run, phase: int) -> Run:
        due = _going(run, until) & (run.phase == phase)
        return jax.tree.map(
            lambda new, old: jnp.where(due, new, old), generation(task, run, phase), run
        )

    if len(rows) == 1 and type(task.algorithm).phase is Algorithm.phase:  # only the budget ends it
        run = lax.while_loop(lambda run: ~across_runs(near_an_end(run)), block, run)
    pack, unpack = parcels.packing(run) if len(rows) > 1 else (lambda same: same,) * 2
    moves = [lambda packed, i=i: pack(masked(unpack(packed), i)) for i in range(len(rows))]
    return unpack(
        lax.while_loop(
            lambda packed: across_runs(_going(unpack(packed), until)),
            lambda packed: lax.switch(next_phase(unpack(packed)), moves, packed),
            pack(run),
        )
    )
