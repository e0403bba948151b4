"""Tracing a user's function before each use, to catch what would give a wrong answer silently."""

import dataclasses
import gc
import uuid
from collections.abc import Container
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmmo.problems import closures, jaxprs
from jmmo.problems.outputs import OutputError, wants_key
from jmmo.problems.traced import TracedFunction

_PLAIN = "pass traceable=False for plain Python, NumPy or an outside program"


def vetted(
    function: TracedFunction, n_var: int, passed: Container[str]
) -> tuple[TracedFunction, dict[str, int]]:
    """The function with the version of what it reads now, and the width of each of its parts.

    A version in `passed` is not checked again.
    """
    _refresh_copies(function)
    lead = (n_var + 101,) if function.batched else ()  # no axis has this length by chance
    probe = jax.ShapeDtypeStruct((*lead, n_var), jnp.result_type(float))
    try:
        function, closed, shapes = _first_trace(function, probe)
    except OutputError:
        raise
    except Exception as error:
        raise ValueError(_why_not(function, probe, error)) from error
    if jaxprs.holds_cached_code(closed):
        function = dataclasses.replace(function, nested=True)
        closed = _trace(function, probe)[0]
    version = jaxprs.digest(closed)
    if version not in passed:
        closed = _repeatable(function, probe)
        version = jaxprs.digest(closed)
        _check_indices(function.label, closed, n_var)
    widths = {part: shape.shape[-1] for part, shape in shapes.items()}
    return dataclasses.replace(function, version=version), widths


def _trace(function: TracedFunction, probe: Any) -> tuple[Any, dict[str, Any]]:
    function = dataclasses.replace(function, version=uuid.uuid4().hex if function.nested else "")
    fresh = jax.make_jaxpr(lambda *args: TracedFunction.raw(*args), return_shape=True)
    return fresh(function, probe, jax.ShapeDtypeStruct((2,), jnp.uint32))


def _first_trace(function: TracedFunction, probe: Any) -> tuple[TracedFunction, Any, Any]:
    try:
        return function, *_trace(function, probe)
    except Exception:
        fixed = function.fixed()
        if len(jax.tree.leaves(fixed)) == len(jax.tree.leaves(function)):
            raise
    return fixed, *_trace(fixed, probe)


def _refresh_copies(function: TracedFunction) -> None:
    """JAX keeps its float32 copy of an array while any trace holds it, whatever the array does."""

    def is_stale(array: np.ndarray) -> bool:
        copies = jax.make_jaxpr(lambda: jnp.add(array, 0))().consts
        return any(not np.array_equal(c, array.astype(c.dtype), equal_nan=True) for c in copies)

    wide = (np.float64, np.int64)
    if stale := [a for a in closures.arrays(function.fn) if a.dtype in wide and is_stale(a)]:
        jax.clear_caches()
        gc.collect()
    if any(map(is_stale, stale)):
        raise ValueError(
            f"{function.label} reads a NumPy array that was changed in place, of which JAX holds "
            "an old copy; make a new array instead, as in a = a.copy()"
        )


def _repeatable(function: TracedFunction, probe: Any) -> Any:
    """A trace that the next one equals. The very first may differ, as it may load or cache data."""

    def state() -> list[bytes]:
        return [np.asarray(part).tobytes() for part in np.random.get_state()]  # noqa: NPY002

    first, before = _trace(function, probe)[0], state()
    second, after = _trace(function, probe)[0], state()
    if before != after or jaxprs.digest(first) != jaxprs.digest(second):
        raise ValueError(
            f"{function.label} draws random numbers outside JAX, or reads something else that "
            "changes with each call; tracing would freeze one value for all evaluations. Pass "
            "noisy=True and draw from jax.random in fn(x, key), or pass traceable=False"
        )
    return second


def _check_indices(label: str, closed: Any, n_var: int) -> None:
    for index, size in jaxprs.stray_indices(closed):
        if size != n_var:
            raise ValueError(f"{label} reads index {index} of an axis of length {size}")
        raise ValueError(f"{label} reads index {index}, but {count_of_bounds(n_var)}")


def count_of_bounds(n_var: int) -> str:
    """Say how many variables there are, and how to have more."""
    return (
        f"the bounds give {n_var} variable{'s' * (n_var != 1)}; give lower or upper a value for "
        f"each variable, as in lower=[0] * {n_var + 1}"
    )


def _why_not(function: TracedFunction, probe: Any, error: Exception) -> str:
    cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    advice = f"Write it with jax.numpy, or {_PLAIN}"
    if isinstance(
        error, jax.errors.TracerArrayConversionError | jax.errors.TracerIntegerConversionError
    ):
        advice = (
            "If it looks a variable up in a list or a NumPy array, wrap that table in jnp.asarray. "
            f"Otherwise write it with jax.numpy, or {_PLAIN}"
        )
    elif "to unpack" in cause or isinstance(error, IndexError):
        advice = f"Note that {count_of_bounds(probe.shape[-1])}"
    elif isinstance(error, TypeError) and "positional argument" in cause:
        if function.keyed and not wants_key(function.fn):
            advice = "With noisy=True it is called as fn(x, key)"
        elif not function.keyed and wants_key(function.fn):
            advice = "It gets x alone; pass noisy=True if it takes a random key as well"
    what = f"{function.label} failed when JAX traced it on x of shape {probe.shape}"
    return f"{what} ({cause}). {advice}"
