import numpy as np
import pytest

from jmmo.algorithms import LMOCSO
from jmmo.algorithms.large_scale.lmocso import Swarm
from tests.algorithms.handmade import KEY, context, kept, population, run


@pytest.mark.parametrize(("n_evals", "survivors"), [(0, [0, 1, 2]), (1000, [0, 1, 3])])
def test_a_vector_keeps_its_nearest_point_early_and_its_best_aligned_late(n_evals, survivors):
    # Along the diagonal, (3, 5) has length 5.8 and is 14° off; (4.5, 4.5) has length 6.4.
    start = population(range(5), [[0, 9], [9, 0], [3, 5], [4.5, 4.5], [5, 5]])
    swarm = run(LMOCSO.init, LMOCSO(pop_size=3), KEY, start, context(0, 9, n_evals=n_evals))
    assert (kept(swarm.population), swarm.size) == (survivors, 3)


@pytest.mark.parametrize("size", [1, 2])
def test_the_loser_flies_towards_the_winner_and_a_lone_member_meets_itself(size):
    members = population([2, 4, 9, 9], [[1, 1], [0, 0], [0, 0], [0, 0]])
    swarm = Swarm(members, np.zeros((4, 1), np.float32), np.arange(4), np.int32(size))
    algorithm = LMOCSO(pop_size=4, mutation_rate=0.0)
    batch, (_, velocity) = run(lambda a, *b: a._ask(4, *b), algorithm, KEY, swarm, context(0, 9))
    (loser, winner), (speed, still) = batch.x[batch.counts, 0], velocity[batch.counts, 0]
    if size == 1:
        assert (loser, winner, speed, still) == (2, 2, 0, 0)
    else:  # v = r₂ (4 - 2), and the step is (1 + r₁) v
        assert (winner, still) == (4, 0)
        assert 0 < speed < 2
        assert speed < loser - 2 < 2 * speed


def test_a_narrow_step_can_outgrow_its_width():
    algorithm, zeros = LMOCSO(pop_size=18), np.zeros((18, 1), np.float32)
    f = [[0, 8], [4, 4], [8, 0]] + [[0, 0]] * 15
    members = population(range(18), f, [0] * 3 + [np.inf] * 15)
    asked = Swarm(members, zeros, np.arange(18), np.int32(3)), np.array([[5], [7]], np.float32)
    children = population([20, 21], [[2, 6], [6, 2]])
    swarm = run(lambda a, *b: a._tell(3, *b), algorithm, KEY, asked, children, context(0, 30))
    assert kept(swarm.population) == [0, 1, 2, 20, 21]
    assert swarm.velocity[:5, 0].tolist() == [0, 0, 0, 5, 7]
    assert run(LMOCSO.phase, algorithm, swarm, context(0, 30)) == 1


def test_a_child_takes_the_row_of_the_parent_that_it_ousts():
    members = population(range(4), [[8, 0], [0, 0], [5, 5], [0, 8]], [0, np.inf, 0, 0])
    swarm = Swarm(members, np.zeros((4, 1), np.float32), np.array([3, 2, 0, 1]), np.int32(3))
    children = population([20, 21, 22, 23], [[9, 9], [3, 4], [9, 9], [9, 9]])
    asked, now = (swarm, children.x), context(0, 30)
    swarm = run(lambda a, *b: a._tell(4, *b), LMOCSO(pop_size=4), KEY, asked, children, now)
    assert kept(swarm.population) == [0, 3, 21]
    assert (swarm.rows.tolist(), swarm.velocity[:, 0].tolist()) == ([3, 0, 2, 1], [0, 0, 21, 0])
