import jax
import numpy as np

from jmmo.algorithms import MOEADMM
from jmmo.algorithms.multimodal.moead_mm import State
from tests.algorithms.handmade import KEY, context, population, run


def test_a_close_child_displaces_its_neighbour_and_a_distant_one_the_worst():
    members = population([0, 4, 10, 14], [[1, 1], [5, 5]] * 2)  # the clearing radius is 4
    state = State(jax.tree.map(lambda a: a.reshape(2, 2, *a.shape[1:]), members), np.zeros(2))
    children = population([1, 20], [[0.5, 0.5]] * 2)
    state = run(MOEADMM.tell, MOEADMM(pop_size=4, members=2), KEY, state, children, context(0, 20))
    assert state.groups.x[..., 0].tolist() == [[1, 4], [10, 20]]
