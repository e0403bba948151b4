import numpy as np
import pytest

import jmmo
from jmmo.algorithms import LMEA
from jmmo.algorithms.large_scale.lmea import Analysis, State, _fit_line
from tests.algorithms.handmade import KEY, analyse, context, kept, population, run


def state_of(members, group, step=0):
    analysis = Analysis(None, None, None, np.array(group, np.int32), None)
    return State(members, np.zeros(len(members), np.int32), analysis, np.int32(step))


def test_a_line_is_fitted_to_the_valid_points():
    f = np.array([[-3, 0], [3, 0], [0, 1], [0, -1], [50, 70]], np.float32)
    np.testing.assert_allclose(run(_fit_line, f, np.arange(5) < 4), [np.pi / 4, 2**0.5], rtol=1e-5)


def test_analysis_finds_the_diversity_variable_and_the_pair_that_interacts():
    def evaluate(x):  # x0 trades; x1 follows x3; x2 converges alone
        g = (x[:, 1] - x[:, 3]) ** 2 + (x[:, 2] - 0.5) ** 2
        return population(x, np.column_stack([g + x[:, 0], g - x[:, 0]]))

    state, phases = analyse(LMEA(pop_size=40, interaction_samples=40), evaluate)
    assert phases == [0] * 4 + [1] * 3
    assert state.analysis.group.tolist() == [4, 3, 2, 3]


def test_a_convergence_step_changes_one_whole_group_and_nothing_else():
    members = population(np.random.default_rng(0).random((20, 12)), np.zeros((20, 2)))
    group, box = [12, 1] + [2] * 10, context([0] * 12, [1] * 12)
    for step, label in [(0, 1), (1, 2), (10, 2), (11, 1)]:
        state = state_of(members, group, step)
        batch, _ = run(LMEA._ask_convergence, LMEA(pop_size=20), KEY, state, box)
        assert (batch.x != members.x).any(axis=0).tolist() == [g == label for g in group]


def test_diversity_keeps_the_extremes_and_then_the_widest_angle():
    state = state_of(population([0, 1, 2], [[0, 8], [1, 7], [9, 9]]), [1])
    children = population([3, 4, 5], [[8, 0], [7, 1], [5, 3]])
    state = run(LMEA._tell_diversity, LMEA(pop_size=3), KEY, state, children, context(0, 9))
    assert kept(state.population) == [0, 3, 5]


def test_refuses_a_budget_that_the_analysis_cannot_fit():
    with pytest.raises(ValueError, match="needs at least 8780 evaluations"):  # 200 + 750 + 18 × 435
        jmmo.minimize(jmmo.problems.get("ZDT1", n_var=30), LMEA(pop_size=100), max_evals=8000)
