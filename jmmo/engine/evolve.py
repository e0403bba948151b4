"""One run as a pure function."""

import functools

from jax import Array, lax
from numpy.typing import ArrayLike

from jmmo._jit import shared
from jmmo.algorithms import Algorithm
from jmmo.engine import prepare, warm_start
from jmmo.engine.core import loop, steps
from jmmo.engine.core.task import Final, Task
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
    spec = spec_of(problem)
    start = warm_start.read(spec, initial)._replace(f=None)
    if not spec.traceable:
        raise ValueError("evolve needs a traceable problem; use minimize with traceable=False")
    task = prepare.identified(prepare.task(spec, algorithm, max_evals, start, whole_family=False))
    return shared(_evolve, task, key, form=forms.forced())


def _evolve(task: Task, key: Array, form: str | None) -> Final:
    """Without a form, both are traced: the caller's `jit` may yet be compiled for any device."""
    if form is None:
        cpu, accelerator = (functools.partial(_evolve, form=form) for form in forms.FORMS)
        return lax.platform_dependent(task, key, cpu=cpu, default=accelerator)
    with forms.using(form):
        run = steps.start(task, steps.raw_key(key))
        return steps.finish(task, loop.advance(task, run, task.max_evals))
