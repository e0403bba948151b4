import numpy as np
import pytest

from jmmo.algorithms import OmniOptimizer
from jmmo.algorithms.multimodal import omni_optimizer
from jmmo.operators.population import Ranked
from jmmo.operators.variation import cross_or_mutate
from tests.algorithms.handmade import KEY, context, kept, population, run


@pytest.mark.parametrize("form", ["program", "paper"])
def test_keeps_a_point_that_is_crowded_only_in_objective_space(form):
    f1 = np.array([0, 4, 4.5, 5, 10])
    merged = population([0, 2, 20, 2.5, 4], np.column_stack([f1, 10 - f1]))
    algorithm = OmniOptimizer(pop_size=3, form=form)
    assert 20 in kept(run(OmniOptimizer.init, algorithm, KEY, merged, context(0, 20)).population)


def test_a_lead_below_epsilon_does_not_dominate():
    points = population([0, 1, 2, 3], [[0, 0], [0.005, 0.005], [0.1, 0], [10, 10]])
    assert run(omni_optimizer._epsilon_ranks, points, 4).tolist() == [0, 0, 1, 2]


def test_the_papers_contests_are_between_nearest_neighbours():
    points = population([0, 1, 10, 11], [[1, 1], [2, 2], [4, 4], [3, 3]])
    winners = run(omni_optimizer._neighbourly_winners, KEY, Ranked(points, *np.zeros((2, 4))))
    assert sorted(winners) == [0, 0, 3, 3]


def test_the_papers_first_sample_is_a_latin_hypercube():
    x = run(
        OmniOptimizer.sample, OmniOptimizer(pop_size=8, form="paper"), KEY, context([0, 0], [8, 8])
    )
    assert (np.arange(8) == np.sort(x.astype(int), axis=0).T).all()


def test_the_programs_trials_give_two_crossed_children_or_one_mutant():
    pool = np.tile(np.float32([[0, 0], [100, 100]]), (500, 1))
    x, counts = run(cross_or_mutate, KEY, pool, 0.9, 20.0, 20.0)
    crossed = counts[1000:]
    assert counts[:1000].all()
    assert crossed.mean() == pytest.approx(0.9, abs=0.03)
    assert np.isclose(x[:1000] + x[1000:], 100)[crossed].mean() > 0.9  # seldom a copy as mate
    steps = np.abs((x[:1000][~crossed] + 50) % 100 - 50)
    assert steps.min() > 0
    assert steps.mean() == pytest.approx(1 / 22, rel=0.25)
