"""The volume that one point of a front dominates alone, in up to three objectives.

Each other point of a front is no worse than it in some objective. So what the others take from the
box between it and the reference point is a staircase on each face, drawn through the box.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels.forms import cpu_barrier
from jmmo.kernels.ordering import indices, order
from jmmo.kernels.pairwise import by_column, least
from jmmo.kernels.shapes import assert_rows
from jmmo.kernels.truncation import delete_least

MOST_OBJECTIVES = 3

Contribution = Callable[[Array, Array], Array]  # of a point, among those in a mask


def truncate(f: Array, ref: Array, mask: Array, size: ArrayLike) -> Array:
    """Delete the point that adds the least hypervolume until `size` are left; of ties, the first.

    A dominated point adds nothing.
    """
    assert_rows(f, mask)
    ref = jnp.broadcast_to(ref, f.shape[1:])
    f = jnp.where(mask[:, None], jnp.minimum(f, ref), ref)
    volume = (_in_space if f.shape[1] == 3 else _in_plane)(f, ref)
    return delete_least(volume, jnp.zeros(len(f), f.dtype), mask, size)


def _in_plane(f: Array, ref: Array) -> Contribution:
    """A rectangle that reaches to the next point along each axis; or with one objective, a gap."""
    columns = by_column(f)

    def contribution(i: Array, mask: Array) -> Array:
        ahead, room = columns - f[i, :, None], (ref - f[i])[:, None]
        in_the_way = mask & (indices(len(f)) != i) & ((ahead[::-1] <= 0) | (len(ref) == 1))
        return least(jnp.where(in_the_way, _positive(ahead), room)).prod()

    return contribution


def _in_space(f: Array, ref: Array) -> Contribution:
    """A sum over the cells into which the points cut the floor of the first two objectives."""
    by_x, by_y = order(f[:, 0]), order(f[:, 1])
    rows = jnp.stack([by_x, by_x, by_y])
    # For each face, in the order of its steps: the objective normal to it, and a step's height.
    normal = jnp.stack([f[by_x, 2], f[by_x, 1], f[by_y, 0]])
    height = jnp.stack([f[by_x, 1], f[by_x, 2], f[by_y, 2]])
    xs, ys = jnp.append(f[by_x, 0], ref[0]), jnp.append(f[by_y, 1], ref[1])
    rows, normal, height, xs, ys = cpu_barrier((rows, normal, height, xs, ys))

    def contribution(i: Array, mask: Array) -> Array:
        (x, y, z), (_, top_y, top_z) = f[i], ref
        on_face = mask[rows] & (rows != i) & (normal <= jnp.stack([z, y, x])[:, None])
        steps = jnp.where(on_face, height, jnp.stack([top_y, top_z, top_z])[:, None])
        y_by_x, z_by_x, z_by_y = _positive(_running_min(steps) - jnp.stack([y, z, z])[:, None])
        width, edges, y_by_x, z_by_x, z_by_y = cpu_barrier(
            (jnp.diff(_positive(xs - x)), _positive(ys - y), y_by_x, z_by_x, z_by_y)
        )
        depth = _positive(_lesser(edges[1:], y_by_x[:, None]) - edges[:-1])
        return (width * cpu_barrier((depth * _lesser(z_by_y, z_by_x[:, None])).sum(axis=-1))).sum()

    return contribution


def _running_min(rows: Array) -> Array:
    """`lax.cummin` along the last axis, in two passes of √n shifts each, which vectorise."""
    n = rows.shape[-1]
    shifts = math.isqrt(n - 1) + 1
    for stride in (1, shifts):
        margin = stride * (shifts - 1)
        padded = cpu_barrier(jnp.pad(rows, ((0, 0), (margin, 0)), constant_values=jnp.inf))
        rows = functools.reduce(
            _lesser, (padded[:, at : at + n] for at in range(0, margin + 1, stride))
        )
    return rows


def _lesser(a: Array, b: Array) -> Array:
    return jnp.where(a < b, a, b)  # `minimum` would also look for NaN


def _positive(a: Array) -> Array:
    return jnp.where(a > 0, a, 0)
