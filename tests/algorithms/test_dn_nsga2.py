import numpy as np

from jmmo.algorithms import DNNSGA2
from jmmo.operators.population import Ranked
from tests.algorithms.handmade import KEY, context, kept, population, run


def test_survival_goes_by_crowding_in_decision_space():
    f1 = np.array([1, 0, 9, 2, 3])  # by objectives, the second and third would be safe
    merged = population([0, 1, 2, 6, 10], np.column_stack([f1, 9 - f1]))
    state = run(DNNSGA2.init, DNNSGA2(pop_size=3), KEY, merged, context(0, 10))
    assert kept(state.population) == [0, 6, 10]


def test_a_contestant_meets_its_nearest_member():
    x = np.arange(40) // 2 * 10 + np.arange(40) % 2  # close pairs, the second of each the better
    state = Ranked(population(x, np.zeros((40, 2))), np.arange(40) ^ 1, np.zeros(40))
    winners = run(DNNSGA2._winners, DNNSGA2(pop_size=40, crowding_factor=1), KEY, state)
    assert (winners % 2 == 1).all()
    assert len(set(winners)) > 8
