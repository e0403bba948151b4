import numpy as np

from jmmo.algorithms import MORingPSOSCD
from jmmo.algorithms.multimodal.mo_ring_pso_scd import State
from tests.algorithms.handmade import KEY, context, population, run


def test_a_find_reaches_only_the_two_neighbours_on_the_ring():
    swarm = population(range(6), [1, 5, 4, 6, 3, 7])
    algorithm = MORingPSOSCD(pop_size=6, personal_size=1, neighbourhood_size=2)
    state = run(MORingPSOSCD.init, algorithm, KEY, swarm, context(0, 9, n_obj=1))
    assert state.social.x[:, 0, 0].tolist() == [0, 0, 2, 4, 4, 0]


def test_speed_is_limited_and_a_stray_particle_lands_in_the_nearest_quarter():
    swarm = population([1, 1, 7], [0, 0, 0])  # each is its own best, so only inertia acts
    state = State(swarm.x, np.float32([[2], [20], [4]]), swarm[:, None], swarm[:, None])
    algorithm = MORingPSOSCD(pop_size=3, inertia=0.5)
    batch, state = run(MORingPSOSCD.ask, algorithm, KEY, state, context(0, 8))
    assert state.velocity[:, 0].tolist() == [1, 4, 2]
    assert batch.x[:2, 0].tolist() == [2, 5]
    assert 6 < batch.x[2, 0] < 8
