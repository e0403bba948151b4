"""Polishing results with gradients."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from numpy.typing import NDArray

from jmmo._numbers import whole
from jmmo._originals import Same
from jmmo.engine.run import memory
from jmmo.engine.xla import program_cache
from jmmo.engine.xla.devices import Placement
from jmmo.kernels import forms
from jmmo.problems.jax_function import JaxFunctions
from jmmo.problems.problem import Problem, spec_of
from jmmo.refinement.descent import Objectives, descend
from jmmo.results.result import Result, Runs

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
    optimizer: optax.GradientTransformation | optax.MultiSteps | None = None,
) -> Result | Runs:
    """Move all designs of a result, or of many runs, down the gradient towards the front.

    Row i of the answer comes from row i of `result`, and is never dominated by it or less feasible.
    No objective's best value gets worse. Designs keep their places along the front, except that a
    two-objective set that had far to go is spread out evenly. Discrete variables stay as they are,
    and a NaN derivative counts as zero. A design stops at a constraint rather than slide along it.

    Args:
        problem: The traceable problem that gave `result`.
        result: What `minimize` returned.
        steps: Gradient steps for each design. They count in `n_gradient_evals`, not in `n_evals`.
        optimizer: Any optax optimiser; Adam at a rate of 0.02 by default. It sees one design at a
            time, in units of the box. Steps start small, and shrink where they do harm.
    """
    results = list(result) if isinstance(result, Iterable) else [result]
    steps = whole("steps", steps, 0, 2**30)
    _check(problem, results)
    spec = spec_of(problem)
    stepper = _transformation(_ADAM if optimizer is None else optimizer, problem.n_var)

    placement = Placement.here()
    dtype = placement.dtype
    signs: Any = np.where(problem.maximize, -1, 1).astype(dtype)
    objectives = Objectives(spec.box(dtype), signs, spec.jax_functions())
    sizes = np.array([len(r.x) for r in results])
    rows = _ROWS * max(1, -(-sizes.max() // _ROWS))
    x = np.stack([np.resize(r.x, (rows, problem.n_var)) for r in results]).astype(dtype)
    valid = np.arange(rows) < sizes[:, None]
    # A trace does not show the custom derivatives within it, so the functions count too.
    functions = [getattr(fn, "func", fn) for fn in spec.functions.values()]
    static = {"optimizer": stepper, "functions": tuple(map(Same, functions))}
    moved = _in_batches(placement, objectives, x, valid, np.int32(steps), static)

    refined = Runs(
        dataclasses.replace(
            old,
            x=x[:n],
            f=_steady(old, x[:n], f[:n] * signs),
            violation=violation[:n],
            info=_info(placement, objectives.functions, x, n),
            algorithm=old.algorithm.removesuffix(" + refine") + " + refine",
            n_gradient_evals=old.n_gradient_evals + int(spent),
        )
        for old, n, x, f, violation, spent in zip(results, sizes, *moved, strict=True)
    )
    return refined[0] if isinstance(result, Result) else refined


def _info(placement: Placement, functions: JaxFunctions, x: NDArray, n: int) -> dict[str, NDArray]:
    """That of the first designs."""
    info = (
        program_cache.call(placement, JaxFunctions.info, functions, x) if functions.has_info else {}
    )
    return {name: rows[:n] for name, rows in info.items()}


def _steady(old: Result, x: NDArray, f: NDArray) -> NDArray:
    """A design that did not move keeps its values, which another compilation rounds otherwise."""
    same = (x == old.x).all(axis=1, keepdims=True) & np.isclose(f, old.f, 1e-5, 1e-7)
    return np.where(same, old.f, f).astype(f.dtype)


def _in_batches(
    placement: Placement,
    objectives: Objectives,
    x: NDArray,
    valid: NDArray,
    steps: Any,
    static: Any,
) -> list[NDArray]:
    """Descend as many sets at once as the compiled program has room for."""
    done: list[Any] = []
    start, width = 0, len(x)
    while start < len(x):
        rows = np.minimum(np.arange(start, start + width), len(x) - 1)
        args, needed = (objectives, x[rows], valid[rows], steps), None
        program = program_cache.get(placement, _descend_all, *args, tuning="hot", **static)
        with contextlib.suppress(memory.DeviceFullError), memory.watched():
            if program.footprint <= placement.room:
                done.append(jax.device_get(program(*args)))
                start += width
                continue
            needed = program.footprint
        if width == 1:
            advice = "refine fewer designs, or make the function's intermediate arrays smaller"
            raise memory.too_large(f"refining {x.shape[1]} designs", needed, placement.room, advice)
        width = max(1, int(width * placement.room / needed)) if needed else math.ceil(width / 2)
    return [np.concatenate(parts)[: len(x)] for parts in zip(*done, strict=True)]


def _descend_all(
    objectives: Objectives, x: Array, valid: Array, steps: Array, optimizer: Any, functions: Any
) -> Any:
    one = functools.partial(descend, objectives, steps=steps, optimizer=optimizer)
    if not forms.accelerated():  # a run at a time fits the cache
        return lax.map(lambda run: one(*run), (x, valid))
    return jax.vmap(one)(x, valid)


def _transformation(optimizer: Any, n_var: int) -> optax.GradientTransformation:
    """The optimiser as one that takes a design's plain vector."""
    if isinstance(optimizer, optax.MultiSteps):
        optimizer = optimizer.gradient_transformation()
    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must be like optax.adam(0.01), got {optimizer!r}")
    if getattr(optimizer.init, "__qualname__", "").startswith("lookahead."):
        optimizer = _with_slow_weights(optimizer)

    def step(x: Array) -> Any:
        extras = {"value": x.sum(), "grad": x, "value_fn": jnp.sum}
        return optax.with_extra_args_support(optimizer).update(x, optimizer.init(x), x, **extras)

    try:
        jax.eval_shape(step, jax.ShapeDtypeStruct((n_var,), jnp.result_type(float)))
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(
            f"refine cannot use this optimizer ({error}). It gets one vector, its gradient, value, "
            "grad and value_fn; optax.lookahead is supported only as the outermost wrapper"
        ) from error
    return optimizer


@functools.lru_cache(maxsize=8)
def _with_slow_weights(lookahead: optax.GradientTransformation) -> optax.GradientTransformation:
    """`optax.lookahead`, with its slow weights in its state."""

    def init(x: Any) -> Any:
        return lookahead.init(optax.LookaheadParams(x, x)), x

    def update(gradient: Any, state: Any, x: Any = None) -> Any:
        moves, inner = lookahead.update(gradient, state[0], optax.LookaheadParams(x, state[1]))
        return moves.fast, (inner, state[1] + moves.slow)  # type: ignore[union-attr]

    return optax.GradientTransformation(init, update)


def _check(problem: Problem, results: list[Result]) -> None:
    if not isinstance(problem, Problem) or not all(isinstance(r, Result) for r in results):
        raise TypeError("refine takes a jmmo.Problem, and then what minimize returned for it")
    if not results:
        raise ValueError("there are no results to refine")
    if not problem.traceable:
        raise ValueError(
            f"refine needs gradients, but {problem.name} has traceable=False; write it with "
            "jax.numpy"
        )
    if problem.noisy:
        raise ValueError(f"refine compares values exactly, but {problem.name} is noisy")
    if problem.permutation or problem.repair is not None:
        why = "is one of permutations" if problem.permutation else "has a repair"
        raise ValueError(f"refine moves designs by small steps, but {problem.name} {why}")
    for r in results:
        ours = problem.lower, problem.upper, problem.maximize
        if not all(map(np.array_equal, ours, (r.lower, r.upper, r.maximize))):
            raise ValueError(
                f"the result is of {r.problem}, whose bounds or objectives differ from those of "
                f"{problem.name}"
            )
