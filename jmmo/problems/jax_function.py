"""A problem's JAX functions as a pytree, for the jitted steps."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jmmo.kernels import random
from jmmo.kernels.forms import accelerated
from jmmo.kernels.ordering import first
from jmmo.problems import outputs, traces
from jmmo.problems.layout import Layout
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
        layout: The form in which it takes a design.
        trace: Of a user's function, which is thereby known. None for a benchmark's.
    """

    fn: Partial
    label: str = _static()
    batched: bool = _static()
    keyed: bool = _static()
    layout: Layout = dataclasses.field(default=Layout(), metadata={"static": True})
    trace: Trace | None = dataclasses.field(default=None, metadata={"static": True})

    @classmethod
    def of(
        cls, fn: Callable[..., Any], label: str, batched: bool, keyed: bool, layout: Layout
    ) -> "JaxFunction":
        if not isinstance(fn, Partial):
            fn = Partial(fn if isinstance(fn, Hashable) else fn.__call__)
        return cls(fn, label, batched, keyed, layout)._tracing(_NUMBERS)

    def fixed(self) -> "JaxFunction":
        """The function with its bound arguments as they are, for those that decide a shape."""
        return self._tracing(jax.Array)

    def replaying(self, trace: Trace) -> "JaxFunction":
        """The function that does what this trace of `raw` did, whatever changes in Python."""
        return dataclasses.replace(self, fn=Partial(trace, jax.tree.leaves(self)), trace=trace)

    def raw(self, x: Any, key: Any) -> dict[str, Any]:
        """What the function returns for its own kind of input, by part. A repair's is "x"."""
        if self.fn.func is self.trace:
            return self.fn(x, key)
        fn = jax.tree.map(_released, self.fn, is_leaf=lambda leaf: isinstance(leaf, _Fixed))
        keys = [jax.random.wrap_key_data(key, impl="threefry2x32")] if self.keyed else []
        returned = fn(self.layout.unravel(x), *keys)
        if self.label == "repair":
            return {"x": self.layout.repaired(returned, x)}
        found: dict[str, Any] = {}
        for part, name, values in outputs.parts(self.label, returned, self.batched):
            values = outputs.joined(part, name, values, x.shape[:-1], jnp)
            stacked = self.batched and isinstance(values, tuple | list) and len(values)
            array = jnp.stack(values, axis=-1) if stacked else jnp.asarray(values)
            if jnp.issubdtype(array.dtype, jnp.complexfloating):
                raise outputs.OutputError(f"{name} must return real numbers, got {array.dtype}")
            width = outputs.width(part, name, array.shape, x.shape[:-1])
            found[part] = array.reshape(*x.shape[:-1], width).astype(x.dtype)
        if info := outputs.info(returned, x.shape[:-1], jnp):
            found["info"] = info
        return found

    def __call__(self, x: Array, key: Array) -> dict[str, Any]:
        with full_precision():
            if not self.batched:
                keys, axis = (random.split(key, len(x)), 0) if self.keyed else (key, None)
                return jax.vmap(self.raw, (0, axis))(x, keys)
            if self.trace is None:
                return self.raw(x, key)
            return traces.retraced(JaxFunction.raw, self, x, key)(self, x, key)  # for these rows

    def where(self, wanted: Array, x: Array, key: Array) -> dict[str, Array]:
        """The parts of the wanted rows, and NaN for the others, which the function never gets."""

        def guarded(wanted: Array, x: Array, key: Array) -> dict[str, Array]:
            def call() -> dict[str, Array]:
                parts = self(jnp.where(wanted[:, None], x, x[first(wanted)]), key)
                return {k: jnp.where(wanted[:, None], v, jnp.nan) for k, v in _scored(parts)}

            blank = jax.tree.map(
                lambda a: jnp.full(a.shape, jnp.nan, a.dtype), jax.eval_shape(call)
            )
            return lax.cond(wanted.any(), call, lambda: blank)

        if self.batched or accelerated():  # where the others repeat a wanted row
            return guarded(wanted, x, key)
        rows = wanted[:, None], x[:, None], random.split(key, len(x))
        return jax.tree.map(lambda a: a[:, 0], lax.map(lambda row: guarded(*row), rows))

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


def _scored(parts: Mapping[str, Any]) -> list[tuple[str, Array]]:
    return [(part, values) for part, values in parts.items() if part != "info"]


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
    """All the functions of a traceable problem.

    Attributes:
        by_label: Those that give values.
        equality_tol: As in `Problem`, like the next two.
        repair: None if there is none.
        constraints_first: Whether the others are called only where the constraints are met.
        derivatives: Their `Derivatives`, if the algorithm asks for any.
    """

    by_label: Mapping[str, JaxFunction]
    equality_tol: Any
    repair: JaxFunction | None = None
    constraints_first: bool = dataclasses.field(default=False, metadata={"static": True})
    derivatives: Any = None

    @property
    def traces(self) -> list[Trace]:
        """Those of a user's functions. A benchmark has none."""
        return [fn.trace for fn in (*self.by_label.values(), self.repair) if fn and fn.trace]

    @property
    def has_info(self) -> bool:
        trace = self.by_label["fn"].trace
        return trace is not None and "info" in trace.out_info

    def only(self, *labels: str) -> "JaxFunctions":
        """Without the other functions that give values."""
        kept = {label: fn for label, fn in self.by_label.items() if label in labels}
        return dataclasses.replace(self, by_label=kept, derivatives=None)

    def parts(self, x: Array, key: Array | None = None) -> dict[str, Array]:
        """Objectives "f" and any constraints "g" and equalities "h", each of shape `(n, k)`."""
        key = jnp.zeros(2, jnp.uint32) if key is None else key
        keys = {label: key + np.uint32(i) for i, label in enumerate(self.by_label)}
        given, met = {}, None
        if self.constraints_first and "constraints" in keys:
            given["constraints"] = self.by_label["constraints"](x, keys["constraints"])
            met = (given["constraints"]["g"] <= 0).all(axis=-1)
        found: dict[str, Array] = {}
        for label, function in self.by_label.items():
            if label not in given:
                call = function if met is None else functools.partial(function.where, met)
                given[label] = call(x, keys[label])
            for part, values in _scored(given[label]):
                if met is not None and label != "constraints" and part != "f":
                    values = jnp.where(met[:, None], values, jnp.nan if part == "h" else 0)
                found[part] = jnp.hstack([found[part], values]) if part in found else values
        return found

    def info(self, x: Array) -> dict[str, Array]:
        """The further outputs of `fn`."""
        return self.by_label["fn"](x, jnp.zeros(2, jnp.uint32))["info"]

    def repaired(self, x: Array) -> Array:
        """What `repair` makes of designs."""
        assert self.repair is not None
        return self.repair(x, jnp.zeros(2, jnp.uint32))["x"]

    def __call__(self, x: Array, key: Array | None = None) -> tuple[Array, Array]:
        """The objectives and the summed violation of `(n, n_var)` designs."""
        found = self.parts(x, key)
        return found.pop("f"), self.summed_violation(found, len(x))

    def violation(self, x: Array) -> Array:
        """The summed violation, of functions that may lack objectives."""
        return self.summed_violation(self.parts(x), len(x))

    def summed_violation(self, parts: Mapping[str, Any], n: int) -> Array:
        """The summed violation of `n` designs with these parts."""
        each = {k: outputs.violation(k, v, self.equality_tol) for k, v in parts.items() if k != "f"}
        if self.constraints_first and each.keys() == {"g", "h"}:  # the latter may be unknown
            each["h"] = jnp.where(jnp.isnan(each["h"]) & (each["g"] > 0), 0, each["h"])
        return sum(each.values(), jnp.zeros(n))
