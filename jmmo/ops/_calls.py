"""From a user's arguments to a kernel: checking and converting them, and choosing the form."""

import dataclasses
import functools
import hashlib
import math
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmmo import _originals
from jmmo._jit import Structure, of_leaves, structure
from jmmo._numbers import is_whole
from jmmo.kernels import forms

_outlining: Any = jax.make_user_context(False)


def outlined() -> AbstractContextManager[Any]:
    """For a trace that is never run: each of our own kernels is a named blank within it.

    That still tells a user's algorithms apart, and is ten times quicker to make.
    """
    return _outlining(True)


@functools.lru_cache(256)
def _stand_in(kernel: Any, static: Any, arguments: Structure, name: bytes, form: Any) -> Any:
    def blank(*leaves: Any) -> Any:
        with _outlining(False):
            bound = of_leaves(functools.partial(kernel, **dict(static)), arguments.nodes)
            return jax.tree.map(jnp.zeros_like, jax.eval_shape(bound, *leaves))

    blank.__name__ = hashlib.sha256(name + str(arguments.nodes).encode()).hexdigest()[:16]
    return jax.jit(blank)


def run(kernel: Callable[..., Any], *args: Any, **static: Hashable) -> Any:
    """Within the engine the kernel as it is, and else compiled for whichever device it lands on."""
    if _outlining.value and (name := _originals.name_of((kernel, static))):
        stand_in = _stand_in(kernel, tuple(static.items()), structure(args), name, forms.current())
        return stand_in(*jax.tree.leaves(args))
    if forms.current():
        return kernel(*args, **static)
    return _compiled(kernel, tuple(static.items()), forms.forced(), *args)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _compiled(kernel: Callable[..., Any], static: Any, form: str | None, *args: Any) -> Any:
    return forms.in_any_form(functools.partial(kernel, **dict(static)), *args, form=form)


def is_known(value: Any) -> bool:
    """Whether its numbers can be read now."""
    return not isinstance(value, jax.core.Tracer)


@dataclasses.dataclass
class Arguments:
    """Those of one call. An axis gets its length from the first argument that names it.

    A shape is written as in "n, n_var". A leading "..." stands for any further axes.
    """

    function: str
    _lengths: dict[str, tuple[int, str]] = dataclasses.field(default_factory=dict)

    def error(self, name: str, complaint: str) -> ValueError:
        return ValueError(f"ops.{self.function}: {name} {complaint}")

    def reals(self, name: str, value: Any, shape: str) -> Array:
        """Floats of at least the usual width."""
        array = self.numbers(name, value, shape)
        narrow = not jnp.issubdtype(array.dtype, jnp.floating) or array.dtype.itemsize < 4
        return array.astype(float) if narrow else array

    def numbers(self, name: str, value: Any, shape: str) -> Array:
        """Any real numbers, or flags."""
        try:
            array = jnp.asarray(value)
        except (TypeError, ValueError):
            found = type(value).__name__
            raise self.error(name, f"must be an array of shape ({shape}), got a {found}") from None
        if jnp.issubdtype(array.dtype, jnp.complexfloating):
            raise self.error(name, f"must be real, got {array.dtype}")
        self._check_shape(name, array.shape, shape)
        return array

    def integers(self, name: str, value: Any, shape: str) -> Array:
        array = self.numbers(name, value, shape)
        if jnp.issubdtype(array.dtype, jnp.floating):
            raise self.error(name, f"must hold integers, got {array.dtype}")
        return array.astype(jnp.int32)

    def flags(self, name: str, value: Any, shape: str) -> Array:
        array = self.numbers(name, value, shape)
        if array.dtype != bool:
            raise self.error(name, f"must hold booleans, got {array.dtype}")
        return array

    def mask(self, value: Any) -> Array:
        """Which of the n rows count: all, if none is given."""
        if value is None:
            return jnp.ones(self._lengths["n"][0], bool)
        return self.flags("mask", value, "n")

    def bounds(self, lower: Any, upper: Any, like: Array) -> tuple[Array, Array]:
        """Both as vectors. A number stands for every variable."""
        low, high = (
            self.reals(name, bound, "n_var" if np.ndim(bound) else "").astype(like.dtype)
            for name, bound in (("lower", lower), ("upper", upper))
        )
        if is_known(low) and is_known(high) and np.any(np.asarray(low) > np.asarray(high)):
            raise self.error("lower", "must not be above upper")
        return jnp.broadcast_to(low, like.shape[-1:]), jnp.broadcast_to(high, like.shape[-1:])

    def number(self, name: str, value: Any, high: float = math.inf) -> Any:
        """One from 0 to `high`, which may be traced."""
        if np.ndim(value):
            raise self.error(name, f"must be one number, got shape {np.shape(value)}")
        if is_known(value) and not 0 <= np.asarray(value) <= high:
            raise self.error(name, f"must be from 0 to {high:g}, got {value}")
        return value

    def size(self, name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
        """A whole number that fixes a shape."""
        if not is_known(value):
            raise self.error(name, "fixes a shape, so it cannot be traced; declare it with size()")
        if not (is_whole(value, low) and value <= high):
            span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
            raise self.error(name, f"must be a whole number {span}, got {value!r}")
        return int(value)

    def key(self, key: Any) -> Array:
        """The two words that `kernels.random` takes."""
        dtype, shape = getattr(key, "dtype", None), np.shape(key)
        if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
            words = jax.random.key_data(key)
            return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)
        if dtype == np.uint32 and shape == (2,):
            return jnp.asarray(key)
        if dtype == np.uint32 and shape == (4,):
            return self.key(jax.random.wrap_key_data(key, impl="rbg"))
        found = repr(key) if dtype is None else f"{dtype} of shape {shape}"
        raise self.error("key", f"must be one JAX key, such as jax.random.key(0), got {found}")

    def broadcast(self, **shapes: tuple[int, ...]) -> None:
        """Refuse shapes that do not broadcast."""
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            found = ", ".join(f"{shape} for {name}" for name, shape in shapes.items())
            raise self.error("the rows", f"do not broadcast: {found}") from None

    def _check_shape(self, name: str, found: tuple[int, ...], shape: str) -> None:
        axes = [axis for axis in shape.split(", ") if axis not in ("", "...")]
        wanted = f"must have shape ({shape}{',' * (shape in axes)})"
        if len(found) < len(axes) or (len(found) > len(axes) and "..." not in shape):
            raise self.error(name, f"{wanted}, got shape {found}")
        for axis, length in zip(axes, found[len(found) - len(axes) :], strict=True):
            known, source = self._lengths.setdefault(axis, (length, name))
            if length != known:
                raise self.error(name, f"{wanted} with {axis}={known} as in {source}, got {found}")
            if not length:
                raise self.error(name, f"{wanted} with {axis} above 0, got shape {found}")
