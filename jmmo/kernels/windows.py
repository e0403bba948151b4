"""Work that follows the length of a slice, although that is traced."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.forms import accelerated, shared_while
from jmmo.kernels.ordering import IN_RANGE, indices, order

_WIDTH, _WIDE = 16, 32  # of a window: a vector of a CPU, and a warp of an accelerator
_WINDOWS_A_TRIP = 2  # of an accelerator's loop: most slices are no longer, so one wait does
_FEW = 8  # rows that a CPU steps at a time

_T = TypeVar("_T")


class Window(NamedTuple):
    """A fixed number of consecutive places, of which some count."""

    start: Array
    mask: Array

    @classmethod
    def within(cls, start: Array, stop: Array, width: int, n: int) -> "Window":
        """One in `range(n)`, in which the first places of `start:stop` count."""
        first = jnp.minimum(start, n - width)
        rows = first + indices(width)
        return cls(first, (start <= rows) & (rows < stop))

    @property
    def rows(self) -> Array:
        """The places."""
        return self.start + indices(len(self.mask))

    def of(self, array: Array) -> Array:
        """The window's part of the last axis."""
        start, width = self.start.astype(jnp.uint32), len(self.mask)
        return lax.dynamic_slice_in_dim(array, start, width, axis=-1)

    def put(self, array: Array, values: Array) -> Array:
        """`array` with these values in the places that count."""
        part = jnp.where(self.mask, values, self.of(array))
        return lax.dynamic_update_slice_in_dim(array, part, self.start.astype(jnp.uint32), axis=-1)


def window_width() -> int:
    """The width that suits the device."""
    return _WIDE if accelerated() else _WIDTH


def fold_windows(
    step: Callable[[_T, Window], _T], total: _T, start: Array, stop: Array, n: int
) -> _T:
    """Fold `step` over windows within `range(n)`, in which each of `start:stop` counts once."""
    width = min(window_width(), n)

    def visit(carry: tuple[Array, _T]) -> tuple[Array, _T]:
        at, total = carry
        return at + width, step(total, Window.within(at, stop, width, n))

    return shared_while(lambda carry: carry[0] < stop, visit, (start, total), _WINDOWS_A_TRIP)[1]


def settle_rows(unsettled: Callable[[_T], Array], step: Callable[[_T], _T], rows: _T) -> _T:
    """`shared_while` for a stack of independent rows, of which a CPU steps only a few at a time."""
    if accelerated():
        return shared_while(lambda rows: unsettled(rows).any(), step, rows)

    def some(carry: tuple[_T, Array]) -> tuple[_T, Array]:
        rows, waiting = carry
        at = order(~waiting, size=_FEW)
        few = jax.tree.map(lambda a: a.at[at].get(**IN_RANGE), rows)
        few = shared_while(lambda few: unsettled(few).any(), step, few)
        return jax.tree.map(
            lambda a, new: a.at[at].set(new, unique_indices=True, **IN_RANGE),
            (rows, waiting),
            (few, jnp.zeros(len(at), bool)),
        )

    return lax.while_loop(lambda carry: carry[1].any(), some, (rows, unsettled(rows)))[0]
