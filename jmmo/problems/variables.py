"""Checking the arguments that say what kind each variable is."""

import numbers
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo._numbers import is_whole
from jmmo.problems.box import checked_bounds


def choices(given: Any, var_names: tuple[str, ...]) -> dict[int, tuple[str, ...]]:
    """The names of the options, by the variable's number."""
    found = {}
    for i, label, options in _by_variable("choices", given, var_names, '["steel", "wood"]'):
        listed = isinstance(options, Sequence | np.ndarray) and not isinstance(options, str)
        found[i] = names = tuple(map(str, options)) if listed else ()
        if not names or len(set(names)) < len(names):
            raise ValueError(f"{label} must be a list of different names, got {options!r:.80}")
        numeric = all(isinstance(o, numbers.Real) and not isinstance(o, bool) for o in options)
        if numeric and list(options) != list(range(len(options))):
            warnings.warn(
                f"{label} holds numbers, but the functions get an option's index; to get the "
                "numbers, pass them as values=, and to keep the index, write them as strings",
                stacklevel=3,
            )
    return dict(sorted(found.items()))


def values(given: Any, var_names: tuple[str, ...]) -> dict[int, tuple[float, ...]]:
    """The values in ascending order, by the variable's number."""
    found = {}
    for i, label, listed in _by_variable("values", given, var_names, "[2.0, 4.0, 8.0]"):
        array = np.array(listed, object)
        if array.ndim == 1 and not any(map(np.ndim, array)):
            array = np.array(array.tolist())
        finite = array.ndim == 1 and array.dtype.kind in "iuf" and np.isfinite(array).all()
        if not (finite and 0 < len(np.unique(array)) == len(array)):
            raise ValueError(
                f"{label} must be a list of different, finite numbers, got {listed!r:.80}. For "
                "options that have no order, use choices"
            )
        found[i] = tuple(np.sort(array).astype(float).tolist())
    return dict(sorted(found.items()))


def _by_variable(
    label: str, given: Any, var_names: tuple[str, ...], example: str
) -> Iterator[tuple[int, str, Any]]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{label} must be a dict such as {{0: {example}}}, got {given!r:.80}")
    seen = set()
    for variable, entry in (given or {}).items():
        i = var_names.index(variable) if variable in var_names else variable
        if not is_whole(i, 0, len(var_names) - 1) or i in seen:
            raise ValueError(
                f"{label} has the key {variable!r}; give each variable once, by its name or by a "
                f"number from 0 to {len(var_names) - 1}"
            )
        seen.add(i)
        yield int(i), f"{label}[{variable!r}]", entry


def bounds_with(
    choices: Mapping[int, Sequence[str]],
    values: Mapping[int, Sequence[float]],
    lower: NDArray,
    upper: NDArray,
) -> tuple[NDArray, NDArray]:
    """The bounds, with those of each variable that has a list spanning it."""
    lower, upper = lower.copy(), upper.copy()
    for i in choices.keys() & values.keys():
        raise ValueError(f"variable {i} has both choices and values; give it one of them")
    ends = {i: (f"{len(names)} choices", 0.0, len(names) - 1.0) for i, names in choices.items()}
    ends |= {i: (f"{len(each)} values", each[0], each[-1]) for i, each in values.items()}
    for i, (what, least, greatest) in ends.items():
        if (lower[i], upper[i]) != (least, greatest):
            warnings.warn(
                f"variable {i} has {what}, so its bounds are {least:g} and {greatest:g}, not "
                f"{lower[i]:g} and {upper[i]:g}",
                stacklevel=3,
            )
        lower[i], upper[i] = least, greatest
    return checked_bounds(lower, upper)


def check_kinds(problem: Any) -> None:
    """Refuse a problem with a variable of kinds that contradict each other or its bounds."""
    lower, upper, integer = problem.lower, problem.upper, problem.integer
    for i, each in problem.values.items():
        if integer[i] and (np.array(each) % 1).any():
            raise ValueError(f"variable {i} is an integer, but its values are {each}")
    for i in np.flatnonzero(integer & (np.ceil(lower) > np.floor(upper))):
        raise ValueError(f"the bounds of integer variable {i} hold no whole number")
    listed = dict.fromkeys(problem.choices, "is one of the choices")
    listed |= dict.fromkeys(problem.values, "has a list of values")
    for i in np.flatnonzero(problem.log_scale).tolist():
        if i in listed or lower[i] <= 0:
            why = listed.get(i, f"has the lower bound {lower[i]:g}")
            raise ValueError(
                f"log_scale needs positive variables with a range, but variable {i} {why}"
            )
    for i in np.flatnonzero(problem.periodic).tolist():
        if i in listed or problem.log_scale[i]:
            why = listed.get(i, "is on a log_scale")
            raise ValueError(f"periodic needs an even range, but variable {i} {why}")
        if integer[i] and (lower[i] % 1 or upper[i] % 1):
            raise ValueError(f"the periodic integer variable {i} needs whole numbers as bounds")
