import numpy as np
import pytest

from jmmo.algorithms import LMOEADS
from jmmo.algorithms.large_scale.lmoea_ds import State, _picks
from tests.algorithms.handmade import KEY, context, kept, population, run


def test_a_vector_picks_its_least_projection_and_an_empty_one_the_nearest_left():
    members = population(range(5), [[0, 1], [0.1, 0.8], [1, 0], [0.9, 0.1], [0.3, 1]])
    vectors = np.float32([[1, 0], [0, 1], [1, 1.1], [1, 1.2]])
    assert run(_picks, members, vectors).tolist() == [3, 1, 4, 0]


def test_samples_lie_on_rays_from_both_corners_and_the_non_dominated_guide():
    members, box = population([[1, 2]] * 4, np.ones((4, 2))), context([0, 0], [4, 4])
    algorithm, state = LMOEADS(pop_size=4, clusters=2, samples=9), State(members, members)
    batch, _ = run(LMOEADS._ask_samples, algorithm, KEY, state, box)
    low, high = (x[((x > 0) & (x < 4)).all(axis=1)] for x in batch.x.reshape(2, 36, 2))
    np.testing.assert_allclose(low[:, 1] / low[:, 0], 2, rtol=1e-4)
    np.testing.assert_allclose((4 - high[:, 1]) / (4 - high[:, 0]), 2 / 3, rtol=1e-3)
    samples = population(range(3), [[0, 2], [2, 2], [2, 0]])
    assert kept(run(LMOEADS._tell_samples, algorithm, KEY, state, samples, box).guides) == [0, 2]


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        ([[0, 1], [1, 0], [0.1, 0.8], [0.05, 0.9]], [1, 2]),  # two vectors of three are in use
        ([[0, 0], [0, 1], [0, 2], [0, 3]], [0, 1, 2]),  # one is, so the fronts decide
    ],
)
def test_survival_by_vector_or_by_front(f, expected):
    assert kept(run(LMOEADS._survivors, LMOEADS(pop_size=3), population(range(4), f))) == expected
