"""The volume that one point of a front dominates alone, in up to three objectives.

That region lies in a box, which reaches along each axis to the first rival that is no worse in the
other objectives. With two objectives it is the box. With three, any other rival is no worse in just
one. So the rivals take from the box a staircase on each of its three faces at the point.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels.forms import accelerated, cpu_barrier
from jmmo.kernels.ordering import IN_RANGE, count, indices, invert, order
from jmmo.kernels.pairwise import by_column, divide, least, others
from jmmo.kernels.shapes import assert_rows
from jmmo.kernels.truncation import delete_least
from jmmo.kernels.windows import Window, fold_windows

MOST_OBJECTIVES = 3

_SAFE = 0.999  # of a lower bound, so that rounding leaves it one

Sweep = tuple[Array, Array]  # the volume so far, and the box's remaining y and z


def truncate(f: Array, ref: Array, mask: Array, size: ArrayLike) -> Array:
    """Delete the point that adds the least hypervolume until `size` are left; of ties, the first.

    A dominated point adds nothing.
    """
    assert_rows(f, mask)
    ref = jnp.broadcast_to(ref, f.shape[1:])
    columns = by_column(jnp.where(mask[:, None], jnp.minimum(f, ref), ref))

    def in_plane(i: Array, mask: Array) -> Array:
        return _volume(_box(columns, ref, columns[:, i], mask & (indices(len(f)) != i)))

    bound = _floor if len(ref) == 3 else lambda *each: _volume(_box(*each))
    floors = jax.vmap(bound, (None, None, 1, 0))(columns, ref, columns, mask & others(len(f)))
    return delete_least(_in_space(columns, ref) if len(ref) == 3 else in_plane, floors, mask, size)


def _box(
    columns: Array, ref: Array, point: Array, rivals: Array, core: Sequence[Array] | None = None
) -> list[Array]:
    """The lengths of its sides: how far the point, or a `core` box at it, can grow along each."""
    ahead = [column - own for column, own in zip(columns, point, strict=True)]
    level = [a <= (core[m] if core else 0) for m, a in enumerate(ahead)]

    def side(m: int) -> Array:
        in_the_way = functools.reduce(jnp.logical_and, level[:m] + level[m + 1 :], rivals)
        return least(jnp.where(in_the_way, _positive(ahead[m]), ref[m] - point[m]))

    return cpu_barrier([side(m) for m in range(len(ref))])


def _floor(columns: Array, ref: Array, point: Array, rivals: Array) -> Array:
    """A lower bound: the box, shrunk until no rival reaches into it, and an arm along each axis."""
    sides = _box(columns, ref, point, rivals)
    rates = cpu_barrier([divide(jnp.ones_like(side), side) for side in sides])
    shares = [(columns[m] - point[m]) * rate for m, rate in enumerate(rates)]
    reach = functools.reduce(lambda a, b: jnp.where(a > b, a, b), shares, jnp.zeros_like(ref[0]))
    scale = _SAFE * least(jnp.where(rivals, _lesser(reach, 1), 1))
    core = cpu_barrier([scale * side for side in sides])
    arms = (
        divide(long - short, short)
        for long, short in zip(_box(columns, ref, point, rivals, core), core, strict=True)
    )
    return _SAFE * _volume(core) * (1 + sum(arms))


def _in_space(columns: Array, ref: Array) -> Callable[[Array, Array], Array]:
    """A contribution, summed over the cells into which the points cut the floor of x and y."""
    n, by_x, by_y = columns.shape[1], order(columns[0]), order(columns[1])
    along_x = jnp.vstack([columns[:, by_x], jnp.append(columns[0, by_x[1:]], ref[0])])
    along_y = jnp.vstack([columns[:, by_y], jnp.append(columns[1, by_y[1:]], ref[1])])
    place, along_x, along_y = cpu_barrier((invert(by_x), along_x, along_y))

    def contribution(i: Array, mask: Array) -> Array:
        x, y, z = point = cpu_barrier(columns[:, i])
        rivals = cpu_barrier(mask & (indices(n) != i))
        side_x, side_y, side_z = _box(columns, ref, point, rivals)
        on_face = rivals.at[by_y].get(**IN_RANGE) & (along_y[0] <= x)
        z_by_y = _running_min(jnp.where(on_face, _positive(along_y[2] - z), side_z))
        y_from, y_to = cpu_barrier((_positive(along_y[1] - y), along_y[3] - y))

        def sweep(so_far: Sweep, window: Window) -> Sweep:
            (volume, sides), part = so_far, window.of(along_x)
            ahead = part[1:3] - point[1:, None]
            live = window.mask & rivals.at[window.of(by_x)].get(**IN_RANGE)
            steps = jnp.where(live & (ahead[::-1] <= 0), _positive(ahead), jnp.inf)
            steps = cpu_barrier(_lesser(steps, sides[:, None]))
            earlier = jnp.tri(len(live), dtype=bool)
            y_by_x, z_by_x = limits = cpu_barrier(
                least(jnp.where(earlier, steps[:, None], jnp.inf))
            )
            depth = _positive(_lesser(y_to, y_by_x[:, None]) - y_from)
            area = cpu_barrier((depth * _lesser(z_by_y, z_by_x[:, None])).sum(axis=-1))
            return volume + jnp.where(window.mask, (part[3] - part[0]) * area, 0).sum(), limits[
                :, -1
            ]

        start, stop = place[i], count(along_x[0] - x < side_x)
        empty = jnp.zeros_like(x), jnp.stack([side_y, side_z])
        if accelerated():  # one wide window, so that the host need not wait
            return sweep(empty, Window.within(start, stop, n, n))[0]
        return fold_windows(sweep, empty, start, stop, n)[0]

    return contribution


def _running_min(values: Array) -> Array:
    """`lax.cummin`, in two passes of √n shifts each, which vectorise."""
    n = len(values)
    shifts = math.isqrt(n - 1) + 1
    for stride in (1, shifts):
        margin = stride * (shifts - 1)
        padded = cpu_barrier(jnp.pad(cpu_barrier(values), (margin, 0), constant_values=jnp.inf))
        values = functools.reduce(_lesser, (padded[at:][:n] for at in range(0, margin + 1, stride)))
    return cpu_barrier(values)


def _volume(sides: Sequence[Array]) -> Array:
    return functools.reduce(jnp.multiply, sides)


def _lesser(a: Array, b: ArrayLike) -> Array:
    return jnp.where(a < b, a, b)  # `minimum` would also look for NaN


def _positive(a: Array) -> Array:
    return jnp.where(a > 0, a, 0)
