import numpy as np
import pytest

from jmmo.algorithms import CCGDE3
from jmmo.algorithms.large_scale.ccgde3 import State, _survivors
from tests.algorithms.handmade import KEY, context, population, run


@pytest.mark.parametrize(("defect", "second"), [(False, [20, 21, 22, 23]), (True, [4, 5, 6, 7])])
def test_a_child_joins_its_own_half_to_a_leader_of_the_other_species(form, defect, second):
    x = [[i, 4 + i] for i in range(4)] + [[10 + i, 20 + i] for i in range(4)]
    state = State(population(x, np.zeros((8, 2))), np.ones(2, np.int32), np.array([True, False]))
    algorithm = CCGDE3(pop_size=5, crossover_rate=0.0, mutation_rate=0.0, platemo_defect=defect)
    batch, _ = form(CCGDE3.ask, algorithm, KEY, state, context([0, 0], [30, 30]))
    assert batch.x.tolist() == [[i, second[0]] for i in range(4)] + [[0, j] for j in second]


def test_a_child_replaces_joins_or_loses_to_its_parent():
    parents = population(range(4), [[0, 9], [4, 4], [8, 1], [9, 9]])
    children = population(range(4), [[0, 9], [5, 5], [9, 0], [3.5, 4.5]])
    rows, leaders = run(_survivors, children, parents)
    # Five are left, and (4, 4) is the most crowded: 4.5 + 3.5, against 4 + 5 and 5 + 4.
    assert (rows.tolist(), leaders) == ([0, 2, 3, 6], 4)


def test_a_species_steps_by_a_difference_of_its_own_members(form):
    i = np.arange(40) % 2  # each species' own variable takes two values, 2 and 8 apart
    x = np.vstack([np.column_stack([10 + 2 * i, 99 * i]), np.column_stack([99 * i, 50 + 8 * i])])
    state = State(population(x, np.zeros((80, 2))), np.ones(2, np.int32), np.array([True, False]))
    algorithm = CCGDE3(pop_size=50, crossover_rate=1.0, mutation_rate=0.0)
    steps = form(CCGDE3.ask, algorithm, KEY, state, context([0, 0], [99, 99]))[0].x - x
    assert (set(steps[:40, 0]), set(steps[40:, 1])) == ({-1, 0, 1}, {-4, 0, 4})
