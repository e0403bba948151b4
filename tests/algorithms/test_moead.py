import numpy as np
import pytest

from jmmo.algorithms import MOEAD
from jmmo.algorithms.classic.moead import State
from tests.algorithms.handmade import KEY, context, population, run

# Under the weights (0, 1), (1/4, 3/4), ..., (1, 0) these score 4, 3, 2, 0.75 and 4.
STATE = State(population(range(5), [[4, 4]] * 3 + [[1, 1], [4, 4]]), np.zeros(2, np.float32))


@pytest.mark.parametrize(
    ("generation", "violation", "expected"),
    [(3, 0, [0, 9, 9, 3, 4]), (10, 0, [0, 1, 9, 3, 9]), (3, 1, [0, 1, 2, 3, 4])],
)
def test_a_child_replaces_every_neighbour_that_it_beats(generation, violation, expected):
    algorithm, child = MOEAD(pop_size=5, neighbours=3), population([9], [[2, 2]], violation)
    state = run(MOEAD.tell, algorithm, KEY, STATE, child, context(0, 9, generation=generation))
    assert state.population.x[:, 0].tolist() == expected


def test_refuses_more_neighbours_than_weight_vectors():
    with pytest.raises(ValueError, match="above the 91 weight vectors"):
        MOEAD(pop_size=100, neighbours=95).check(2, 3)
