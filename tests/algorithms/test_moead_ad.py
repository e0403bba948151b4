import jax
import numpy as np
import pytest

from jmmo.algorithms import MOEADAD
from jmmo.algorithms.multimodal.moead_ad import State
from tests.algorithms.handmade import KEY, context, kept, population, run

ALGORITHM = MOEADAD(pop_size=2, capacity=3)


def state(x, f, violation):
    groups = jax.tree.map(lambda a: a.reshape(2, 3, *a.shape[1:]), population(x, f, violation))
    return State(groups, np.zeros(2, np.float32))


@pytest.mark.parametrize(
    ("x", "f", "expected"),
    [
        (1, [0, 1], [1, 10]),  # it beats its nearest member, and leaves the distant one alone
        (1, [0, 3], [0, 10]),  # it loses to that member
        (6, [0, 9], [0, 6, 10]),  # its nearest member has another weight vector: no rival
    ],
)
def test_a_child_competes_only_with_near_members_of_its_weight_vector(x, f, expected):
    before = state(
        [0, 10, 0, 5, 0, 0], [[0, 2]] * 3 + [[2, 0]] * 3, [0, 0, np.inf] + [0] + [np.inf] * 2
    )
    after = run(MOEADAD.tell, ALGORITHM, KEY, before, population([x], [f]), context(0, 10))
    assert (kept(after.groups[0]), kept(after.groups[1])) == (expected, [5])


def test_returns_non_dominated_members_that_lie_far_apart():
    final = state([0, 1, 2, 8, 9, 20], [[1, 1]] * 5 + [[2, 2]], 0)
    low, high = kept(run(MOEADAD.select, ALGORITHM, KEY, final, context(0, 20)))
    assert (low, high) in [(0, 9), (1, 9), (2, 9), (0, 8)]
