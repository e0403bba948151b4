"""Several reductions along the last axis in one pass, which on an accelerator is one kernel."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmmo.kernels.ordering import ceiling


class Reduction(NamedTuple):
    """What to reduce, the results for an empty axis, and how two partial results merge."""

    operands: Sequence[Array]
    empty: Sequence[Array]
    merge: Callable[[Sequence[Array], Sequence[Array]], Sequence[Array]]


def _plain(merge: Callable[..., Array], values: Array, mask: Array, empty: Array) -> Reduction:
    return Reduction([jnp.where(mask, values, empty)], [empty], lambda a, b: [merge(*a, *b)])


def smallest(values: Array, mask: Array) -> Reduction:
    """The minimum of the entries in `mask`."""
    return _plain(jnp.minimum, values, mask, ceiling(values.dtype))


def largest(values: Array, mask: Array) -> Reduction:
    """The maximum of the entries in `mask`."""
    return _plain(jnp.maximum, values, mask, -ceiling(values.dtype))


def total(values: Array, mask: Array) -> Reduction:
    """The sum of the entries in `mask`."""
    return _plain(operator.add, values, mask, jnp.zeros((), values.dtype))


def anywhere(flags: Array) -> Reduction:
    """Whether any flag is set."""
    return Reduction([flags], [jnp.array(False)], lambda a, b: [a[0] | b[0]])


def few_smallest(values: Array, k: int) -> Reduction:
    """The `k` least entries, as `k` results in ascending order. A merge takes k² steps."""

    def merge(a: Sequence[Array], b: Sequence[Array]) -> list[Array]:
        return [
            functools.reduce(jnp.minimum, [a[m], b[m], *map(jnp.maximum, a[:m], b[:m][::-1])])
            for m in range(k)
        ]

    empty = ceiling(values.dtype)
    return Reduction([values, *[empty] * (k - 1)], [empty] * k, merge)


def at_once(*reductions: Reduction) -> list[Array]:
    """The results of all the reductions, end to end. Their operands broadcast together."""

    def merge(a: list[Sequence[Array]], b: list[Sequence[Array]]) -> list[list[Array]]:
        return [list(part.merge(p, q)) for part, p, q in zip(reductions, a, b, strict=True)]

    shape = jnp.broadcast_shapes(*(a.shape for part in reductions for a in part.operands))
    operands = [[jnp.broadcast_to(a, shape) for a in part.operands] for part in reductions]
    empty = [list(part.empty) for part in reductions]
    return [a for part in lax.reduce(operands, empty, merge, (len(shape) - 1,)) for a in part]
