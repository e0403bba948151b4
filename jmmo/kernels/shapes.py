"""Checks of shapes at the kernels' and operators' doors, where a wrong one would broadcast.

They run while a program is traced, and add nothing to it.
"""

import chex
from jax import Array


def assert_rows(matrix: Array, *vectors: Array) -> None:
    """A row for each point, and a value for each in every vector."""
    chex.assert_rank(matrix, 2)
    for vector in vectors:
        chex.assert_shape(vector, (len(matrix),))


def assert_pairs(matrix: Array, *vectors: Array) -> None:
    """A row and a column for each point, and a value for each in every vector."""
    assert_rows(matrix, *vectors)
    chex.assert_axis_dimension(matrix, 1, len(matrix))


def assert_vectors(*vectors: Array) -> None:
    """Vectors of one length."""
    chex.assert_rank(vectors, 1)
    chex.assert_equal_shape(vectors)
