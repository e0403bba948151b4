"""Polishing results with gradients."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jmmo.engine import devices
from jmmo.engine.descent import Landscape, descend
from jmmo.engine.result import Result, Runs
from jmmo.engine.task import whole
from jmmo.problems.problem import Problem, TracedFunction

_ADAM = optax.adam(0.02, b2=0.99)
_ROWS = 32  # sets are padded to a multiple of this, so that similar ones share a compilation


@overload
def refine(
    problem: Problem, result: Result, *, steps: int = ..., optimizer: Any = ...
) -> Result: ...


@overload
def refine(
    problem: Problem, result: Sequence[Result], *, steps: int = ..., optimizer: Any = ...
) -> Runs: ...


def refine(
    problem: Problem,
    result: Result | Sequence[Result],
    *,
    steps: int = 500,
    optimizer: optax.GradientTransformation | None = None,
) -> Result | Runs:
    """Move all designs of a result, or of many runs, down the gradient towards the front.

    Row i of the answer comes from row i of `result`, and is never dominated by it or less feasible.
    Designs keep their places along the front, except that a two-objective set that had far to go is
    spread out evenly. Integer variables stay as they are, and a NaN derivative counts as zero. A
    design stops at a constraint rather than sliding along it.

    Args:
        problem: The traceable problem that gave `result`.
        result: What `minimize` returned.
        steps: Gradient steps for each design. They count in `n_gradient_evals`, not in `n_evals`.
        optimizer: Any optax optimiser; Adam at a rate of 0.02 by default. It sees one design at a
            time, in units of the box. Steps start small, and shrink where they do harm.
    """
    results = [result] if isinstance(result, Result) else list(result)
    steps = whole("steps", steps, 0, 2**30)
    optimizer = _ADAM if optimizer is None else optimizer
    _check(problem, results, optimizer)

    dtype = np.dtype(jnp.result_type(float))
    land = Landscape(
        problem._box(dtype),
        np.where(problem.maximize, -1, 1).astype(dtype),  # type: ignore[arg-type]
        TracedFunction.of(problem.fn, problem.batched),
        TracedFunction.of(problem.constraints, problem.batched) if problem.constraints else None,
    )
    sizes = np.array([len(r.x) for r in results])
    rows = _ROWS * max(1, -(-sizes.max() // _ROWS))
    x = np.stack([np.resize(r.x, (rows, problem.n_var)) for r in results]).astype(dtype)
    valid = np.arange(rows) < sizes[:, None]
    run = devices.compiled(_descend_all, "optimizer", hot=True)
    moved = jax.device_get(run(land, x, valid, np.int32(steps), optimizer=optimizer))

    refined = Runs(
        dataclasses.replace(
            old,
            x=x[:n],
            f=f[:n] * land.signs,
            violation=violation[:n],
            algorithm=old.algorithm.removesuffix(" + refine") + " + refine",
            n_gradient_evals=old.n_gradient_evals + int(spent),
        )
        for old, n, x, f, violation, spent in zip(results, sizes, *moved, strict=True)
    )
    return refined[0] if isinstance(result, Result) else refined


def _descend_all(land: Landscape, x: Array, valid: Array, steps: Array, optimizer: Any) -> Any:
    one = functools.partial(descend, land, steps=steps, optimizer=optimizer)
    if devices.on_cpu():  # a run at a time fits the cache
        return lax.map(lambda run: one(*run), (x, valid))
    return jax.vmap(one)(x, valid)


def _check(problem: Problem, results: list[Result], optimizer: Any) -> None:
    if not isinstance(problem, Problem) or not all(isinstance(r, Result) for r in results):
        raise TypeError("refine takes a jmmo.Problem, and then what minimize returned for it")
    if not results:
        raise ValueError("there are no results to refine")
    if not problem.traceable:
        raise ValueError(
            f"refine needs gradients, but {problem.name} has traceable=False; write it with "
            "jax.numpy"
        )
    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must be like optax.adam(0.01), got {optimizer!r}")
    for r in results:
        ours = problem.lower, problem.upper, problem.maximize
        if not all(map(np.array_equal, ours, (r.lower, r.upper, r.maximize))):
            raise ValueError(
                f"the result is of {r.problem}, whose bounds or objectives differ from those of "
                f"{problem.name}"
            )
