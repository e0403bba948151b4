import numpy as np
import pytest

from jmmo.algorithms import HREA
from tests.algorithms.handmade import kept, population, run

X = [0, 1, 1.5, 5, 5.5, 8, 10]  # the niche radius is 2
F = np.array([[1, 2], [2, 1], [2.1, 1.1], [1.2, 2.4], [2.4, 1.2], [4, 4], [9, 9]])


@pytest.mark.parametrize(
    ("f", "progress", "expected"),
    [
        (F, 0.5, [0, 1, 5, 5.5]),  # 1.5 is in a niche of the first front; 0.7 × (4, 4) still loses
        (F, 0.05, [0, 1, 5, 5.5, 8, 10]),  # the tolerance is still 0.87
        (F - 5, 0.5, [0, 1, 5, 5.5]),  # negative objectives get a tolerance too
    ],
)
def test_archive_takes_distant_fronts_within_the_tolerance(f, progress, expected):
    archive = run(HREA._archive, HREA(pop_size=7), population(X, f), np.float32(progress))
    assert kept(archive.members) == expected


def test_overflow_spares_the_small_front_and_favours_it_in_mating():
    x = np.array([0, 1, 1.25, 2, 10])
    f = [[1, 4], [2, 3], [3, 2], [4, 1], [2.1, 3.1]]
    members, score = run(HREA._archive, HREA(pop_size=4), population(x, f), np.float32(1))
    assert kept(members) == [0, 1, 2, 10]  # 1.25 has its two nearest at 0.25 + 0.75
    assert score[3] == pytest.approx(2 * 3 / (1 / 1 + 1 / 0.9 + 1 / 0.8))  # one short of its half


def test_population_keeps_a_poor_point_that_no_neighbour_beats():
    merged = population([0, 1, 0.5, 10], [[1, 1], [2, 2], [1, 1], [9, 9]])
    assert kept(run(HREA._explorers, HREA(pop_size=2), merged).members) == [0, 10]
