import numpy as np

from jmmo.algorithms import NSGA2
from jmmo.operators.population import Ranked
from tests.algorithms.handmade import KEY, context, kept, population, run


def test_survival_goes_by_front_and_then_by_crowding():
    parents = population([0, 1, 2], [[0, 9], [1, 8], [9, 9]])
    children = population([3, 4, 5], [[2, 7], [6, 3], [9, 0]])
    state = run(NSGA2.tell, NSGA2(pop_size=3), KEY, Ranked(parents, 0, 0), children, context(0, 9))
    assert kept(state.population) == [0, 4, 5]


def test_tournaments_go_by_front_and_then_by_crowding():
    kind = np.arange(900) % 3
    state = Ranked(population(kind, np.zeros((900, 2))), kind // 2, np.float32([2, 1, 9])[kind])
    algorithm = NSGA2(pop_size=900, crossover_rate=0.0, mutation_rate=0.0)
    batch, _ = run(NSGA2.ask, algorithm, KEY, state, context(0, 9))
    np.testing.assert_allclose(np.bincount(batch.x[:, 0].astype(int)), [500, 300, 100], atol=40)
