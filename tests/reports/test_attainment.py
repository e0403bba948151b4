import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from jmmo.reports import attainment, pictures

SENSES = list(itertools.product([False, True], repeat=2))


def runs_of(sets, feasible, maximize):
    pairs = zip(sets, feasible, strict=True)
    return [SimpleNamespace(f=f, feasible=ok, maximize=np.array(maximize)) for f, ok in pairs]


@pytest.mark.parametrize("maximize", SENSES)
@pytest.mark.parametrize(
    ("count", "infeasible"), [(1, 0), (6, 0), (7, 1), (31, 15), (5, 3), (2, 2)]
)
def test_a_surface_bounds_the_goals_that_enough_runs_attain(count, infeasible, maximize):
    rng, signs = np.random.default_rng(count), np.where(maximize, -1, 1)
    sets, feasible = rng.integers(0, 9, (count, 5, 2)), rng.random((count, 5)) < 0.8
    feasible[:infeasible] = False
    found = attainment.surfaces(runs_of(signs * sets, feasible, maximize))
    for goal in itertools.product(range(9), repeat=2):
        runs = ((sets <= goal).all(axis=2) & feasible).any(axis=1).sum()
        attained = [(signs * corners <= goal).all(axis=1).any() for corners in found.values()]
        assert attained == [runs >= 1, runs >= count / 2, runs == count]


@pytest.mark.parametrize("maximize", SENSES)
def test_the_steps_turn_away_from_the_better_side(maximize):
    signs = np.where(maximize, -1, 1)
    sets = signs * np.array([[[3.0, 1], [1, 3]], [[0, 0], [0, 0]]])
    found = {"A": attainment.surfaces(runs_of(sets, np.array([[1, 1], [0, 0]], bool), maximize))}
    truth = signs * np.array([[0.0, 2], [2, 0]])
    (ax,) = attainment.figure(found, pictures.looks("A"), "ab", np.array(maximize), truth).axes
    front, best, _median = ax.lines  # one run has nothing feasible, so there is no worst
    np.testing.assert_array_equal(front.get_xydata(), truth)
    path = list(dict.fromkeys(map(tuple, (signs * best.get_path().vertices).round(2).tolist())))
    assert path == [(1, 3.15), (1, 3), (3, 3), (3, 1), (3.15, 1)]
