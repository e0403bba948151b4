"""One run as a pure function, whole or step by step."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array
from numpy.typing import ArrayLike

from jmmo._jit import jit_is_off, shared
from jmmo.algorithms import Algorithm
from jmmo.engine import prepare, warm_start
from jmmo.engine.core import loop, steps
from jmmo.engine.core.task import Final, LoopState, Task
from jmmo.kernels import forms
from jmmo.problems.problem import Problem, spec_of


def evolve(
    key: Array,
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    *,
    max_evals: int | None = None,
    initial: ArrayLike | None = None,
) -> Final:
    """Do one run. Pure: `jit` it, or `vmap` it over keys or over an algorithm's real parameters.

    Run i of `minimize(seed=s)` uses the key `jax.random.fold_in(jax.random.key(s), i)`. On a CPU
    `minimize` is the faster, as it can tune the compiler and spread runs over the cores.

    Args:
        key: A JAX random key.
        problem: A traceable problem.
        algorithm: An algorithm or its name; chosen as in `minimize` when left out.
        max_evals: The budget, never exceeded.
        initial: Known designs to start from.

    Returns:
        Fixed-shape arrays `x`, `f`, `violation` and the mask `valid`, with the counts `n_evals`
        and `n_failed`.

    Example:
        >>> import jax
        >>> def run(key):
        ...     return jmmo.evolve(key, jmmo.problems.get("MMF1"), "NSGA-II", max_evals=1000)
        >>> jax.eval_shape(jax.vmap(run), jax.random.split(jax.random.key(0), 31)).f.shape
        (31, 200, 2)
    """
    return _call(_evolve, _task("evolve", problem, algorithm, max_evals, initial), key)


class Stepper(NamedTuple):
    """The pure functions of a run."""

    init: Callable[[Array], LoopState]
    step: Callable[[LoopState], LoopState]
    final: Callable[[LoopState], Final]


def stepper(
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    *,
    max_evals: int | None = None,
    initial: ArrayLike | None = None,
) -> Stepper:
    """`evolve` in three pure parts, for a loop of your own. The arguments are those of `evolve`.

    Returns:
        `init(key)`, which evaluates the first points and gives the run; `step(run)`, which does a
        generation, or nothing once the budget is spent; and `final(run)`, which gives the answer so
        far as `evolve` does. A run has the counts `n_evals` and `generation`, and the algorithm's
        own `state`.

    Example:
        >>> import jax
        >>> init, step, final = jmmo.stepper(jmmo.problems.get("MMF1"), "NSGA-II", max_evals=1000)
        >>> def solve(key):
        ...     run, spent = jax.lax.scan(lambda r, _: (step(r), r.n_evals), init(key), length=4)
        ...     return final(run).f, spent
        >>> [part.shape for part in jax.eval_shape(solve, jax.random.key(0))]
        [(200, 2), (4,)]
    """
    task = _task("stepper", problem, algorithm, max_evals, initial)
    return Stepper(
        lambda key: _call(_init, task, key),
        lambda run: _call(loop.step, task, run),
        lambda run: _call(steps.finish, task, run),
    )


def _task(caller: str, problem: Problem, algorithm: Any, max_evals: Any, initial: Any) -> Task:
    spec = spec_of(problem)
    start = warm_start.read(spec, initial)._replace(f=None)
    if not spec.traceable:
        raise ValueError(f"{caller} needs a traceable problem; use minimize with traceable=False")
    return prepare.identified(prepare.task(spec, algorithm, max_evals, start, whole_family=False))


def _init(task: Task, key: Array) -> LoopState:
    return steps.start(task, steps.raw_key(key))


def _evolve(task: Task, key: Array) -> Final:
    return steps.finish(task, loop.advance(task, _init(task, key), task.max_evals))


def _call(step: Callable[[Task, Any], Any], task: Task, value: Any) -> Any:
    """Both forms are traced, as the caller's `jit` may yet be compiled for any device."""
    return shared(_in_form, task, value, step=step, form="cpu" if jit_is_off() else forms.forced())


def _in_form(task: Task, value: Any, step: Callable[[Task, Any], Any], form: str | None) -> Any:
    return forms.in_any_form(step, task, value, form=form)
