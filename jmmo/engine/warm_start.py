"""Checking the designs that a run starts from, and the values that are known of them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jmmo import _labels
from jmmo.problems import outputs
from jmmo.problems.spec import Spec
from jmmo.results.result import Result

LACKS_CONSTRAINTS = (
    "fn returns constraints, but initial_f holds only objectives; give it the dict that fn "
    'returns, with a row for each design: initial_f={"f": ..., "g": ...}'
)


class Start(NamedTuple):
    """The user's designs, and what is known of all of them."""

    x: NDArray
    f: NDArray | None = None
    violation: NDArray | None = None  # of whatever `initial_f` or a result covers
    covers: frozenset[str] = frozenset()  # of the parts "g" and "h"
    result: Result | None = None  # that they come from
    trusted: bool = False  # whether the values are kept with no call to check them
    info: Mapping[str, NDArray] = {}  # their further outputs


def read(spec: Spec, initial: Any = None, initial_f: Any = None) -> Start:
    """What the arguments `initial` and `initial_f` say."""
    if isinstance(initial, Result):
        if initial_f is not None:
            raise ValueError("a result has its own values; leave initial_f out")
        _check_names(spec, initial)
        x = _designs(spec, initial.x)
        values = initial.f.astype(float), initial.violation.astype(float)
        return Start(x, *values, frozenset("gh"), initial, info=initial.info)
    if isinstance(initial, tuple) and any(isinstance(item, Result) for item in initial):
        raise ValueError("initial takes one result, such as runs[0], not several")
    x = _designs(spec, initial)
    if initial_f is None:
        return Start(x)
    if not len(x):
        raise ValueError("initial_f gives the values of the designs in initial, but there are none")
    given = initial_f if isinstance(initial_f, Mapping) else {"f": initial_f}
    tables = {}
    for part, _, values in outputs.parts("fn", given):
        label = f"initial_f{f'[{part!r}]' * (given is initial_f)}"
        _labels.check_rows(label, values, "initial", initial)
        tables[part] = table(label, spec.in_order(label, part, values), len(x))
    f = tables.pop("f")
    constraints = outputs.constraint_values([*tables.items()], spec.equality_tol, (len(x),))
    return Start(
        x, f, constraints[:, 0], frozenset(tables), info=outputs.info(given, (len(x),), np)
    )


def table(label: str, values: Any, rows: int, columns: int | None = None) -> NDArray:
    """Values that a user gives for so many designs, a row for each."""
    wanted = f"({rows}, {columns or 'n'})"
    try:
        array = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must be numbers of shape {wanted}: {error}") from None
    if array.ndim < 2 and (rows == 1 or array.shape == (rows,)):
        array = array.reshape(rows, -1 if rows else 1)
    if array.ndim != 2 or len(array) != rows or columns not in (None, array.shape[1]):
        raise ValueError(f"{label} must have shape {wanted}, got shape {np.shape(values)}")
    return array


def _check_names(spec: Spec, result: Result) -> None:
    """A result's columns have labels too."""
    pairs = (
        (spec.var_names, result.var_names),
        (tuple(() if spec.obj_names is None else spec.obj_names), result.obj_names),
    )
    for ours, theirs in pairs:
        if ours != theirs and set(ours) == set(theirs):
            raise ValueError(
                f"the initial result has the columns {theirs}, and the problem {ours}; pass "
                "initial=result.to_dataframe(), which is read by name"
            )


def _designs(spec: Spec, initial: Any) -> NDArray:
    initial = [] if initial is None else initial
    given = np.asarray(_labels.designs("initial", initial, spec.var_names, spec.choices))
    if given.size == 0:
        return np.empty((0, spec.n_var))
    if given.dtype.kind not in "iuf" or given.ndim > 2 or given.shape[-1:] != (spec.n_var,):
        raise ValueError(
            f"initial must be numbers of shape (n, {spec.n_var}), got shape {given.shape} of "
            f"{given.dtype}"
        )
    x = np.atleast_2d(given).astype(float)
    box = dataclasses.replace(spec.box(np.float64), lower=spec.lower, upper=spec.upper)
    if given.dtype == np.float32:  # a design on a bound may have been rounded just past it
        lower = np.minimum(spec.lower, spec.lower.astype(np.float32))
        upper = np.maximum(spec.upper, spec.upper.astype(np.float32))
        box = dataclasses.replace(box, lower=lower, upper=upper)
    x[:, list(spec.values)] = box.tidied(x)[:, list(spec.values)]
    box.check("initial design {row}", x)
    return x
