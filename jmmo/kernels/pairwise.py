"""Distances and relations between all pairs of rows.

Every kernel folds over the columns, so none holds an array of rows × rows × columns.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jmmo.kernels import random
from jmmo.kernels.forms import accelerated, castable, cpu_barrier
from jmmo.kernels.ordering import COUNTING_LIMIT, greatest, indices, invert, order, sortable
from jmmo.kernels.shapes import assert_rows, assert_shape

_FEW = 32  # columns, up to which a fold is unrolled
_SLABS = 12


def by_column(x: Array) -> Array:
    """`x.T`, computed once and stored so that each column of `x` is contiguous."""
    if accelerated():
        return jnp.stack(columns_of(x)) if 0 < x.shape[1] <= _FEW else x.T
    return cpu_barrier(x.T.ravel()).reshape(x.shape[::-1])


def columns_of(x: Array) -> list[Array]:
    """The columns of `x`. An accelerator would answer a transposition by laying all out anew."""
    return list(jnp.unstack(x, axis=1) if accelerated() else by_column(x))


def least(distances: Array) -> Array:
    """The minimum of non-negative floats along the last axis; as integers, which vectorise."""
    if not castable(distances):
        return distances.min(axis=-1)
    words = lax.bitcast_convert_type(distances, jnp.dtype(f"uint{8 * distances.dtype.itemsize}"))
    return lax.bitcast_convert_type(words.min(axis=-1), distances.dtype)


def fold_columns(
    step: Callable[[Array, Array, Array], Array], start: Array, a: Array, b: Array
) -> Array:
    """Fold `step(total, column of a, column of b)`, the columns broadcast to `(len(a), len(b))`."""
    assert_shape(a, None, None)
    assert_shape(b, None, a.shape[-1])
    total = jnp.broadcast_to(start, (len(a), len(b)))
    if a.shape[1] <= _FEW:
        for p, q in zip(columns_of(a), columns_of(b), strict=True):
            total = step(total, p[:, None], q)
        return total
    columns = by_column(a), by_column(b)
    return lax.scan(lambda t, c: (step(t, c[0][:, None], c[1]), None), total, columns, unroll=4)[0]


def squared_distances(a: Array, b: Array | None = None) -> Array:
    """Squared Euclidean distances from the rows of `a` to those of `b`, or of `a` itself.

    With many columns this is a matrix product, accurate relative to the spread of the points.
    """
    b = a if b is None else b
    if a.shape[1] <= _FEW:
        return fold_columns(lambda t, p, q: t + (p - q) ** 2, jnp.zeros((), a.dtype), a, b)
    centre = b.mean(axis=0)
    a, b = a - centre, b - centre
    products = jnp.matmul(a, b.T, precision=lax.Precision.HIGHEST)
    return jnp.maximum((a * a).sum(-1)[:, None] + (b * b).sum(-1) - 2 * products, 0)


def joined_distances(old: Array, new: Array) -> Array:
    """`squared_distances` of both sets end to end, in a program that has those of the `old`."""
    both = jnp.concatenate([old, new])
    if both.shape[1] <= _FEW:
        return squared_distances(both)
    added = squared_distances(new, both)
    return jnp.vstack([jnp.hstack([squared_distances(old), added[:, : len(old)].T]), added])


def chebyshev_distances(a: Array, b: Array | None = None) -> Array:
    """The largest difference in any one column, for all pairs of rows."""

    def larger(most: Array, p: Array, q: Array) -> Array:  # `maximum` would also look for NaN
        return jnp.where(jnp.abs(p - q) > most, jnp.abs(p - q), most)

    return fold_columns(larger, jnp.zeros((), a.dtype), a, a if b is None else b)


def within_box(x: Array, width: ArrayLike) -> Array:
    """Which pairs of rows differ by less than `width` in every column.

    Of many columns a CPU reads a few at a time, and only until no two rows are left together.
    """
    if x.shape[1] <= _FEW or accelerated():
        return chebyshev_distances(x) < width
    step = _FEW // 2

    def sift(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        at, near = carry  # the last slice overlaps the one before
        part = cpu_barrier(lax.dynamic_slice_in_dim(x, at, step, axis=1))
        return at + step, jnp.where(chebyshev_distances(part) < width, near, 0)

    def unsettled(carry: tuple[Array, Array]) -> Array:
        return (carry[0] < x.shape[1]) & (carry[1].sum(dtype=jnp.int32) > len(x))

    start = jnp.int32(0), jnp.ones((len(x), len(x)), jnp.int32)
    return lax.while_loop(unsettled, sift, start)[1] > 0


def squared_shortfalls(f: Array) -> Array:
    """Entry `[i, j]` is the squared length of `max(0, f[j] - f[i])`: by how much j trails i."""
    zero = jnp.zeros((), f.dtype)
    return fold_columns(lambda t, p, q: t + jnp.where(q - p > 0, q - p, 0) ** 2, zero, f, f)


def others(n: int) -> Array:
    """The `(n, n)` mask that is false on the diagonal."""
    rows = cpu_barrier(indices(n))  # an inner loop loads them faster than it counts
    return rows != rows[:, None]


def hashes(x: Array, count: int) -> Array:
    """So many words for each row, which are equal for equal rows. The floats must be `castable`."""
    words = lax.bitcast_convert_type(sortable(x), jnp.uint32).reshape(len(x), -1)
    keys = random.bits(jnp.ones(2, jnp.uint32), (count, 2, words.shape[1]))
    return jnp.stack([random.scramble(key, words).sum(-1, jnp.uint32) for key in keys], axis=-1)


def repeats(x: Array, mask: Array) -> Array:
    """Which valid rows equal an earlier valid row. Long rows are compared by a 64-bit hash."""
    assert_rows(x, mask)
    if x.shape[1] > (_FEW if len(x) <= COUNTING_LIMIT else 2) and castable(x):
        x = hashes(x, 2)
    if len(x) > COUNTING_LIMIT:
        rows = order(~mask, *x.T)
        return mask & jnp.append(False, (x[rows[1:]] == x[rows[:-1]]).all(axis=-1))[invert(rows)]
    same = fold_columns(lambda t, p, q: t & (p == q), jnp.array(True), x, x)
    rows = cpu_barrier(jnp.where(mask, indices(len(x)), len(x)))
    return mask & (cpu_barrier(jnp.where(same, rows, len(x)).min(axis=-1)) < rows)


def _least_row(x: Array) -> Array:
    """`x.min(axis=0)`, which a CPU vectorises only between a few slabs. They may overlap."""
    depth = -(-len(x) // _SLABS)
    slabs = (x[min(at, len(x) - depth) :][:depth] for at in range(0, len(x), depth))
    return cpu_barrier(functools.reduce(lambda a, b: jnp.where(b < a, b, a), slabs)).min(axis=0)


def extent(x: Array, mask: Array) -> tuple[Array, Array]:
    """The least value and the range of each column over the valid rows; zeros if there are none."""
    assert_rows(x, mask)
    if accelerated():
        low = x.min(axis=0, where=mask[:, None], initial=jnp.inf)
        high = x.max(axis=0, where=mask[:, None], initial=-jnp.inf)
    elif x.shape[1] > _FEW:
        low, high = (s * _least_row(jnp.where(mask[:, None], s * x, jnp.inf)) for s in (1, -1))
    else:
        low, high = (greatest(jnp.where(mask, side, -jnp.inf)) for side in (-x.T, x.T))
        low = -low
    return jnp.where(low <= high, low, 0), jnp.where(low <= high, high - low, 0)


def divide(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """`top / bottom`, and `otherwise` where `bottom` is not positive."""
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), otherwise)


def normalise(x: Array, mask: Array) -> Array:
    """Scale each column so that the valid rows span [0, 1]; a constant column becomes 0."""
    low, span = extent(x, mask)
    return divide(x - low, span)
