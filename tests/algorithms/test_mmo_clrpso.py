import numpy as np
import pytest

from jmmo.algorithms import MMOCLRPSO
from jmmo.algorithms.multimodal.mmo_clrpso import _ring, _swarms
from tests.algorithms.handmade import KEY, context, kept, population, run


def test_a_swarm_starts_with_the_two_leftmost_and_adds_the_nearest_to_both():
    x = np.float32([[3, 1], [0, 0], [2, 9], [1, 2], [5, 9], [4, 20]])
    assert run(lambda x: _swarms(x, 3), x).tolist() == [[1, 3, 0], [2, 5, 4]]


def test_only_the_inner_swarms_remember_and_only_the_outer_see_their_own():
    x = np.arange(8)
    archives, before = population(x, np.column_stack([x, -x]))[x.reshape(2, 4, 1)]
    before = before[:, [0] * 3].keep(np.arange(3) < 1)
    after = run(_ring, archives, before)
    assert [kept(after[i]) for i in range(4)] == [[0, 1, 3], [0, 2, 5], [1, 3, 6], [0, 2, 3]]


@pytest.mark.slow
def test_a_particle_leads_unless_the_leader_dominates_it():
    algorithm, box = MMOCLRPSO(pop_size=4, swarm_size=2), context(0, 9)
    start = population(range(4), [[1, 1], [2, 2]] * 2)
    state = run(MMOCLRPSO.init, algorithm, KEY, start, box)
    asked, moved = (state, np.float32([[7], [7]])), population([8, 9], [[0, 5], [3, 3]])
    after = run(MMOCLRPSO._tell_move, algorithm, KEY, asked, moved, box)
    assert after.leader.x.tolist() == [[8], [2]]
    assert after.leader_velocity.tolist() == [[7], state.velocity[1, 0].tolist()]
    assert [kept(after.personal[i, 0]) for i in range(2)] == [[0, 8], [2]]
