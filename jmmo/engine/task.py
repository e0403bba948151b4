"""Checking a request, and turning it into one pytree for the jitted steps."""

import dataclasses
import numbers
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo import algorithms
from jmmo.algorithms import Algorithm
from jmmo.problems.box import Box
from jmmo.problems.formulas import alone
from jmmo.problems.problem import Problem, TracedFunction

_MANY_VARIABLES = 50
_MOST_EVALS = 2**30  # counters are int32


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Task:
    """Everything that the runs of one call share. Only shapes and functions decide compilation."""

    algorithm: Algorithm
    box: Box
    signs: Any  # -1 for a maximised objective
    max_evals: Any
    initial: Any  # known designs, as points of the search space
    fn: TracedFunction | None
    constraints: TracedFunction | None

    @property
    def n_var(self) -> int:
        """The number of variables that the algorithm sees."""
        return self.initial.shape[1]

    @property
    def n_obj(self) -> int:
        return len(self.signs)

    @property
    def program(self) -> Hashable:
        """Equal for tasks that share a compilation."""
        leaves, structure = jax.tree.flatten(self)
        return structure, tuple(map(np.shape, leaves)), self.signs.dtype


def whole(label: str, value: Any, low: int, high: int | None = None) -> int:
    """Return `value` as an int, or raise a ValueError that names it. `1e4` passes."""
    number = np.asarray(value).item() if np.ndim(value) == 0 else None
    if isinstance(number, numbers.Real) and not isinstance(number, bool) and number % 1 == 0:
        found = int(number)  # type: ignore[call-overload]
        if low <= found and (high is None or found <= high):
            return found
    limits = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise ValueError(f"{label} must be a whole number {limits}, got {value!r}")


def resolve(
    problem: Problem, algorithm: Algorithm | str | None, max_evals: Any
) -> tuple[Algorithm, Any]:
    """Fill in the algorithm, population size and budget that were left out."""
    if not isinstance(problem, Problem):
        raise TypeError(
            "problem must be a jmmo.Problem(fn, lower, upper) or come from jmmo.problems.get, "
            f"got {problem!r}"
        )
    if algorithm is None:
        many = np.sum(problem.lower < problem.upper) > _MANY_VARIABLES
        algorithm = "LMOMMDE" if many else "Atlas"
    if isinstance(algorithm, str):
        algorithm = algorithms.get(algorithm)
    if not isinstance(algorithm, Algorithm):
        raise TypeError(
            f"algorithm must be a name or an instance such as MMOCL(), got {algorithm!r}"
        )
    if isinstance(max_evals, jax.core.Tracer):
        pop_size = problem._protocol(None)[0]
    else:
        given = None if max_evals is None else whole("max_evals", max_evals, 1, _MOST_EVALS)
        pop_size, max_evals = problem._protocol(given)
    if algorithm.pop_size is None:
        algorithm = dataclasses.replace(algorithm, pop_size=pop_size)
    return algorithm, max_evals


def prepare(
    problem: Problem,
    algorithm: Algorithm | str | None,
    max_evals: Any,
    initial: ArrayLike | None = None,
    *,
    assumed_n_obj: int | None = None,
    shared: bool = True,
) -> Task:
    """Check all that can be checked without compiling or evaluating anything.

    Unless `shared`, a benchmark's program serves no other of its family.
    """
    algorithm, max_evals = resolve(problem, algorithm, max_evals)
    dtype = np.dtype(jnp.result_type(float))
    if problem.traceable:
        problem._check()
    maximize = problem.maximize if assumed_n_obj is None else np.zeros(assumed_n_obj, bool)
    box = problem._box(dtype if problem.traceable else np.float64)
    known = box.encode(_designs(problem, initial)).astype(dtype)
    if not problem.traceable:  # its designs are decoded on the host, in float64
        lower, upper = box.search_bounds()
        box = Box(lower.astype(dtype), upper.astype(dtype), False, None)

    shape = known.shape[1], len(maximize)
    algorithm.check(*shape)
    if not isinstance(max_evals, jax.core.Tracer):
        _check_budget(algorithm, shape, max_evals, len(known))

    def traced(fn: Any) -> TracedFunction | None:
        return TracedFunction.of(fn, problem.batched) if problem.traceable and fn else None

    return Task(
        jax.tree.map(lambda leaf: _as_array(leaf, dtype), algorithm),
        box,
        np.where(maximize, -1, 1).astype(dtype),
        _as_array(max_evals, np.dtype(np.int32)),
        known,
        traced(problem.fn if shared or problem._scaled else alone(problem.fn)),
        traced(problem.constraints),
    )


def settings(algorithm: Algorithm) -> dict[str, Any]:
    """An algorithm's parameters as JSON values."""
    fields = dataclasses.fields(algorithm)
    return {field.name: _plain(getattr(algorithm, field.name)) for field in fields}


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind == "f" and array.ndim == 0:
        return float(str(array))  # 0.1 in float32 reads 0.1
    return repr(value) if array.dtype == object and value is not None else array.tolist()


def _as_array(value: Any, dtype: np.dtype) -> Any:
    """One dtype for 5 and 5.0, which would otherwise compile apart."""
    return value.astype(dtype) if isinstance(value, jax.Array) else np.asarray(value, dtype)


def _check_budget(algorithm: Algorithm, shape: tuple[int, int], budget: int, known: int) -> None:
    size, needed = algorithm.population_size(shape[1]), algorithm.min_evals(*shape)
    if budget < size:
        raise ValueError(
            f"max_evals={budget} is below one population of {size}; raise max_evals or lower "
            "pop_size"
        )
    if budget < known:
        raise ValueError(f"max_evals={budget} cannot evaluate the {known} initial designs")
    needed += max(0, known - size)
    if budget < needed:
        raise ValueError(
            f"max_evals={budget} is too small: {algorithm.name} needs at least {needed} "
            f"evaluations for {shape[0]} variables"
        )


def _designs(problem: Problem, initial: ArrayLike | None) -> NDArray:
    given = np.asarray([] if initial is None else initial)
    if given.size == 0:
        return np.empty((0, problem.n_var))
    if given.dtype.kind not in "iuf" or given.ndim > 2 or given.shape[-1:] != (problem.n_var,):
        raise ValueError(
            f"initial must be numbers of shape (n, {problem.n_var}), got shape {given.shape} of "
            f"{given.dtype}"
        )
    x = np.atleast_2d(given).astype(float)
    lower, upper = problem.lower, problem.upper
    if given.dtype == np.float32:  # a design on a bound may have been rounded just past it
        lower = np.minimum(lower, lower.astype(np.float32))
        upper = np.maximum(upper, upper.astype(np.float32))
    for row, i in np.argwhere(~((lower <= x) & (x <= upper))):
        raise ValueError(
            f"initial design {row} is outside the bounds: variable {i} is {x[row, i]:g}, not in "
            f"[{problem.lower[i]:g}, {problem.upper[i]:g}]"
        )
    for row, i in np.argwhere(problem.integer & (x % 1 != 0)):
        raise ValueError(f"initial design {row} has {x[row, i]:g} for the integer variable {i}")
    return x
