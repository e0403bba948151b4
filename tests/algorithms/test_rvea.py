import numpy as np
import pytest

from jmmo.algorithms import RVEA
from jmmo.algorithms.classic.rvea import State
from tests.algorithms.handmade import KEY, context, kept, population, run

VECTORS = np.float32([[0, 1], [0.5, 0.5], [1, 0]])


@pytest.mark.parametrize(("n_evals", "survivors"), [(6, [0, 1, 2]), (900, [0, 1, 3])])
def test_late_it_prefers_alignment_and_at_each_tenth_it_scales_the_vectors(n_evals, survivors):
    parents = State(population(range(3), [[0, 9], [18, 0], [3, 5]]), VECTORS)
    children, now = population([3, 4], [[4.5, 4.5], [5, 5]]), context(0, 9, 2, 1, n_evals, 900)
    state = run(RVEA.tell, RVEA(pop_size=3), KEY, parents, children, now)
    assert kept(state.population) == survivors
    np.testing.assert_allclose(
        state.vectors, VECTORS * ([18, 9] if n_evals == 900 else 1), atol=1e-4
    )
