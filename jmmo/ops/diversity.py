"""How crowded each point is, and thinning by that."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels import hypervolume, truncation
from jmmo.kernels.forms import cpu_barrier
from jmmo.operators import crowding
from jmmo.ops._calls import Arguments, is_known, run
from jmmo.ops.geometry import checked_distances


def crowding_distance(f: ArrayLike, group: ArrayLike | None = None) -> Array:
    """NSGA-II's crowding distance: the sum of relative gaps, and infinity at the ends.

    Args:
        f: Shape `(n, n_obj)`; or designs, for crowding in decision space.
        group: Labels from 0 to n, as `rank` and `components` give. Each group is measured on its
            own. Under `jit`, a row with any other label gets NaN.

    Example:
        >>> jmmo.ops.crowding_distance([[0, 4], [1, 2], [4, 0]]).tolist()
        [inf, 2.0, inf]
    """
    given = Arguments("crowding_distance")
    return _by_group(given, crowding.crowding_distance, group, given.reals("f", f, "n, n_obj"))


def special_crowding_distance(x: ArrayLike, f: ArrayLike, group: ArrayLike | None = None) -> Array:
    """Crowding in decision and objective space at once (Yue, Qu and Liang, 2018).

    It is the larger of the two spaces' values if either is above its group's mean, and else the
    smaller. `group` is as in `crowding_distance`.
    """
    given = Arguments("special_crowding_distance")
    x, f = given.reals("x", x, "n, n_var"), given.reals("f", f, "n, n_obj")
    return _by_group(given, crowding.special_crowding_distance, group, x, f)


def truncate(
    distances: ArrayLike, size: ArrayLike, mask: ArrayLike | None = None, *, k: int = 1
) -> Array:
    """Delete the most crowded point, one at a time, and return the mask of those that are left.

    Args:
        distances: Shape `(n, n)`, none negative.
        size: How many points to leave. It may be traced.
        mask: The points to start from.
        k: The most crowded has the least summed distance to its `k` nearest. Of ties, the first.
    """
    given = Arguments("truncate")
    distances = checked_distances(given, distances, "n, n")
    size = given.number("size", size)
    return run(truncation.truncate, distances, given.mask(mask), size, k=given.size("k", k))


def truncate_by_hypervolume(
    f: ArrayLike, size: ArrayLike, mask: ArrayLike | None = None, *, ref: ArrayLike
) -> Array:
    """Like `truncate`, but delete the point that adds the least hypervolume. Of ties, the first.

    Args:
        f: Shape `(n, n_obj)`, with at most three objectives.
        size: How many points to leave. It may be traced.
        mask: The points to start from.
        ref: The reference point. A number stands for every objective.

    Example:
        >>> jmmo.ops.truncate_by_hypervolume([[0, 4], [1, 3], [2, 0]], 2, ref=9).tolist()
        [True, False, True]
    """
    given = Arguments("truncate_by_hypervolume")
    f = given.reals("f", f, "n, n_obj")
    if f.shape[1] > hypervolume.MOST_OBJECTIVES:
        raise given.error("f", f"must have at most three objectives, got {f.shape[1]}")
    ref = given.reals("ref", ref, "n_obj" if np.ndim(ref) else "").astype(f.dtype)
    return run(hypervolume.truncate, f, ref, given.mask(mask), given.number("size", size))


def _by_group(
    given: Arguments, measure: Callable[..., Array], group: ArrayLike | None, *values: Array
) -> Array:
    n = len(values[0])
    group = jnp.zeros(n, jnp.int32) if group is None else given.integers("group", group, "n")
    stray = (group < 0) | (group > n)
    if is_known(stray) and np.any(stray):
        raise given.error("group", f"must hold labels from 0 to n={n}, got {group[stray][0]}")
    return jnp.where(stray, jnp.nan, run(measure, *values, cpu_barrier(jnp.where(stray, n, group))))
