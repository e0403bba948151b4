import numpy as np
import pytest

from jmmo.algorithms import CoMMEA
from tests.algorithms.handmade import kept, population, run

# A global set, a point that it dominates beside it, a local set, and a poor point far away.
X = [0, 1, 1.25, 0.5, 20, 21, 40]
F = [[1, 3], [3, 1], [2, 2], [2.1, 2.1], [1.2, 3.6], [3.6, 1.2], [9, 9]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "progress", "expected"),
    [
        (5, 1, [0, 1, 1.25, 20, 21]),  # (9, 9) trails by over 30%, and 0.5 has a better neighbour
        (5, 0.01, [0, 1.25, 20, 21, 40]),  # the tolerance is still 6.6, so the crowded 1 goes
        (6, 1, [0, 0.5, 1, 1.25, 20, 21]),  # too few are unbeaten
    ],
)
def test_the_diverse_population_keeps_tolerated_local_sets(size, progress, expected):
    survivors = run(CoMMEA._diverse, CoMMEA(pop_size=size), population(X, F), np.float32(progress))
    assert kept(survivors.members) == expected


@pytest.mark.parametrize(("size", "expected"), [(2, [0, 1.25]), (4, [0, 1, 1.25, 21])])
def test_the_converging_population_thins_the_front_or_fills_up_with_the_isolated(size, expected):
    survivors = run(CoMMEA._converging, CoMMEA(pop_size=size), population(X, F), np.float32(1))
    assert kept(survivors.members) == expected
