"""Turning several objectives into many single ones."""

from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jmmo.operators import weights as lattices
from jmmo.ops._calls import Arguments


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
