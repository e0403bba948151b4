import numpy as np
import pytest

from jmmo.algorithms import SMSEMOA
from tests.algorithms.handmade import KEY, context, kept, population, run


def test_the_least_contribution_goes_whatever_the_units():
    parents = population(range(3), [[0, 1000], [0.5, 600], [1, 0]])
    children = population([3, 4], [[0.4, 610], [2, 2000]])
    assert kept(run(SMSEMOA.tell, SMSEMOA(pop_size=3), KEY, parents, children, context(0, 9))) == [
        0,
        2,
        3,
    ]


def test_a_dominating_member_wins_three_contests_in_four():
    algorithm = SMSEMOA(pop_size=2, offspring=999, crossover_rate=0.0, mutation_rate=0.0)
    batch, _ = run(SMSEMOA.ask, algorithm, KEY, population([0, 1], [[2, 2], [1, 1]]), context(0, 1))
    assert (len(batch.x), np.mean(batch.x)) == (999, pytest.approx(0.75, abs=0.04))


def test_four_objectives_are_refused():
    with pytest.raises(ValueError, match="at most 3 objectives, and this problem has 4"):
        SMSEMOA(pop_size=10).check(5, 4)
