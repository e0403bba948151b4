"""Tracing a user's function before each use, to catch what would give a wrong answer silently."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmmo.problems import jaxprs, traces
from jmmo.problems.jax_function import JaxFunction, full_precision
from jmmo.problems.outputs import OutputError, wants_key
from jmmo.problems.traces import Trace

_PLAIN = "pass traceable=False for plain Python, NumPy or an outside program"
_KEY = jax.ShapeDtypeStruct((2,), jnp.uint32)


def validated(function: JaxFunction, n_var: int) -> tuple[JaxFunction, dict[str, int]]:
    """The function as it is now, and the width of each of its parts."""
    probe = _probe(function, n_var)
    with full_precision():
        try:
            function, trace = with_trace(function, probe, traces.retraced)
        except OutputError:
            raise
        except Exception as error:
            raise ValueError(_why_not(function, probe, error)) from error
        if not trace.validated:
            trace = _repeatable(function, probe)
            _check_indices(function.label, trace.jaxpr, n_var)
            trace.validated = True
    widths = {part: a.shape[-1] for part, a in trace.out_info.items() if part != "info"}
    if function.batched:  # each number of rows needs a trace of its own
        return dataclasses.replace(function, trace=trace), widths
    return function.replaying(trace), widths


def with_python(function: JaxFunction, n_var: int) -> JaxFunction:
    """A valid function in the form in which it can be traced, still calling the user's code."""
    with full_precision():
        return with_trace(function, _probe(function, n_var), traces.of)[0]


def _probe(function: JaxFunction, n_var: int) -> Any:
    lead = (n_var + 101,) if function.batched else ()  # no axis has this length by chance
    return jax.ShapeDtypeStruct((*lead, n_var), jnp.result_type(float))


def with_trace(
    function: JaxFunction, x: Any, tracer: Callable[..., Trace]
) -> tuple[JaxFunction, Trace]:
    """A function and its trace. Its bound arguments are fixed if it cannot be traced otherwise."""
    try:
        return function, tracer(JaxFunction.raw, function, x, _KEY)
    except Exception:
        fixed = function.fixed()
        if len(jax.tree.leaves(fixed)) == len(jax.tree.leaves(function)):
            raise
    return fixed, tracer(JaxFunction.raw, fixed, x, _KEY)


def _repeatable(function: JaxFunction, probe: Any) -> Trace:
    """A trace that the next one equals. The very first may differ, as it may load or cache data."""

    def traced() -> tuple[Trace, list[bytes]]:
        trace = traces.retraced(JaxFunction.raw, function, probe, _KEY)
        return trace, [np.asarray(part).tobytes() for part in np.random.get_state()]  # noqa: NPY002

    (first, before), (second, after) = traced(), traced()
    if before != after or first.digest != second.digest:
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


def _why_not(function: JaxFunction, probe: Any, error: Exception) -> str:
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
