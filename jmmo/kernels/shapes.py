"""Checks of shapes at the kernels' and operators' doors, where a wrong one would broadcast.

They run while a program is traced, and add nothing to it. (chex has their like, but importing it
would add a tenth to the wait of a short script.)
"""

from jax import Array


def assert_shape(array: Array, *lengths: int | None) -> None:
    """An axis of each length, where None stands for any."""
    fits = array.ndim == len(lengths)
    if not (fits and all(n in (None, m) for n, m in zip(lengths, array.shape, strict=True))):
        raise AssertionError(f"expected an array of shape {lengths}, got shape {array.shape}")


def assert_alike(first: Array, *others: Array) -> None:
    """Arrays of one shape."""
    for other in others:
        assert_shape(other, *first.shape)


def assert_rows(matrix: Array, *vectors: Array) -> None:
    """A row for each point, and a value for each in every vector."""
    assert_shape(matrix, None, None)
    for vector in vectors:
        assert_shape(vector, len(matrix))


def assert_pairs(matrix: Array, *vectors: Array) -> None:
    """A row and a column for each point, and a value for each in every vector."""
    assert_rows(matrix, *vectors)
    assert_shape(matrix, None, len(matrix))


def assert_vectors(*vectors: Array) -> None:
    """Vectors of one length."""
    assert_shape(vectors[0], None)
    assert_alike(*vectors)
