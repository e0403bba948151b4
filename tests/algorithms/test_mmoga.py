import pytest

from jmmo.algorithms import MMOGA
from tests.algorithms.handmade import KEY, context, kept, population, run

VALLEYS = population([0, 0.5, 9.5, 10], [[1, 1], [2, 2], [8, 8], [7, 7]])


@pytest.mark.parametrize(("returns", "expected"), [("local", [0, 10]), ("global", [0])])
def test_returns_the_best_of_each_niche_or_of_all(returns, expected):
    algorithm = MMOGA(pop_size=4, neighbours=1, returns=returns)
    assert kept(run(MMOGA.select, algorithm, KEY, VALLEYS, context(0, 10))) == expected


def test_members_compete_only_with_their_neighbours():
    algorithm = MMOGA(pop_size=2, neighbours=1)
    assert kept(run(MMOGA.tell, algorithm, KEY, VALLEYS[:2], VALLEYS[2:], context(0, 10))) == [
        0,
        10,
    ]


def test_members_mate_only_with_their_neighbours():
    algorithm = MMOGA(pop_size=4, neighbours=1, mutation_rate=0)
    batch, _ = run(MMOGA.ask, algorithm, KEY, VALLEYS, context(0, 10))
    assert 0 < abs(batch.x - VALLEYS.x).max() < 1
