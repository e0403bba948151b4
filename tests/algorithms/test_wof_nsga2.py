import numpy as np
import pytest

from jmmo.algorithms import WOFNSGA2
from tests.algorithms.handmade import KEY, context, population, run


@pytest.mark.parametrize(
    ("transformation", "moved"),
    [("interval", [3, 8, 2.5]), ("p-value", [3.2, 6.8, 2.2]), ("product", [2, 9, 2])],
)
def test_each_variable_follows_the_weight_of_its_group(transformation, moved):
    x, weights = np.array([[4, 6, 3]], np.float32), np.array([[0.5, 1.5]], np.float32)
    algorithm, box = WOFNSGA2(transformation=transformation), context([2] * 3, [10] * 3)
    found = run(WOFNSGA2._transform, algorithm, x, weights, np.array([0, 1, 0]), box)
    np.testing.assert_allclose(found, [moved], rtol=1e-6)


def test_pivots_lie_nearest_the_axes_and_the_diagonal_and_group_by_value():
    x = [[1, 2, 3, 4, 5], [5, 4, 3, 2, 1], [3, 1, 5, 2, 4], [0] * 5]
    members = population(x, [[1, 9], [9, 1], [5, 4], [2, 5]])
    algorithm = WOFNSGA2(groups=2, pivots=3)
    searches = run(WOFNSGA2._searches, algorithm, KEY, members, context([0] * 5, [9] * 5))
    assert searches.pivot.tolist() == [x[1], x[0], x[2]]
    assert searches.group.tolist() == [[1, 1, 1, 0, 0], [0, 0, 1, 1, 1], [1, 0, 1, 0, 1]]


@pytest.mark.parametrize(
    ("step", "n_evals", "max_evals", "phase"),
    [(0, 8, 200, 0), (1, 107, 200, 1), (1, 108, 200, 0), (1, 12, 52, 1), (1, 12, 51, 0)],
)
def test_weights_are_searched_after_the_plain_block_if_early_and_affordable(
    step, n_evals, max_evals, phase
):
    # The block takes 2 × 4 evaluations, the search 3 × 2 × 3, and its use 2 × (2 × 4 + 3).
    algorithm = WOFNSGA2(
        pop_size=4, plain_evals=7, weight_evals=9, weight_pop_size=3, weighted_share=0.5
    )
    members = population(range(4), [[0, 3], [1, 2], [2, 1], [3, 0]])
    now = context(0, 9, n_evals=n_evals, max_evals=max_evals)
    state = run(WOFNSGA2.init, algorithm, KEY, members, now)._replace(step=np.int32(step))
    state = run(WOFNSGA2.tell, algorithm, KEY, state, members, now)
    assert run(WOFNSGA2.phase, algorithm, state, now) == phase
