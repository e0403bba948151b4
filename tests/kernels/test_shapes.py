import jax
import numpy as np
import pytest

from jmmo.kernels import components, ordering, pairwise, ranking, truncation
from jmmo.operators import crowding, mating, variation

KEY, ONE = np.uint32([1, 2]), np.ones(1, np.float32)
ROWS, VECTOR = np.ones((4, 2), np.float32), np.ones(4, np.float32)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("door", "arguments"),
    [
        (ranking.rank, (ROWS, VECTOR[:, None])),
        (ranking.nondominated, (VECTOR, VECTOR)),
        (ordering.order, (VECTOR, ONE)),
        (pairwise.extent, (ROWS, ONE > 0)),
        (pairwise.squared_distances, (ROWS, ROWS[:, :1])),
        (components.components, (ROWS[:, :1] > 0,)),
        (truncation.truncate, (ROWS[:, :1], VECTOR > 0, 2)),
        (crowding.shifted_density, (ROWS, np.int32([0]))),
        (mating.promote, (np.zeros((4, 3), np.int32), ROWS)),
        (variation.sbx, (KEY, ROWS, ROWS[:1])),
        (variation.polynomial_mutation, (KEY, ROWS, ONE, ONE)),
        (variation.binomial_crossover, (KEY, ROWS, ROWS[:, :1], 0.5)),
    ],
)
def test_a_wrong_shape_is_refused_rather_than_broadcast(door, arguments):
    with pytest.raises(AssertionError, match=r"expected an array of shape"):
        jax.eval_shape(door, *arguments)
