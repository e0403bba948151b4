"""The shapes that an algorithm's methods must return, checked while they are traced."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmmo.algorithms.base import Algorithm, Batch, Context
from jmmo.operators.population import Population

TRACING = (
    "An algorithm's methods are traced. Use jax.numpy, with jnp.where for `if` and masks for "
    "boolean indexing, and declare with size() or switch() each setting that fixes a shape or a "
    "branch"
)


class ContractError(ValueError):
    """A method returned something that the engine cannot use."""


@contextlib.contextmanager
def explaining_tracers() -> Iterator[None]:
    """Add `TRACING` to an error that a traced value has caused."""
    try:
        yield
    except (TypeError, IndexError) as error:
        by_jax = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
        if (by_jax or "Tracer" in str(error)) and TRACING not in getattr(error, "__notes__", ()):
            error.add_note(TRACING)
        raise


def sample(algorithm: Algorithm, x: Any, context: Context) -> Any:
    """The first points, if they have the right shape."""
    return _points(f"{algorithm.name}.sample", x, context)


def asked(algorithm: Algorithm, returned: Any, context: Context) -> tuple[Batch, Any]:
    """What `ask` returned, if that is a batch and a state."""
    method = f"{algorithm.name}.ask"
    if not (isinstance(returned, tuple | list) and len(returned) == 2) or not _is_batch(
        returned[0]
    ):
        raise ContractError(
            f"{method} must return the batch and the state, as in `return Batch.of(x), state`; "
            f"got {_described(returned)}"
        )
    (x, counts), state = returned
    x = _points(method, x, context)
    if np.shape(counts) != (len(x),) or not jnp.issubdtype(jnp.result_type(counts), bool):
        raise ContractError(
            f"{method} must give Batch.counts as booleans of shape ({len(x)},), one for each row, "
            f"got {_described(counts)}; Batch.of(x) makes them"
        )
    return Batch(x, counts), state


def told(algorithm: Algorithm, state: Any, before: Any) -> Any:
    """What `tell` returned, if it is like the state before."""
    method = f"{algorithm.name}.tell"
    if len({jax.tree.structure(state), jax.tree.structure(before)}) > 1:
        raise ContractError(
            f"{method} must return a state of the structure that init gives, "
            f"{_described(before)}; got {_described(state)}"
        )
    for (path, new), old in zip(
        jax.tree.leaves_with_path(state), jax.tree.leaves(before), strict=True
    ):
        change = f"{method} changes state{jax.tree_util.keystr(path)} from {_described(old)} to"
        if np.shape(new) != np.shape(old):
            raise ContractError(
                f"{change} {_described(new)}, but a state must keep its shapes. Cut a merged "
                "population back to its size, and use a mask where a set would grow or shrink"
            )
        if jax.typeof(new).dtype != jax.typeof(old).dtype and not jax.typeof(old).weak_type:
            raise ContractError(
                f"{change} {_described(new)}, but a state must keep its dtypes. Give it the later "
                "one in init, or cast it back"
            )
    return state


def selected(algorithm: Algorithm, answer: Any, context: Context) -> Population:
    """What `select` returned, if that is a population of this problem."""
    method = f"{algorithm.name}.select"
    if not isinstance(answer, Population):
        raise ContractError(f"{method} must return a Population, got {_described(answer)}")
    n = len(_points(method, answer.x, context))
    if (found := (np.shape(answer.f), np.shape(answer.violation))) != ((n, context.n_obj), (n,)):
        raise ContractError(
            f"{method} must return f of shape {(n, context.n_obj)} and violation of shape {(n,)} "
            f"with its {n} points, got shapes {found[0]} and {found[1]}"
        )
    return answer


def metrics(algorithm: Algorithm, values: Any) -> dict[str, Any]:
    """What `metrics` returned, if that is a number for each name."""
    method = f"{algorithm.name}.metrics"
    if not (isinstance(values, Mapping) and all(isinstance(name, str) for name in values)):
        raise ContractError(f"{method} must return a dict by name, got {_described(values)}")
    for name, value in values.items():
        if name in ("n_evals", "run"):
            raise ContractError(f"{method} cannot use the name {name!r}, which the table has")
        if not jnp.isscalar(value) or isinstance(value, str):
            raise ContractError(
                f"{method} must give one number for {name!r}, got {_described(value)}; reduce it, "
                "as with .mean()"
            )
    return dict(values)


def _points(method: str, x: Any, context: Context) -> Any:
    if not (hasattr(x, "shape") and x.ndim == 2 and x.shape[1] == context.n_var):
        rows = x.shape[0] if getattr(x, "ndim", 0) == 2 else "n"
        raise ContractError(
            f"{method} must return points of shape ({rows}, {context.n_var}), with a column for "
            f"each of context.n_var variables; got {_described(x)}"
        )
    return x


def _is_batch(thing: Any) -> bool:
    return isinstance(thing, tuple) and len(thing) == 2


def _described(thing: Any) -> str:
    if hasattr(thing, "dtype") or isinstance(thing, int | float):
        return f"{jax.typeof(thing).dtype} of shape {np.shape(thing)}"
    if type(thing) in (tuple, list):
        return f"({', '.join(map(_described, thing))})"
    if isinstance(thing, Mapping):
        return f"a dict of {', '.join(map(repr, thing))}"
    return "None" if thing is None else f"a {type(thing).__name__}"
