"""Weight vectors, and scalarising by them. The vectors fix array shapes, so NumPy makes them."""

import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jmmo.kernels.ordering import argmin
from jmmo.kernels.pairwise import divide, least, others, squared_distances
from jmmo.operators.population import Population


def _lattice_size(divisions: int, n_obj: int) -> int:
    return math.comb(divisions + n_obj - 1, n_obj - 1)


def _layers(requested: int, n_obj: int) -> list[int]:
    """The divisions of the outer lattice, and of an inner one if the outer has no interior."""

    def finest(room: int) -> int:
        return next(h for h in itertools.count() if _lattice_size(h + 1, n_obj) > room)

    outer = max(1, finest(requested))
    inner = finest(requested - _lattice_size(outer, n_obj)) if outer < n_obj else 0
    return [outer, inner] if inner else [outer]


def _lattice(divisions: int, n_obj: int) -> NDArray:
    bars = np.array(list(itertools.combinations(range(divisions + n_obj - 1), n_obj - 1)))
    return (np.diff(bars, prepend=-1, append=divisions + n_obj - 1) - 1) / divisions


def weight_count(requested: int, n_obj: int) -> int:
    """How many vectors `weight_vectors` gives."""
    if n_obj == 1:
        return requested
    return sum(_lattice_size(h, n_obj) for h in _layers(requested, n_obj))


def weight_vectors(requested: int, n_obj: int) -> NDArray:
    """The largest simplex lattice within `requested` vectors (Das and Dennis; Deb and Jain)."""
    if n_obj == 1:
        return np.ones((requested, 1))
    outer, *inner = (_lattice(h, n_obj) for h in _layers(requested, n_obj))
    return np.maximum(np.vstack([outer, *(w / 2 + 1 / (2 * n_obj) for w in inner)]), 1e-6)


def weight_neighbours(weights: NDArray, size: int) -> NDArray:
    """The `size` vectors nearest to each, itself first."""
    squared = sum((column - column[:, None]) ** 2 for column in weights.T)
    steps = np.abs(np.subtract.outer(*[np.arange(len(weights))] * 2))
    return np.lexsort((steps, np.round(squared, 12)))[:, :size].astype(np.int32)


def tchebycheff(f: Array, weights: Array, ideal: Array) -> Array:
    """The largest weighted distance from the ideal point, over the last axis."""
    return (weights * jnp.abs(f - ideal)).max(axis=-1)


def ideal_point(population: Population, so_far: Array | None = None) -> Array:
    """The least value of each objective among the valid rows, and `so_far`.

    Until an evaluation succeeds it is huge but finite, so that differences hold no NaN.
    """
    huge = float(np.sqrt(jnp.finfo(population.f.dtype).max)) / 1e3
    low = jnp.where(population.valid, population.f.T, huge).min(axis=-1)
    return low if so_far is None else jnp.minimum(low, so_far)


def no_worse(point: Population, rivals: Population, weights: Array, ideal: Array) -> Array:
    """Which rivals a point matches or beats: by violation, then by the Tchebycheff distance."""
    closer = tchebycheff(point.f, weights, ideal) <= tchebycheff(rivals.f, weights, ideal)
    return jnp.where(
        point.violation == rivals.violation, closer, point.violation < rivals.violation
    )


def nearest_ray(offsets: Array, weights: Array) -> tuple[Array, Array]:
    """For each row, the weight vector at the least angle, and a number that grows with it."""
    chords = squared_distances(unit_rows(offsets), unit_rows(weights))
    return argmin(chords), least(chords)


def nearest_vector(offsets: Array, weights: Array) -> tuple[Array, Array]:
    """`nearest_ray` with the angle itself. A row of zeros lies along the first vector."""
    ray, squared_chord = nearest_ray(offsets, weights)
    aimed = (offsets != 0).any(axis=-1)
    return jnp.where(aimed, ray, 0), jnp.where(aimed, _angle(squared_chord), 0)


def angle_penalised_distance(
    offsets: Array, weights: Array, penalty: ArrayLike, spacing: Array | None = None
) -> tuple[Array, Array]:
    """Each row's nearest vector, and its length times `1 + penalty * angle / spacing`.

    A vector's `spacing` is its least angle to another. Pass it if it is known.
    """
    if spacing is None:
        chords = squared_distances(unit_rows(weights))
        spacing = _angle(least(jnp.where(others(len(weights)), chords, jnp.inf)))
    ray, angle = nearest_vector(offsets, weights)
    return ray, (1 + divide(angle * penalty, spacing[ray])) * jnp.linalg.norm(offsets, axis=-1)


def unit_rows(vectors: Array) -> Array:
    """Each row at length 1, unless it is all zeros."""
    return divide(vectors, jnp.linalg.norm(vectors, axis=-1, keepdims=True))


def _angle(squared_chord: Array) -> Array:
    """Between unit vectors. The arccos of their product would be coarse for small angles."""
    return 2 * jnp.arcsin(jnp.minimum(jnp.sqrt(squared_chord) / 2, 1))
