"""Tracing in such a way that JAX forgets a user's function when we do.

JAX drops the traces and programs of a function along with that function. But it remembers the
pytree nodes of thousands of calls, and ours may hold a user's function and all its data. So JAX is
given only leaves, and a new function for each structure.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from jmmo import _originals

_MOST_SHARED = 24  # traces: enough for the programs of the job at hand and of the next


class Structure(NamedTuple):
    """All of a pytree but the values of its leaves. One program serves all that have the same."""

    nodes: Any
    leaves: tuple[Any, ...]  # their shapes and types


def structure(tree: Any) -> Structure:
    leaves, nodes = jax.tree.flatten(tree)
    kinds = (
        (np.shape(a), getattr(a, "dtype", type(a)), getattr(a, "weak_type", False)) for a in leaves
    )
    return Structure(nodes, tuple(kinds))


def of_leaves(fn: Callable[..., Any], nodes: Any) -> Callable[..., Any]:
    """`fn` as a new function of the leaves of its arguments, whose pytree has these nodes."""

    def flat(*leaves: Any) -> Any:
        return fn(*jax.tree.unflatten(nodes, leaves))

    flat.__name__ = getattr(getattr(fn, "func", fn), "__name__", "flat")
    return flat


def jit_is_off() -> bool:
    """Whether this thread is under `jax.disable_jit`, where an algorithm must see no tracer."""
    return bool(cast(Any, jax.config).jax_disable_jit)


def eagerly(fn: Callable[..., Any], *args: Any) -> Any:
    """`fn(*args)`, with JAX's arrays for the leaves, as under `jit`."""
    return fn(*jax.tree.map(jax.numpy.asarray, args))


def out_shapes(fn: Callable[..., Any], *args: Any) -> Any:
    """As `jax.eval_shape`."""
    leaves, nodes = jax.tree.flatten(args)
    if jit_is_off() and not any(isinstance(leaf, jax.ShapeDtypeStruct) for leaf in leaves):
        return eagerly(fn, *args)
    return jax.eval_shape(of_leaves(fn, nodes), *leaves)


def shared(fn: Callable[..., Any], *args: Any, **static: Hashable) -> Any:
    """As `jax.jit(fn)(*args)`, so that all calls with arguments like these share one trace.

    An array that `fn` merely passes on comes back as the very same object.
    """
    if jit_is_off():
        return eagerly(functools.partial(fn, **static), *args)
    jit = _jit(fn, tuple(static.items()), structure(args), _originals.patches())
    leaves = jax.tree.leaves(args)
    return jax.tree.map(
        lambda out: leaves[out.index] if isinstance(out, _Argument) else out,
        jit(*leaves),
        is_leaf=lambda out: isinstance(out, _Argument),
    )


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Argument:
    index: int


@functools.lru_cache(_MOST_SHARED)
def _jit(fn: Callable[..., Any], static: Any, arguments: Structure, patches: Hashable) -> Any:
    flat = of_leaves(functools.partial(fn, **dict(static)), arguments.nodes)

    @functools.wraps(flat)
    def changes(*leaves: Any) -> Any:
        given = {id(leaf): _Argument(i) for i, leaf in enumerate(leaves)}
        return jax.tree.map(lambda out: given.get(id(out), out), flat(*leaves))

    return jax.jit(changes)
