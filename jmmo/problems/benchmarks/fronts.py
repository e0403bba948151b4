"""The front shapes of DTLZ, which several other families borrow, and their samples."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from jmmo.problems.benchmarks.formulas import Array, columns, grid, namespace, sine

_POINTS = 10_000  # as PlatEMO asks for, whose samples the published LSMOP figures use


def linear(position: Array) -> Array:
    """Map `(n, M - 1)` positions in [0, 1] onto the simplex Σf = 1."""
    return _products(position, 1 - position)


def spherical(position: Array) -> Array:
    """Map `(n, M - 1)` positions in [0, 1] onto the sphere Σf² = 1."""
    return _products(sine((1 - position) / 4), sine(position / 4))  # a cosine could dip below 0


def spherical_position(f: NDArray) -> NDArray:
    """The inverse of `spherical`."""
    return np.arctan2(f[:, 1:], np.sqrt((f**2).cumsum(axis=1))[:, :-1])[:, ::-1] / (np.pi / 2)


def convex(position: Array) -> Array:
    """Map `(n, M - 1)` positions in [0, 1] onto a convex front."""
    return _products(1 - sine((1 - position) / 4), 1 - sine(position / 4))


def disconnected(position: Array, g: Array) -> Array:
    """The objectives of DTLZ7 and LSMOP9, whose front has g = 2."""
    xp = namespace(position)
    ripples = (position * (1 + xp.sin(3 * np.pi * position))).sum(axis=-1)
    return xp.concatenate([position, (g * (position.shape[1] + 1) - ripples)[:, None]], axis=-1)


def _products(kept: Array, turned: Array) -> Array:
    product, values = 1, []
    for i in range(kept.shape[1]):
        values.append(product * turned[:, i])
        product = product * kept[:, i]
    return columns(product, *reversed(values))


def simplex_sample(n_obj: int) -> NDArray:
    """Das and Dennis's lattice, with an inner layer where it is too coarse to have an interior."""
    divisions = max(1, _divisions(n_obj, _POINTS))
    points = _lattice(n_obj, divisions)
    if divisions < n_obj and (inner := _divisions(n_obj, _POINTS - len(points))):
        points = np.vstack([points, (_lattice(n_obj, inner) + 1 / n_obj) / 2])
    return np.maximum(points, 1e-6)


def sphere_sample(n_obj: int) -> NDArray:
    """The simplex sample, projected onto the unit sphere."""
    points = simplex_sample(n_obj)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def cube_sample(n_axes: int) -> NDArray:
    """A grid on the unit cube; seeded random points where even its corners are too many."""
    side = math.ceil(_POINTS ** (1 / n_axes) - 1e-9)
    if side**n_axes > 10 * _POINTS:
        return np.random.default_rng(0).random((_POINTS, n_axes))
    return grid(*[np.linspace(0, 1, side)] * n_axes)


def disconnected_sample(n_obj: int) -> NDArray:
    """The front of `disconnected`, on which each position lies in [0, a] or [b, c]."""
    a, b, c = 0.251412, 0.631627, 0.859401
    along = cube_sample(n_obj - 1) * (a + c - b)
    return disconnected(np.where(along <= a, along, along + b - a), 2)


def _divisions(n_obj: int, most: int) -> int:
    """The finest lattice that has at most `most` points."""
    return next(h for h in itertools.count() if math.comb(h + n_obj, n_obj - 1) > most)


def _lattice(n_obj: int, divisions: int) -> NDArray:
    cuts = itertools.combinations_with_replacement(range(divisions + 1), n_obj - 1)
    return np.diff(list(cuts), prepend=0, append=divisions) / divisions
