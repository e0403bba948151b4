"""Turning several objectives into many single ones."""

from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jmmo.operators import weights as lattices
from jmmo.ops._calls import Arguments, run


def weight_vectors(n: int, n_obj: int) -> NDArray:
    """At most `n` evenly spread vectors that sum to 1, as a NumPy array of `n_obj` columns.

    They are the largest simplex lattice that fits (Das and Dennis, 1998), with an inner layer if
    that has no interior point (Deb and Jain, 2014). No weight is below 1e-6.

    Example:
        >>> jmmo.ops.weight_vectors(100, 3).shape
        (91, 3)
    """
    given = Arguments("weight_vectors")
    n_obj = given.size("n_obj", n_obj)
    return lattices.weight_vectors(given.size("n", n, n_obj), n_obj)


def tchebycheff(f: ArrayLike, weights: ArrayLike, ideal: ArrayLike) -> Array:
    """The largest of `weights * |f - ideal|` over the last axis. The other axes broadcast."""
    given = Arguments("tchebycheff")
    named = {"f": f, "weights": weights, "ideal": ideal}
    arrays = {name: given.reals(name, value, "..., n_obj") for name, value in named.items()}
    given.broadcast(**{name: array.shape[:-1] for name, array in arrays.items()})
    return lattices.tchebycheff(**arrays)


def nearest_vector(f: ArrayLike, vectors: ArrayLike) -> tuple[Array, Array]:
    """For each row, the index of the vector at the least angle to it, and that angle in radians.

    Subtract the ideal point from `f` first. A row of zeros lies along the first vector.
    """
    return run(lattices.nearest_vector, *_rays(Arguments("nearest_vector"), f, vectors))


def angle_penalised_distance(
    f: ArrayLike, vectors: ArrayLike, penalty: ArrayLike, *, spacing: ArrayLike | None = None
) -> tuple[Array, Array]:
    """Each row's `nearest_vector`, and its length times `1 + penalty * angle / spacing`.

    This is RVEA's measure (Cheng, Jin, Olhofer and Sendhoff, 2016).

    Args:
        f: Shape `(n, n_obj)`, less the ideal point.
        vectors: Shape `(n_vectors, n_obj)`, of any lengths.
        penalty: One number. RVEA's is `n_obj * context.progress**2`.
        spacing: For each vector, the angle that counts as 1. By default its least to any other.
    """
    given = Arguments("angle_penalised_distance")
    rays, penalty = _rays(given, f, vectors), given.number("penalty", penalty)
    spacing = None if spacing is None else given.reals("spacing", spacing, "n_vectors")
    return run(lattices.angle_penalised_distance, *rays, penalty, spacing)


def _rays(given: Arguments, f: ArrayLike, vectors: ArrayLike) -> tuple[Array, Array]:
    f = given.reals("f", f, "n, n_obj")
    return f, given.reals("vectors", vectors, "n_vectors, n_obj").astype(f.dtype)
