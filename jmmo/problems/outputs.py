"""What a user's functions may return, whether JAX traces them or not.

`fn` gives objectives, or a dict of objectives "f", constraints "g" and equalities "h", and of
further outputs "info". The functions `constraints` and `equalities` give their own part.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo import _labels

PARTS = {"fn": "f", "constraints": "g", "equalities": "h"}
_COUNTS = {"f": "n_obj", "g": "n_con", "h": "n_eq"}
_FORMS = {
    "g": "a number that is <= 0 where the design is acceptable, such as 0.5 - x[0] for x[0] > 0.5",
    "h": "a number that is 0 where the design is acceptable, such as x[0] - 1 for x[0] == 1",
}


class OutputError(ValueError):
    """A function returned something that jmmo cannot take."""


def parts(label: str, returned: Any, batched: bool = True) -> Iterator[tuple[str, str, Any]]:
    """Each part of what the function `label` returned: its letter, its name and its values."""
    if label != "fn" or not isinstance(returned, Mapping):
        found = [(PARTS[label], label, returned)]
        if label == "fn" and not batched and _has_pieces(returned):
            raise OutputError(
                "fn must return its objectives as numbers in one flat list or vector, but its "
                f"{type(returned).__name__} holds vectors. To return constraints too, write "
                '{"f": objectives, "g": constraints}'
            )
    elif "f" in returned and returned.keys() <= {*_COUNTS, "info"}:
        found = [(k, f'"{k}" of fn', values) for k, values in returned.items() if k != "info"]
    else:
        raise OutputError(
            'a dict from fn holds the objectives as "f", and may hold constraints as "g", '
            f'equalities as "h" and other outputs in a dict "info"; got the keys {list(returned)}'
        )
    for part, name, values in found:
        if values is None:
            raise OutputError(f"{name} returned None; return NaN to mark a failed evaluation")
        if part == "f" and not batched:
            refuse_bare_flag(name, values)
        if part != "f" and _has_flags(values):
            raise OutputError(f"{name} gives True or False; give {_FORMS[part]}")
        yield part, name, values


def info(returned: Any, lead: tuple[int, ...], xp: Any) -> dict[str, Any]:
    """The further outputs in what `fn` returned, as arrays whose shapes start with `lead`."""
    given = returned.get("info", {}) if isinstance(returned, Mapping) else {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise OutputError(
            f'"info" must be a dict by name, as in {{"stress": s}}; got {given!r:.80}'
        )
    found = {}
    for name, value in given.items():
        try:
            array = xp.array(np.nan if value is None else value)
        except (TypeError, ValueError):
            array = np.array(None)
        if array.dtype.kind not in "biufcU":
            kinds = "a number, a string" if xp is np else "a number"
            raise OutputError(
                f'"info" must have {kinds} or an array for {name!r}, not {value!r:.80}'
            )
        if array.shape[: len(lead)] != lead:
            raise OutputError(
                f'"info" must have a row of {name!r} for each of {lead[0]} designs, got shape '
                f"{array.shape}"
            )
        found[name] = array
    return found


def refuse_bare_flag(name: str, values: Any) -> None:
    """In some libraries a design's objectives are False if its evaluation failed."""
    items = values if isinstance(values, tuple | list) and values else [values]
    if all(isinstance(item, bool) for item in items):
        raise OutputError(
            f"{name} gives {values} for a design, which would count as a number; give NaN for a "
            "failed evaluation, or float(...) if the number is meant"
        )


def in_order(name: str, part: str, values: Any, obj_names: Sequence[str] | None) -> Any:
    """Objectives in the order of their names, if they have labels."""
    if part != "f" or not hasattr(values, "iloc"):
        return values
    usual = [f"f{i + 1}" for i in range(values.shape[-1])]
    try:
        return _labels.in_order(name, values, usual if obj_names is None else list(obj_names))
    except ValueError as error:
        raise OutputError(str(error)) from None


def joined(part: str, name: str, values: Any, lead: tuple[int, ...], xp: Any) -> Any:
    """Constraints that come as a list of vectors and numbers, in one piece."""
    if part == "f" or not _has_pieces(values, len(lead)):
        return values
    pieces = (xp.asarray(piece if lead else joined(part, name, piece, (), xp)) for piece in values)
    return xp.concatenate([a.reshape(*lead, width(part, name, a.shape, lead)) for a in pieces], -1)


def _has_pieces(values: Any, ndim: int = 0) -> bool:
    """Whether it is a list, and holds a list or an array of more axes than that."""
    return isinstance(values, tuple | list) and any(
        getattr(item, "ndim", isinstance(item, tuple | list)) > ndim for item in values
    )


def _has_flags(values: Any) -> bool:
    if isinstance(values, tuple | list):
        return any(map(_has_flags, values))
    return isinstance(values, bool) or getattr(values, "dtype", None) == np.dtype(bool)


def width(part: str, name: str, shape: tuple[int, ...], lead: tuple[int, ...]) -> int:
    """The number of values per design in an array whose shape should start with `lead`."""
    rest = shape[len(lead) :]
    if shape[: len(lead)] != lead or len(rest) > 1 or (0 in rest and part == "f"):
        count = _COUNTS[part]
        wanted = f"({lead[0]}, {count}) for {lead[0]} designs" if lead else f"({count},)"
        raise OutputError(f"{name} must return shape {wanted}, got shape {shape}")
    return rest[0] if rest else 1


def violation(part: str, values: Any, equality_tol: Any) -> Any:
    """By how much constraints or equalities, along the last axis, are broken in all."""
    excess = values if part == "g" else abs(values) - equality_tol
    return values.__array_namespace__().maximum(excess, 0).sum(axis=-1)


def margins(found: Sequence[tuple[str, Any]], equality_tol: Any, blank: Any) -> Any:
    """`blank`, which is NaN, with a column for each constraint and two for each equality.

    All are at most 0 where they are met. Of too many, a column has the greatest of several.
    """
    xp, n = blank.__array_namespace__(), blank.shape[-1]
    sides = [[v] if part == "g" else [v - equality_tol, -v - equality_tol] for part, v in found]
    every = xp.concatenate([*(side for pair in sides for side in pair), blank], axis=-1)
    layers = every.shape[-1] // n
    every = every[..., : layers * n].reshape(*blank.shape[:-1], layers, n)
    folded = xp.where(xp.isnan(every), -xp.inf, every).max(axis=-2)
    return xp.where(folded > -xp.inf, folded, xp.nan)


def constraint_values(
    found: Sequence[tuple[str, NDArray]], equality_tol: float, lead: Any, n_margins: int = 0
) -> NDArray:
    """The summed violation of these parts, so many `margins`, and the equalities themselves."""
    total = np.zeros((*lead, 1))
    for part, values in found:
        total[..., 0] += violation(part, values, equality_tol)
    rest = [values for part, values in found if part == "h"]
    if n_margins:
        rest.insert(0, margins(found, equality_tol, np.full((*lead, n_margins), np.nan)))
    return np.concatenate([total, *rest], axis=-1) if rest else total


def after_screening(screened: NDArray, others: NDArray) -> NDArray:
    """The `constraint_values` of the function `constraints` and of the others, as one.

    The others' margins fill the columns from the end, as a design that was screened out lacks them.
    """
    both, own = others.copy(), slice(1, screened.shape[-1])
    both[..., 0] += screened[..., 0]
    both[..., own] = np.fmax(screened[..., own], others[..., own][..., ::-1])
    return both


def wants_key(fn: Callable[..., Any]) -> bool:
    """Whether a function cannot be called with a design alone."""
    try:
        inspect.signature(fn).bind(None)
    except TypeError:
        return True
    except ValueError:  # built in, with no signature
        pass
    return False
