"""What a user's functions may return, whether JAX traces them or not.

`fn` gives objectives, or a dict of objectives "f", constraints "g" and equalities "h". The
functions `constraints` and `equalities` give their own part.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

PARTS = {"fn": "f", "constraints": "g", "equalities": "h"}
_COUNTS = {"f": "n_obj", "g": "n_con", "h": "n_eq"}
_FORMS = {
    "g": "a number that is <= 0 where the design is acceptable, such as 0.5 - x[0] for x[0] > 0.5",
    "h": "a number that is 0 where the design is acceptable, such as x[0] - 1 for x[0] == 1",
}


class OutputError(ValueError):
    """A function returned something that jmmo cannot take."""


def parts(label: str, returned: Any) -> Iterator[tuple[str, str, Any]]:
    """Each part of what the function `label` returned: its letter, its name and its values."""
    if label != "fn" or not isinstance(returned, Mapping):
        found = [(PARTS[label], label, returned)]
    elif "f" in returned and returned.keys() <= _COUNTS.keys():
        found = [(part, f'"{part}" of fn', values) for part, values in returned.items()]
    else:
        raise OutputError(
            'a dict from fn holds the objectives as "f", and may hold constraints as "g" and '
            f'equalities as "h"; got the keys {list(returned)}'
        )
    for part, name, values in found:
        if values is None:
            raise OutputError(f"{name} returned None; return NaN to mark a failed evaluation")
        if part != "f" and _has_flags(values):
            raise OutputError(f"{name} gives True or False; give {_FORMS[part]}")
        yield part, name, values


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


def constraint_values(
    found: Sequence[tuple[str, NDArray]], equality_tol: float, lead: Any
) -> NDArray:
    """The summed violation of these parts, and after it the equalities themselves."""
    total = np.zeros((*lead, 1))
    for part, values in found:
        total[..., 0] += violation(part, values, equality_tol)
    equalities = [values for part, values in found if part == "h"]
    return np.concatenate([total, *equalities], axis=-1) if equalities else total


def wants_key(fn: Callable[..., Any]) -> bool:
    """Whether a function cannot be called with a design alone."""
    try:
        inspect.signature(fn).bind(None)
    except TypeError:
        return True
    except ValueError:  # built in, with no signature
        pass
    return False
