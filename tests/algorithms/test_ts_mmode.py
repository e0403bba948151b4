import numpy as np
import pytest

from jmmo.algorithms import TSMMODE
from jmmo.algorithms.multimodal import ts_mmode
from tests.algorithms.handmade import KEY, context, kept, population, run


def test_pools_are_the_better_half_and_then_the_zones():
    x = [[0.1, 0.1]] * 5 + [[1.0, 1.0]] * 6 + [[0.9, 0.1]]
    state = ts_mmode.State(population(x, x), np.arange(12, dtype=np.int32)[::-1], np.int32([0, 1]))
    algorithm, box = TSMMODE(pop_size=12), context([0, 0], [1, 1])
    elite, zoned = run(lambda *a: (algorithm._elite(*a), algorithm._zoned(*a)), state, box)

    def pool(pools, i):
        return sorted(pools.members[pools.start[i] :][: pools.size[i]])

    assert pool(elite, 0) == [*range(6, 12)]
    assert [pool(zoned, i) for i in (0, 5, 11)] == [[*range(5)], [*range(5, 11)], [*range(12)]]


def test_within_a_front_the_elite_are_those_with_room_in_decision_space():
    x = [0, 20, 40, 60, 60.1, 60.2, 60.3, 60.4, 60.5, 90]
    state = ts_mmode.State(
        population(x, np.zeros((10, 2))), np.zeros(10, np.int32), np.int32([0, 0])
    )
    pools = run(TSMMODE(pop_size=10)._elite, state, context(0, 100))
    assert sorted(pools.members[:5]) == [0, 1, 2, 8, 9]


@pytest.mark.parametrize(("generation", "sides"), [(99, [0] * 10), (100, [0] * 5 + [1] * 5)])
@pytest.mark.quick
def test_parents_come_from_the_elite_until_the_second_stage(form, generation, sides):
    x = np.concatenate([np.linspace(20, 21, 5), np.linspace(70, 71, 5)])
    state = ts_mmode.State(population(x, np.zeros((10, 2))), np.arange(10) // 5, np.int32([0, 0]))
    batch, _ = form(
        TSMMODE.ask, TSMMODE(pop_size=10), KEY, state, context(0, 100, generation=generation)
    )
    assert (batch.x[:, 0] > 50).tolist() == sides


def test_a_step_out_of_the_box_is_taken_the_other_way():
    # With 5 as the base the mutant is 5. Otherwise the step is ±2 from 1, and -2 is turned round,
    # where mirroring alone would give 1 and clipping 0.
    x = [1, 1, 1, 1, 5] + [100] * 5
    state = ts_mmode.State(population(x, np.zeros((10, 2))), np.arange(10) // 5, np.int32([0, 0]))
    batch, _ = run(TSMMODE.ask, TSMMODE(pop_size=10), KEY, state, context(0, 100))
    assert set(batch.x[:, 0]) == {3, 5}


def test_a_point_survives_that_is_crowded_only_in_objective_space():
    f1 = np.array([0, 4, 4.5, 5, 10, 11])
    merged = population([0, 2, 20, 2.5, 4, 4.1], np.column_stack([f1, 11 - f1]))
    state = ts_mmode.State(merged[:3], np.zeros(3, np.int32), np.int32([0, 0]))
    assert 20 in kept(
        run(TSMMODE(pop_size=3).tell, KEY, state, merged[3:], context(0, 20)).population
    )
