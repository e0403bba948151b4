"""A pymoo problem as the arguments of `Problem`."""

import dataclasses
import functools
import numbers
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo.problems.outputs import OutputError

_OF_ORDERS = {"TravelingSalesman", "FlowshopScheduling"}  # among pymoo's own problems
_FEW_ITEMS = 4  # below which small integers have such bounds by chance


@dataclasses.dataclass(frozen=True)
class _Evaluation:
    """Calls the problem with each variable in the type that it declares."""

    problem: Any
    kinds: tuple[Any, ...]  # float, int, bool, or the options of a choice

    def __call__(self, x: NDArray) -> dict[str, NDArray]:
        rows = np.atleast_2d(x)
        if names := getattr(self.problem, "vars", None):
            values = (map(_typed, self.kinds, row) for row in rows)
            designs = np.array([dict(zip(names, row, strict=True)) for row in values])
        else:
            designs = rows.astype(self.kinds[0])
        out = _checked(self.problem).evaluate(designs, return_as_dictionary=True)
        parts = {k.lower(): out[k] for k in "FGH" if out.get(k) is not None and np.size(out[k])}
        return {k: np.reshape(v, (*x.shape[:-1], -1)).astype(float) for k, v in parts.items()}


def _checked(problem: Any) -> Any:
    """The problem, with the very same attributes, as one that checks its outputs' shapes."""
    if getattr(getattr(type(problem), "do", None), "__module__", "") != "pymoo.core.problem":
        return problem  # it has its own way to evaluate
    kind: Any = type(problem)
    checked: Any = object.__new__(_checking(kind))
    checked.__dict__ = problem.__dict__
    return checked


@functools.lru_cache(8)
def _checking(kind: Any) -> type:
    """pymoo reshapes any output of the right size, and so mixes the designs up."""

    def format_dict(self: Any, out: dict[str, Any], n: int, *args: Any) -> Any:
        for part in (part for part in "FGH" if out.get(part) is not None):
            values = out[part]
            shape = np.shape(np.column_stack(values) if isinstance(values, list) else values)
            if n > 1 and all(shape) and next((length for length in shape if length > 1), 1) != n:
                raise OutputError(
                    f'the pymoo problem gives out["{part}"] the shape {shape} for {n} designs, but '
                    "it needs a row for each; use np.column_stack"
                )
        return kind._format_dict(self, out, n, *args)

    return type(kind.__name__, (kind,), {"_format_dict": format_dict})


def has_orders(problem: Any, given: bool | None) -> bool:
    """Whether the designs are permutations: as the user says, or else as pymoo's class does."""
    if not all(hasattr(problem, name) for name in ("evaluate", "n_obj", "n_var", "xl", "vtype")):
        raise TypeError(f"from_pymoo takes an instance of a pymoo problem, got {problem!r:.80}")
    if not isinstance(given, bool | None):
        raise ValueError(f"permutation must be True or False, got {given!r}")
    if given is not None:
        return given
    if any(
        c.__name__ in _OF_ORDERS and c.__module__.startswith("pymoo.")
        for c in type(problem).__mro__
    ):
        return True
    n = problem.n_var
    spans = np.all(problem.xl == 0) and any(np.all(problem.xu == top) for top in (n - 1, n))
    if spans and n >= _FEW_ITEMS and _kind(problem.vtype) is int:
        warnings.warn(
            "the pymoo problem has the bounds of a permutation, but is taken for one of integers "
            "that may repeat; pass permutation=True or permutation=False",
            stacklevel=3,
        )
    return False


def arguments(problem: Any, permutation: bool) -> dict[str, Any]:
    """Read a problem without importing pymoo."""
    # One design a call lets a run stop, and keep what it has, within a batch.
    looped = type(getattr(problem, "elementwise_runner", None)).__name__.startswith("Looped")
    common = {
        "traceable": False,
        "batched": not (problem.elementwise and looped),
        "n_obj": int(problem.n_obj),
        "name": type(problem).__name__,
    }
    if permutation:
        if getattr(problem, "vars", None) or np.any(problem.xl):
            raise ValueError("a permutation's items count from 0, but the pymoo problem's do not")
        return common | {"fn": _Evaluation(problem, (int,)), "n": problem.n_var}
    lower: Any
    upper: Any
    if variables := getattr(problem, "vars", None):
        kinds, lower, upper = zip(*map(_variable, variables.items()), strict=True)
    else:
        kind = _kind(problem.vtype)
        lower, upper = (0, 1) if kind is bool else (problem.xl, problem.xu)
        if lower is None or upper is None or problem.n_var < 1:
            raise ValueError("the pymoo problem needs n_var, and the bounds xl and xu")
        kinds, lower = (kind,) * problem.n_var, np.broadcast_to(lower, problem.n_var)
    return common | {
        "fn": _Evaluation(problem, kinds),
        "lower": lower,
        "upper": upper,
        "integer": [kind is not float for kind in kinds],
        "choices": {
            i: [*map(str, kind)] for i, kind in enumerate(kinds) if isinstance(kind, tuple)
        },
        "var_names": [*map(str, variables)] if variables else None,
    }


def _kind(vtype: Any) -> type:
    kind = float if vtype is None else np.dtype(vtype).type
    if kind is np.bool_:
        return bool
    if not issubclass(kind, numbers.Real):
        raise ValueError(f"jmmo takes real, integer and binary variables, not {vtype!r}")
    return int if issubclass(kind, numbers.Integral) else float


def _variable(item: tuple[str, Any]) -> tuple[Any, Any, Any]:
    """A mixed variable's kind and bounds."""
    name, variable = item
    if hasattr(variable, "options"):
        return tuple(variable.options), 0, len(variable.options) - 1
    kind = _kind(variable.vtype)
    lower, upper = (0, 1) if kind is bool else variable.bounds
    if lower is None or upper is None:
        raise ValueError(f"the pymoo variable {name} needs bounds")
    return kind, lower, upper


def _typed(kind: Any, value: float) -> Any:
    return kind[int(value)] if isinstance(kind, tuple) else kind(value)
