"""A problem's JAX functions as a pytree, for the jitted steps."""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jmmo.kernels import random
from jmmo.problems import outputs, traces
from jmmo.problems.traces import Trace

_NUMBERS = (int, float, complex, np.generic, np.ndarray, jax.Array)


def _static() -> Any:
    return dataclasses.field(metadata={"static": True})


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Fixed:
    """A bound argument that is not traced."""

    value: Any = dataclasses.field(compare=False)
    identity: Hashable

    @classmethod
    def of(cls, value: Any) -> "_Fixed":
        return cls(value, value if isinstance(value, str | int | float) else id(value))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class JaxFunction:
    """One of a problem's functions, for `(n, n_var)` designs.

    The numbers bound in a `jax.tree_util.Partial` are traced, so changing them compiles nothing.

    Attributes:
        fn: The function.
        label: Which of the problem's functions it is.
        batched: Whether it takes all designs at once.
        keyed: Whether it takes a random key as well.
        trace: Of a user's function, which is thereby known. None for a benchmark's.
    """

    fn: Partial
    label: str = _static()
    batched: bool = _static()
    keyed: bool = _static()
    trace: Trace | None = dataclasses.field(default=None, metadata={"static": True})

    @classmethod
    def of(cls, fn: Callable[..., Any], label: str, batched: bool, keyed: bool) -> "JaxFunction":
        if not isinstance(fn, Partial):
            fn = Partial(fn if isinstance(fn, Hashable) else fn.__call__)
        return cls(fn, label, batched, keyed)._tracing(_NUMBERS)

    def fixed(self) -> "JaxFunction":
        """The function with its bound arguments as they are, for those that decide a shape."""
        return self._tracing(jax.Array)

    def replaying(self, trace: Trace) -> "JaxFunction":
        """The function that does what this trace of `raw` did, whatever changes in Python."""
        return dataclasses.replace(self, fn=Partial(trace, jax.tree.leaves(self)), trace=trace)

    def raw(self, x: Any, key: Any) -> dict[str, Array]:
        """What the function returns for its own kind of input, by part, as real arrays."""
        if self.fn.func is self.trace:
            return self.fn(x, key)
        fn = jax.tree.map(_released, self.fn, is_leaf=lambda leaf: isinstance(leaf, _Fixed))
        keys = [jax.random.wrap_key_data(key, impl="threefry2x32")] if self.keyed else []
        returned = fn(x, *keys)
        found = {}
        for part, name, values in outputs.parts(self.label, returned, self.batched):
            values = outputs.joined(part, name, values, x.shape[:-1], jnp)
            stacked = self.batched and isinstance(values, tuple | list) and len(values)
            array = jnp.stack(values, axis=-1) if stacked else jnp.asarray(values)
            if jnp.issubdtype(array.dtype, jnp.complexfloating):
                raise outputs.OutputError(f"{name} must return real numbers, got {array.dtype}")
            width = outputs.width(part, name, array.shape, x.shape[:-1])
            found[part] = array.reshape(*x.shape[:-1], width).astype(x.dtype)
        return found

    def __call__(self, x: Array, key: Array) -> dict[str, Array]:
        with full_precision():
            if not self.batched:
                keys, axis = (random.split(key, len(x)), 0) if self.keyed else (key, None)
                return jax.vmap(self.raw, (0, axis))(x, keys)
            if self.trace is None:
                return self.raw(x, key)
            return traces.retraced(JaxFunction.raw, self, x, key)(self, x, key)  # for these rows

    def _tracing(self, kinds: Any) -> "JaxFunction":
        fn = jax.tree.map(lambda a: a if _is(a, kinds) else _Fixed.of(a), self.fn)
        return dataclasses.replace(self, fn=fn)


@dataclasses.dataclass(frozen=True)
class _Member:
    family: Callable[[int, Array], Array]
    index: int

    def __call__(self, x: Array) -> Array:
        return self.family(self.index, x)


def alone(fn: Partial) -> Partial:
    """A member of a family of benchmarks with its index fixed, so that no other is compiled."""
    if [np.shape(argument) for argument in fn.args] != [()]:
        return fn
    return Partial(_Member(fn.func, int(fn.args[0])))


def full_precision() -> contextlib.AbstractContextManager[Any]:
    """For matrix products, which an accelerator would round, unless the user has chosen."""
    config: Any = jax.config
    return jax.default_matmul_precision(config.jax_default_matmul_precision or "highest")


def _is(value: Any, kinds: Any) -> bool:
    text = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "OSU"
    return isinstance(value, kinds) and not text


def _released(leaf: Any) -> Any:
    if isinstance(leaf, _Fixed):
        return leaf.value
    return jnp.asarray(leaf) if isinstance(leaf, np.ndarray) else leaf


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class JaxFunctions:
    """All the functions of a traceable problem, by label."""

    by_label: Mapping[str, JaxFunction]
    equality_tol: Any

    @property
    def traces(self) -> list[Trace]:
        """Those of a user's functions. A benchmark has none."""
        return [function.trace for function in self.by_label.values() if function.trace]

    def only(self, *labels: str) -> "JaxFunctions":
        """Without the other functions."""
        kept = {label: fn for label, fn in self.by_label.items() if label in labels}
        return JaxFunctions(kept, self.equality_tol)

    def parts(self, x: Array, key: Array | None = None) -> dict[str, Array]:
        """Objectives "f" and any constraints "g" and equalities "h", each of shape `(n, k)`."""
        key = jnp.zeros(2, jnp.uint32) if key is None else key
        found: dict[str, Array] = {}
        for i, function in enumerate(self.by_label.values()):
            for part, values in function(x, key + np.uint32(i)).items():
                found[part] = jnp.hstack([found[part], values]) if part in found else values
        return found

    def __call__(self, x: Array, key: Array | None = None) -> tuple[Array, Array]:
        """The objectives and the summed violation of `(n, n_var)` designs."""
        found = self.parts(x, key)
        return found.pop("f"), self.summed_violation(found, len(x))

    def violation(self, x: Array) -> Array:
        """The summed violation, of functions that may lack objectives."""
        return self.summed_violation(self.parts(x), len(x))

    def summed_violation(self, parts: Mapping[str, Any], n: int) -> Array:
        """The summed violation of `n` designs with these parts."""
        each = (outputs.violation(k, v, self.equality_tol) for k, v in parts.items() if k != "f")
        return sum(each, jnp.zeros(n))
