"""The pure steps of one run. Budget, failures, signs and keys are dealt with here, once."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo import _originals
from jmmo.algorithms import Algorithm, Batch, Context, Population
from jmmo.engine.core import equality_repair, packing
from jmmo.engine.core.task import Structure, Task, structure
from jmmo.kernels import random
from jmmo.kernels.dominance import nondominated
from jmmo.kernels.forms import accelerated, across_runs
from jmmo.kernels.ordering import count, indices
from jmmo.kernels.pairwise import repeats
from jmmo.operators.survival import survive
from jmmo.problems import traces
from jmmo.problems.box import Box
from jmmo.problems.jax_function import Model

FINISHED = -1
_BLOCK = 8  # generations in one scan
_LOG_NUMBERS = 2**16  # that a run holds of its evaluations until the host collects them
_IDLE_LIMIT = 100_000  # generations beyond the budget, should an algorithm stop asking for points
_SHARED_TRACES = 16  # enough for the programs of the job at hand and of the next

Values = tuple[Array, Array, Array | None]  # objectives, summed violation, and any equalities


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
    guide: equality_repair.Guide | None = None  # to the equalities, if there are any


class Proposal(NamedTuple):
    """A batch that is out."""

    batch: Batch
    state: Any  # the algorithm's, meanwhile
    key: Array  # for a noisy evaluation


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

    return traces.out_shapes(begun, task, jax.ShapeDtypeStruct((2,), jnp.uint32))


def batch_sizes(task: Task, run: Run) -> list[int]:
    """The rows that each phase asks for."""
    asks = (functools.partial(ask, phase=i) for i in range(len(task.algorithm.phases())))
    return [len(traces.out_shapes(each, task, run)[0].x) for each in asks]


def scheduled(task: Task, run: Run) -> Run:
    """Note the next phase, if there is one and its batch fits the budget."""
    rows = jnp.array(batch_sizes(task, run), jnp.int32)
    phase = task.algorithm.phase(run.state, _context(task, run.n_evals, run.generation + 1))
    fits = (phase < len(rows)) & (run.n_evals + rows[phase] <= task.max_evals)
    fits &= run.generation < task.max_evals + _IDLE_LIMIT
    return run._replace(phase=jnp.where(fits, phase, FINISHED).astype(jnp.int32))


def _shared(fn: Callable[..., Any], *args: Any, **static: Hashable) -> Any:
    """`fn(*args)`, which all the programs of a job take from one trace."""
    jit = _jit(fn, tuple(static.items()), structure(args), _originals.patches())
    return jit(*jax.tree.leaves(args))


@functools.lru_cache(_SHARED_TRACES)
def _jit(fn: Callable[..., Any], static: Any, arguments: Structure, patches: Hashable) -> Any:
    return jax.jit(traces.of_leaves(functools.partial(fn, **dict(static)), arguments.nodes))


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
    bare = dataclasses.replace(task.under_way, model=None)
    return _shared(_ask, bare, run._replace(log=None, guide=None), phase=phase)


def _ask(task: Task, run: Run, phase: int) -> tuple[Batch, Any]:
    context = _context(task, run.n_evals, run.generation + 1)
    key = _keys(run.key, context.generation)[0]
    return task.algorithm.phases()[phase].ask(key, run.state, context)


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


def every_method(task: Task, key: Array) -> list[Any]:
    """What each method of the algorithm gives, so that one trace shows all that it reads."""
    algorithm, context = task.algorithm, _context(task, key[0], key[1])

    def evaluated(x: Array) -> Population:
        return Population(x, x[:, :1] * task.signs, x[:, 0])

    state = algorithm.init(key, evaluated(x := algorithm.sample(key, context)), context)
    found = [x, state, algorithm.phase(state, context), algorithm.select(key, state, context)]
    for phase in algorithm.phases():
        batch, meanwhile = phase.ask(key, state, context)
        found += [batch, phase.tell(key, meanwhile, evaluated(batch.x), context)]
    return jax.tree.leaves(found)


def batch_shapes(task: Task) -> list[Array]:
    """For each phase, an empty array with a row for each point that it asks for."""
    return [jnp.zeros((rows, 0)) for rows in batch_sizes(task, blank(task))]


def evaluate(model: Model | None, box: Box, points: Array, key: Array | None = None) -> Values:
    """The values of points, for a problem that JAX can trace."""
    return _shared(_evaluate, model, box, points, key)


def _evaluate(model: Model, box: Box, points: Array, key: Array | None) -> Values:
    parts = model.parts(box.decode(points), key)
    f = lax.optimization_barrier(parts["f"])  # or each of its readers may compute it anew
    return f, model.broken(parts, len(f)), parts.get("h")


EVALUATION = _evaluate.__name__  # which marks the problem's functions in a traced program


def start(task: Task, key: Array) -> Run:
    """A new run of a traceable problem."""
    x = first_points(task, key)
    return started(task, key, x, evaluate(task.model, task.box, *_first_request(task, key, x)))


def sample(task: Task, words: Array) -> tuple[Array, Array, tuple[Array, Array]]:
    """The key of a run, its first points, and the arguments for their evaluation."""
    x = first_points(task, key := numbered_key(None, words))
    return key, x, _first_request(task, key, x)


def _first_request(task: Task, key: Array, x: Array) -> tuple[Array, Array]:
    """The points whose values are not known. If all are, the last gives no more than the shapes."""
    return x[min(len(task.known), len(x) - 1) :], _keys(key, 0)[3]


def started(task: Task, key: Array, x: Array, values: Values) -> Run:
    """The run after that evaluation."""
    known = len(task.known)
    if known == len(x):
        values = jax.tree.map(lambda a: jnp.zeros((0, *a.shape[1:]), a.dtype), values)
    f, violation, h = values
    all_f = jnp.concatenate([task.known[:, :-1], f])
    all_violation = jnp.concatenate([task.known[:, -1], violation])
    run = begin(task, key, x, all_f, all_violation, indices(len(x)) >= known)
    if h is not None and len(task.box.lower) <= equality_repair.MOST_VARIABLES:
        guide = equality_repair.untaught(task.box, h.shape[1])
        run = run._replace(guide=equality_repair.learn(guide, task.box, *Batch.of(x[known:]), h))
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
    proposal = propose(task, run, phase)
    values = evaluate(task.model, task.box, proposal.batch.x, proposal.key)
    return accept(task, run, proposal, values, phase)


def propose(task: Task, run: Run, phase: int) -> Proposal:
    """The next points of a traceable problem, moved towards any equalities."""
    batch, state = ask(task, run, phase)
    if run.guide is not None and task.model is not None:
        batch = batch._replace(
            x=equality_repair.steer(run.guide, task.box, task.model.equality_tol, batch.x)
        )
    # Or the points may be computed twice, and those that are kept round unlike those evaluated.
    batch = batch._replace(x=lax.optimization_barrier(batch.x))
    return Proposal(batch, state, _keys(run.key, run.generation + 1)[3])


def accept(task: Task, run: Run, proposal: Proposal, values: Values, phase: int) -> Run:
    """The run after those points have their values."""
    (batch, state, _), (f, violation, h) = proposal, values
    if run.guide is not None:
        run = run._replace(guide=equality_repair.learn(run.guide, task.box, *batch, h))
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
    generation = functools.partial(_shared, _generation)  # by both loops

    def block(run: Run) -> Run:
        return lax.scan(lambda run, _: (generation(task, run, phase=0), None), run, length=_BLOCK)[
            0
        ]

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
            lambda new, old: jnp.where(due, new, old), generation(task, run, phase=phase), run
        )

    if len(rows) == 1 and type(task.algorithm).phase is Algorithm.phase:  # only the budget ends it
        run = lax.while_loop(lambda run: ~across_runs(near_an_end(run)), block, run)
    pack, unpack = packing.packing(run) if len(rows) > 1 else (lambda same: same,) * 2
    moves = [lambda packed, i=i: pack(masked(unpack(packed), i)) for i in range(len(rows))]
    return unpack(
        lax.while_loop(
            lambda packed: across_runs(_going(unpack(packed), until)),
            lambda packed: lax.switch(next_phase(unpack(packed)), moves, packed),
            pack(run),
        )
    )


_originals.record(__name__)
