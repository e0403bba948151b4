"""The pure steps of one run. Budget, failures, signs and keys are dealt with here, once.

    state = start(task, key)                     # sample, evaluate, init
    while state.phase != FINISHED:
        state = generation(task, state, phase)   # propose, evaluate, accept
    answer = finish(task, state)

Where the problem is evaluated outside JAX, the host calls `begin`, `ask` and `tell` instead.
"""

import collections
import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo._jit import jit_is_off, out_shapes, shared
from jmmo.algorithms import Batch, Context, Population, shapes
from jmmo.algorithms.base import MARGINS, Margins
from jmmo.engine.core import equality_repair, failures, gradients, repairing
from jmmo.engine.core.measuring import Measured
from jmmo.engine.core.task import (
    FINISHED,
    Final,
    GradientFinal,
    LoopState,
    NoisyFinal,
    Proposal,
    Task,
    Untraced,
    Values,
)
from jmmo.kernels import random
from jmmo.kernels.forms import either
from jmmo.kernels.ordering import count, indices
from jmmo.kernels.pairwise import repeats
from jmmo.kernels.ranking import nondominated
from jmmo.operators.population import evaluated
from jmmo.ops import survive
from jmmo.problems import outputs
from jmmo.problems.box import Box
from jmmo.problems.jax_function import JaxFunctions

IDLE_LIMIT = 100_000  # generations beyond the budget, should an algorithm stop asking for points
_LOG_NUMBERS = 2**16  # that a run holds of its evaluations until the host collects them
_ASK, _TELL, _SELECT, _EVALUATE = range(4)  # the keys of a generation


def raw_key(key: Array) -> Array:
    """Turn a JAX key of any kind into the two words that `kernels.random` takes."""
    return jax.random.bits(key, (2,), jnp.uint32)


def run_key(_: None, words: Array) -> Array:
    """The key of a run, given the two words of its seed and its number."""
    seed = jax.random.wrap_key_data(words[:2], impl="threefry2x32")
    return raw_key(jax.random.fold_in(seed, words[2]))


def _key(key: Array, generation: Any, use: int) -> Array:
    return random.split(random.fold_in(key, generation), 4)[use]


@contextlib.contextmanager
def _calls_algorithm() -> Iterator[None]:
    """Lets `jax.random` take the raw keys that an algorithm gets, whatever its default kind is."""
    with jax.default_prng_impl("threefry2x32"), shapes.explaining_tracers():
        yield


def _context(task: Task, n_evals: Any, generation: Any) -> Context:
    lower, upper = map(jnp.asarray, task.box.search_bounds())
    budget = jnp.maximum(task.search_evals, n_evals) if task.noisy else task.max_evals
    budget, spent, step = (jnp.asarray(n, jnp.int32) for n in (budget, n_evals, generation))
    kinds = task.levels, task.space, task.noisy, task.jacobian, task.out
    return Context(lower, upper, budget, spent, step, task.n_obj, *kinds)


def start(task: Task, key: Array) -> LoopState:
    """A new run of a traceable problem."""
    x = first_points(task, key)
    values = evaluator(task)(task.functions, task.box, *first_request(task, key, x))
    return started(task, key, x, values)


@_calls_algorithm()
def first_points(task: Task, key: Array) -> Array:
    """The user's designs, topped up from the algorithm's sample."""
    algorithm, context = task.algorithm, _context(task, 0, 0)
    sample = shapes.sample(algorithm, algorithm.sample(_key(key, 0, _ASK), context), context)
    sample = repairing.moved(task.functions, task.box, task.space.settled(sample))
    return jnp.concatenate([task.initial, sample[len(task.initial) :]])


def first_request(task: Task, key: Array, x: Array) -> tuple[Array, Array]:
    """Those whose values are not known, and a key. If all are, the last one gives the shapes."""
    return x[min(len(task.known), len(x) - 1) :], _key(key, 0, _EVALUATE)


def started(task: Task, key: Array, x: Array, new: Values) -> LoopState:
    """The run once that request has its values."""
    known = len(task.known)
    if known == len(x):
        new = jax.tree.map(lambda a: a[:0], new)
    f = jnp.concatenate([task.known[:, :-1], new.f])
    violation = jnp.concatenate([task.known[:, -1], new.violation])
    aux = (
        None if new.aux is None else jnp.pad(new.aux, [(known, 0), (0, 0)], constant_values=jnp.nan)
    )
    run = begin(task, key, x, Values(f, violation, aux=aux), indices(len(x)) >= known)
    if new.equalities is not None and len(task.box.lower) <= equality_repair.MOST_VARIABLES:
        run = run._replace(surrogate=equality_repair.init(task.box, new.equalities.shape[1]))
    if task.logged:
        width, most = len(task.box.lower) + task.n_obj + 1, max(len(x), *batch_sizes(task, run))
        run = run._replace(log=jnp.zeros((max(2 * most, _LOG_NUMBERS // width), width), x.dtype))
    return _recorded(task, run, 0, Batch.of(x[known:]), new)


@_calls_algorithm()
def begin(task: Task, key: Array, x: Array, values: Values, fresh: Array) -> LoopState:
    """The run that starts from the first points. Only `fresh` ones spend the budget."""
    f, ordinary = values.f * task.signs, None
    if task.screened:  # by the sample alone, as the user's designs may all be near the best
        drawn = indices(len(x)) >= len(task.initial)
        usable = drawn & jnp.isfinite(f).all(axis=-1) & (values.violation == 0)
        ordinary = failures.Ordinary.of(f, usable)
    population, n_failed = _population(task, Batch.of(x), values, fresh, ordinary)
    population = population if ordinary is None else population.keep(~(drawn & ordinary.far(f)))
    context, fine = _context(task, count(fresh), 0), evaluated(population)
    centre = population.f.T.mean(axis=-1, where=fine, keepdims=True)
    f_scale = jnp.nan_to_num(jnp.abs(population.f.T - centre).mean(-1, where=fine))
    wanted = max(len(out_shapes(task.algorithm.sample, key, context)), task.algorithm._most_initial)
    if len(x) > wanted:
        population = survive(population, wanted).population
    state, zero = task.algorithm.init(_key(key, 0, _TELL), population, context), jnp.int32(0)
    run = LoopState(key, state, zero, context.n_evals, n_failed, zero, f_scale, ordinary=ordinary)
    if task.noisy:
        run = run._replace(measured=Measured.blank(population))
    if task.jacobian is not None:
        run = run._replace(n_gradient_evals=zero)
    return _scheduled(task, _with_firm_dtypes(task, run))


def _with_firm_dtypes(task: Task, run: LoopState) -> LoopState:
    """A user's state may start with a Python number such as 0, and `tell` make a float of it."""
    if task.trace is None or jit_is_off() or not _has_weak_type(run.state):
        return run

    def told(task: Task, run: LoopState) -> Any:
        (batch, state), context = ask(task, run, 0), _context(task, 0, 0)
        state = task.algorithm.phases()[0].tell(
            run.key, state, _unevaluated(task, batch.x, 0), context
        )
        return shapes.told(task.algorithm, state, run.state)

    like = out_shapes(told, task, run)
    return run._replace(state=jax.tree.map(lambda a, b: jnp.asarray(a, b.dtype), run.state, like))


def _has_weak_type(tree: Any) -> bool:
    return any(jax.typeof(leaf).weak_type for leaf in jax.tree.leaves(tree))


def _unevaluated(task: Task, x: Array, phase: int | None = None) -> Population:
    """Stand-in values, where only a trace is wanted."""
    aux: Any = gradients.stand_in(task, x) if phase is not None and task.passes(phase) else None
    aux = _margins(Batch.of(x), None) if task.n_margins else aux
    return Population(x, x[:, :1] * task.signs, x[:, 0], aux)


def generation(task: Task, run: LoopState, phase: int) -> LoopState:
    """One generation of a traceable problem."""
    proposal = propose(task, run, phase)
    values = evaluator(task, phase)(task.functions, task.box, proposal.batch.x, proposal.key)
    return accept(task, run, proposal, values, phase)


def propose(task: Task, run: LoopState, phase: int) -> Proposal:
    """The next points, moved towards any equalities and repaired."""
    (x, counts), state = ask(task, run, phase)
    exact = task.measures(phase) or task.passes(phase)
    if run.surrogate is not None and task.functions is not None and not exact:
        x = equality_repair.repair(run.surrogate, task.box, task.functions.equality_tol, x)
    if task.moves_points(phase):
        x = repairing.moved(task.functions, task.box, x)
    # Or the points may be computed twice, and those that are kept round unlike those evaluated.
    batch = Batch(lax.optimization_barrier(x), counts)
    return Proposal(batch, state, _key(run.key, run.generation + 1, _EVALUATE))


def ask(task: Task, run: LoopState, phase: int) -> tuple[Batch, Any]:
    """The algorithm's next batch, and its state while that is out."""
    bare = dataclasses.replace(task.without_initial, functions=None)
    return shared(_ask, bare, run._replace(log=None, surrogate=None), phase=phase)


@_calls_algorithm()
def _ask(task: Task, run: LoopState, phase: int) -> tuple[Batch, Any]:
    if run.measured is not None and task.measures(phase):
        left, so_far = task.max_evals - run.n_evals, run.measured

        def begun() -> Measured:
            chosen = selected(task, run)
            return so_far.of(chosen.keep(_wanted(task, chosen)), left)

        measured = either(so_far.asked == 0, begun, lambda: so_far)
        return measured.batch(len(measured.x), left), measured
    context = _context(task, run.spent, run.generation + 1)
    key = _key(run.key, context.generation, _ASK)
    asked = task.algorithm.phases()[phase].ask(key, run.state, context)
    (x, counts), state = shapes.asked(task.algorithm, asked, context)
    if task.spends_all:
        counts &= jnp.cumsum(counts) <= task.search_evals - run.spent
    return Batch(task.space.settled(x) if task.moves_points(phase) else x, counts), state


def evaluate(functions: JaxFunctions | None, box: Box, points: Array, key: Any = None) -> Values:
    """The values of points."""
    return shared(_evaluate, functions, box, points, key)


def differentiate(functions: JaxFunctions | None, box: Box, points: Array, key: Any) -> Values:
    """The values of points, and their derivatives."""
    return shared(gradients.evaluate, functions, box, points)


def evaluate_margins(functions: JaxFunctions | None, box: Box, points: Array, key: Any) -> Values:
    """The values of points, and by how much they meet each constraint."""
    return shared(_evaluate, functions, box, points, key, n_margins=MARGINS)


def evaluator(task: Task, phase: int | None = None) -> Callable[..., Values]:
    """Which of the three a phase takes, or the first batch."""
    if phase is not None and task.passes(phase):
        return differentiate
    return evaluate_margins if task.n_margins else evaluate


def _evaluate(
    functions: JaxFunctions, box: Box, points: Array, key: Array | None, n_margins: int = 0
) -> Values:
    parts = functions.parts(x := repairing.designs(functions, box, points), key)
    if functions.repair is not None:  # which cannot raise an error here
        parts["f"] = jnp.where(box.holds(x)[:, None], parts["f"], jnp.nan)
    f = lax.optimization_barrier(parts.pop("f"))  # or each of its readers may compute it anew
    values = Values(f, functions.summed_violation(parts, len(f)), parts.get("h"))
    if not n_margins:
        return values
    blank = jnp.full((len(f), n_margins), jnp.nan, f.dtype)
    return values._replace(aux=outputs.margins([*parts.items()], functions.equality_tol, blank))


EVALUATION = _evaluate.__name__  # which marks the problem's functions in a traced program


def accept(task: Task, run: LoopState, proposal: Proposal, values: Values, phase: int) -> LoopState:
    """The run once the proposed points have their values."""
    run = _recorded(task, run, run.n_evals, proposal.batch, values)
    return tell(task, run, proposal, values, proposal.batch.counts, phase)


@_calls_algorithm()
def tell(
    task: Task, run: LoopState, proposal: Proposal, values: Values, fresh: Array, phase: int
) -> LoopState:
    """The run once the algorithm knows the values. Only `fresh` ones spend the budget."""
    children, n_failed = _population(task, proposal.batch, values, fresh, run.ordinary)
    run = run._replace(n_evals=run.n_evals + count(fresh))
    if run.n_gradient_evals is not None and (passes := task.passes(phase)):
        run = run._replace(n_gradient_evals=run.n_gradient_evals + passes * count(fresh))
        children = dataclasses.replace(children, aux=gradients.minimised(task, children.aux))
    context = _context(task, run.spent, run.generation + 1)
    if task.measures(phase):
        run = run._replace(measured=proposal.state.after(children, evaluated(children)))
    else:
        key = _key(run.key, context.generation, _TELL)
        state = task.algorithm.phases()[phase].tell(key, proposal.state, children, context)
        run = run._replace(state=shapes.told(task.algorithm, state, run.state))
    run = run._replace(generation=context.generation, n_failed=run.n_failed + n_failed)
    return _scheduled(task, run)


@_calls_algorithm()
def selected(task: Task, run: LoopState) -> Population:
    """What the algorithm answers now."""
    context = _context(task, run.spent, run.generation)
    chosen = task.algorithm.select(_key(run.key, run.generation, _SELECT), run.state, context)
    return shapes.selected(task.algorithm, chosen, context)


def _wanted(task: Task, chosen: Population) -> Array:
    """Which of the selected points belong to the answer."""
    valid = chosen.least_violating & evaluated(chosen)
    if task.front_only:
        valid &= nondominated(chosen.f, chosen.violation)
    x = repairing.designs(task.functions, task.box, chosen.x)
    return valid & ~repeats(x, valid)


def finish(task: Task, run: LoopState) -> Final:
    """The answer so far."""
    chosen, counters = selected(task, run), (run.n_evals, run.n_failed, run.f_scale)
    valid = _wanted(task, chosen)
    if run.measured is not None:
        measured, errors = run.measured.answer()
        errors = jnp.concatenate([jnp.full_like(chosen.f, jnp.nan), errors])
        valid = jnp.append(valid & ~measured.valid.any(), measured.valid)
        chosen = chosen.join(measured)
    x = repairing.designs(task.functions, task.box, chosen.x)
    x = x.astype(int) if task.box.permutation else x
    final = Final(x, chosen.f * task.signs, valid, chosen.violation, *counters)
    if run.n_gradient_evals is not None:
        return cast(Final, GradientFinal(*final, run.n_gradient_evals))
    return final if run.measured is None else cast(Final, NoisyFinal(*final, errors))


@_calls_algorithm()
def metrics(task: Task, run: LoopState) -> collections.OrderedDict[str, Array]:
    """The algorithm's own quantities, in its order."""
    found = task.algorithm.metrics(run.state, _context(task, run.spent, run.generation))
    return collections.OrderedDict(shapes.metrics(task.algorithm, found))


def _population(
    task: Task, batch: Batch, values: Values, fresh: Array, ordinary: failures.Ordinary | None
) -> tuple[Population, Array]:
    """The batch as the algorithm gets it, and how many `fresh` rows gave NaN or infinity."""
    population = failures.marked(batch, values.f * task.signs, values.violation, ordinary)
    fine = jnp.isfinite(values.f).all(axis=-1) | (task.constraints_first & (values.violation > 0))
    failed = fresh & ~(fine & jnp.isfinite(values.violation))
    aux = _margins(batch, values.aux) if task.n_margins else values.aux
    return dataclasses.replace(population, aux=aux), count(failed)


def _margins(batch: Batch, values: Array | None) -> Margins:
    unknown = jnp.full((len(batch.x), MARGINS), jnp.nan, batch.x.dtype)
    return Margins(unknown if values is None else values, batch.counts)


def _recorded(task: Task, run: LoopState, n_evals: Any, batch: Batch, values: Values) -> LoopState:
    """The run with a batch in its surrogate and its log, if it has those."""
    if run.surrogate is not None:
        surrogate = equality_repair.update(run.surrogate, task.box, *batch, values.equalities)
        run = run._replace(surrogate=surrogate)
    if (log := run.log) is not None:
        at = jnp.where(batch.counts, (n_evals + jnp.cumsum(batch.counts) - 1) % len(log), len(log))
        x = repairing.designs(task.functions, task.box, batch.x)
        rows = jnp.column_stack([x, values.f, values.violation])
        run = run._replace(log=log.at[at].set(rows, mode="drop"))
    return run


def _scheduled(task: Task, run: LoopState) -> LoopState:
    """Note the next phase, if there is one and its batch fits the budget."""
    sizes = [1] * task.n_phases if task.spends_all else batch_sizes(task, run)
    costs = [rows * (1 + task.passes(i)) for i, rows in enumerate(sizes)]
    phase = task.algorithm.phase(run.state, _context(task, run.spent, run.generation + 1))
    own = len(task.algorithm.phases())
    otherwise: Any = FINISHED
    fits = (phase < own) & (run.spent + jnp.array(costs, jnp.int32)[phase] <= task.search_evals)
    fits &= run.generation < task.max_evals + IDLE_LIMIT
    if (measured := run.measured) is not None:
        fits &= measured.asked == 0
        due = (run.n_evals < task.max_evals) & ((measured.asked == 0) | (measured.rows > 0))
        otherwise = jnp.where(due, own, FINISHED)
    return run._replace(phase=jnp.where(fits, phase, otherwise).astype(jnp.int32))


def batch_sizes(task: Task, run: LoopState) -> list[int]:
    """The rows that each phase asks for."""
    if isinstance(task.trace, Untraced) and task.trace.batch_sizes:
        return task.trace.batch_sizes
    asks = (functools.partial(ask, phase=i) for i in range(task.n_phases))
    sizes = [len(out_shapes(each, task, run)[0].x) for each in asks]
    if isinstance(task.trace, Untraced):
        task.trace.batch_sizes = sizes
    return sizes


def state_shapes(task: Task) -> LoopState:
    """The shapes and dtypes of a run, without a log or a surrogate."""

    def begun(task: Task, key: Array) -> LoopState:
        x = first_points(task, key)
        return begin(task, key, x, Values(x[:, :1] * task.signs, x[:, 0]), x[:, 0] > 0)

    return out_shapes(begun, task, jax.ShapeDtypeStruct((2,), jnp.uint32))


@_calls_algorithm()
def every_method(task: Task, key: Array) -> list[Any]:
    """What each method of the algorithm gives, so that one trace shows all that it reads."""
    algorithm, context = task.algorithm, _context(task, key[0], key[1])
    x = algorithm.sample(key, context)
    state = algorithm.init(key, _unevaluated(task, x), context)
    found = [x, state, algorithm.phase(state, context), algorithm.select(key, state, context)]
    for i, phase in enumerate(algorithm.phases()):
        batch, meanwhile = phase.ask(key, state, context)
        found += [batch, phase.tell(key, meanwhile, _unevaluated(task, batch.x, i), context)]
    found.append(algorithm.metrics(state, context))
    return jax.tree.leaves(found)
