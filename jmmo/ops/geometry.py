"""Distances, neighbours and scales."""

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jmmo.kernels import components as graphs
from jmmo.kernels import neighbours, pairwise
from jmmo.ops._calls import Arguments, is_known, run


def squared_distances(a: ArrayLike, b: ArrayLike | None = None) -> Array:
    """Squared Euclidean distances from each row of `a` to each of `b`, or of `a` itself.

    Beyond 32 columns this is a matrix product. It is then accurate relative to the spread of the
    points, so the distance between two copies may be a little above 0.
    """
    given = Arguments("squared_distances")
    a = given.reals("a", a, "n, width")
    return run(pairwise.squared_distances, a, b if b is None else given.reals("b", b, "m, width"))


def nearest(distances: ArrayLike, k: int = 1) -> Array:
    """The columns of each row's `k` least distances, nearest first: shape `(n, k)`.

    Distances must not be negative. Give infinity to the pairs to leave out, such as the diagonal.
    The order is not exact: among 1,000 columns, float32 distances that agree to four digits may
    count as tied. Ties go to the lower index.
    """
    given = Arguments("nearest")
    distances = checked_distances(given, distances, "n, m")
    return run(neighbours.nearest, distances, k=given.size("k", k, 1, distances.shape[1]))


def normalise(x: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Scale each column so that the rows in `mask` span [0, 1]. A constant column becomes 0."""
    given = Arguments("normalise")
    return run(pairwise.normalise, given.reals("x", x, "n, width"), given.mask(mask))


def niche_radius(x: ArrayLike, mask: ArrayLike | None = None, *, factor: ArrayLike = 0.2) -> Array:
    """`factor` times the geometric mean of the columns' ranges over the rows in `mask`."""
    given = Arguments("niche_radius")
    x = given.reals("x", x, "n, n_var")
    return run(neighbours.niche_radius, x, given.mask(mask), given.number("factor", factor))


def components(linked: ArrayLike, *, symmetric: bool = False) -> Array:
    """Connected components: for each row, the least row that a chain of links joins it to.

    Args:
        linked: Booleans of shape `(n, n)`. A link counts in both directions.
        symmetric: True promises that `linked` equals its transpose, which saves a little time.
    """
    linked = Arguments("components").flags("linked", linked, "n, n")
    return run(graphs.components, linked if symmetric else linked | linked.T)


def checked_distances(given: Arguments, distances: ArrayLike, shape: str) -> Array:
    distances = given.reals("distances", distances, shape)
    if is_known(distances) and (np.asarray(distances) < 0).any():
        raise given.error("distances", "must not be negative")
    return distances
