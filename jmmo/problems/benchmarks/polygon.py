"""Multi-polygon problems (Ishibuchi and Peng, 2019): a grid of equivalent Pareto sets."""

import math
import numbers
from functools import partial

import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray

from jmmo._numbers import whole
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import Array, grid, namespace, root

_BOUND = 100


def squared_distances(sites: Array, x: Array) -> Array:
    """From points `(n, 2)` of the plane to `sites` `(M, K, 2)`, with shape `(n, M, K)`."""
    sites = namespace(x).asarray(sites, dtype=x.dtype)
    return (x[:, 0, None, None] - sites[..., 0]) ** 2 + (x[:, 1, None, None] - sites[..., 1]) ** 2


def nearest_sites(sites: Array, x: Array) -> Array:
    """The distance to the nearest site of each of M kinds, where (a, b) lies at (a, b, a, b, …)."""
    pairs = x.reshape(len(x), x.shape[1] // 2, 2)
    foot = pairs.mean(axis=1)  # the projection onto the sites' plane, which splits each distance
    off_plane = ((pairs - foot[:, None]) ** 2).sum(axis=(1, 2))
    return root(pairs.shape[1] * squared_distances(sites, foot).min(axis=-1) + off_plane[:, None])


def inside(points: NDArray, vertices: NDArray) -> NDArray:
    """Which points lie in or on the convex polygon with these clockwise vertices."""
    edges, offsets = np.roll(vertices, -1, axis=0) - vertices, points[:, None] - vertices
    turns = edges[:, 0] * offsets[..., 1] - edges[:, 1] * offsets[..., 0]
    return (turns <= 1e-12 * (edges**2).sum(axis=1)).all(axis=1)


def _reference(sites: NDArray, radius: float, apart: bool, n_var: int) -> Reference:
    # The authors' grid, 100 values from -2 to 10 for radius 1, continued as far as is needed.
    origin, step = -2 * radius, 12 / 99 * radius

    def grid_around(vertices: NDArray) -> NDArray:
        spans = (vertices.reshape(-1, 2).T - origin) / step
        return origin + step * grid(*(np.arange(s.min() // 1, s.max() + 1) for s in spans))

    if apart:
        patches = [(grid_around(vertices), vertices) for vertices in sites.swapaxes(0, 1)]
        points = np.vstack([near[inside(near, vertices)] for near, vertices in patches])
    else:
        import moocore

        points = grid_around(sites)
        points = points[moocore.is_nondominated(nearest_sites(sites, points), keep_weakly=True)]
    ps = np.tile(points, n_var // 2)
    return Reference(ps, nearest_sites(sites, ps))


def _length(problem: str, label: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < value < math.inf:
        raise ValueError(f"{problem} needs {label} to be a positive number, got {value!r}")
    return float(value)


def _build(
    name: str,
    side: int,
    *,
    n_obj: int = 6,
    n_var: int = 2,
    rows: int | None = None,
    columns: int | None = None,
    radius: float = 1,
    spacing: float = 5,
) -> Benchmark:
    n_obj, n_var = (
        whole(f"{name}'s n_obj", n_obj, 3, floats=False),
        whole(f"{name}'s n_var", n_var, 2, floats=False),
    )
    if n_var % 2:
        raise ValueError(f"{name} needs an even n_var, got {n_var}")
    rows = side if rows is None else whole(f"{name}'s rows", rows, 1, floats=False)
    columns = side if columns is None else whole(f"{name}'s columns", columns, 1, floats=False)
    radius, spacing = _length(name, "radius", radius), _length(name, "spacing", spacing)
    if (reach := spacing * (max(rows, columns) - 1) + radius) > _BOUND:
        raise ValueError(
            f"the polygons of {name} would reach to {reach:g}, beyond the bound of {_BOUND}; "
            "lower rows, columns, spacing or radius"
        )
    angles = 2 * np.pi * np.arange(1, n_obj + 1) / n_obj
    corners = radius * np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    sites = corners[:, None] + spacing * grid(np.arange(columns), np.arange(rows))
    # Any closer, and a point of one polygon can be nearer to a vertex of the next.
    apart = spacing >= 4 * radius or rows * columns == 1
    geometry = [("rows", rows, side), ("columns", columns, side)]
    lengths = [("radius", radius, 1), ("spacing", spacing, 5)]
    changes = "".join(
        f"_{label}{np.format_float_positional(value, trim='-')}"
        for label, value, default in [*geometry, *lengths]
        if value != default
    )
    return Benchmark(
        Partial(nearest_sites, sites),
        np.full(n_var, -_BOUND),
        _BOUND,
        n_obj=n_obj,
        name=f"{name}_M{n_obj}_D{n_var}{changes}",
        suite="polygon",
        reference=partial(_reference, sites, radius, apart, n_var),
        protocol=(300, 100_000),
        n_sets=rows * columns if apart else None,
    )


SUITES = {
    "polygon": {
        "Polygon": partial(_build, "Polygon", 2),
        "Polygon1": partial(_build, "Polygon1", 3),
    }
}
