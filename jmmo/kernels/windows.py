"""Work that follows the length of a slice, although that is traced."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.ordering import indices

_WIDTH = 16

_T = TypeVar("_T")


class Window(NamedTuple):
    """A fixed number of consecutive places, of which some count."""

    start: Array
    counts: Array

    @property
    def rows(self) -> Array:
        """The places."""
        return self.start + indices(len(self.counts))

    def of(self, array: Array) -> Array:
        """The window's part of the last axis."""
        start, width = self.start.astype(jnp.uint32), len(self.counts)
        return lax.dynamic_slice_in_dim(array, start, width, axis=-1)

    def put(self, array: Array, values: Array) -> Array:
        """`array` with these values in the places that count."""
        part = jnp.where(self.counts, values, self.of(array))
        return lax.dynamic_update_slice_in_dim(array, part, self.start.astype(jnp.uint32), axis=-1)


def fold_windows(
    step: Callable[[_T, Window], _T], total: _T, start: Array, stop: Array, n: int
) -> _T:
    """Fold `step` over windows within `range(n)`, in which each of `start:stop` counts once."""
    width = min(_WIDTH, n)

    def visit(carry: tuple[Array, _T]) -> tuple[Array, _T]:
        at, total = carry
        first = jnp.minimum(at, n - width)
        rows = first + indices(width)
        return at + width, step(total, Window(first, (at <= rows) & (rows < stop)))

    return lax.while_loop(lambda carry: carry[0] < stop, visit, (start, total))[1]
