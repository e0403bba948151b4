import numpy as np
import pytest

import jmmo
from jmmo.algorithms import S3CMAES
from jmmo.algorithms.large_scale.s3_cma_es import _update
from tests.algorithms.handmade import KEY, context, kept, population, run


def test_analysis_groups_the_variables_and_a_sweep_samples_each_group():
    def evaluate(x):  # x2 trades; x0 and x4 interact through x5; x1 and x3 are separable
        g = (x**2).sum(axis=1) - x[:, 2] ** 2 + x[:, 5] * (x[:, 0] + x[:, 4])
        return population(x, np.column_stack([g + x[:, 2], g + 1 - x[:, 2]]))

    algorithm, box = S3CMAES(pop_size=4, subpopulations=3, samples=4), ([0] * 6, [1] * 6)
    start = evaluate(np.random.default_rng(0).random((3, 6)))
    state, spent = run(S3CMAES.init, algorithm, KEY, start, context(*box)), 0
    for generation in range(1, 20):
        now = context(*box, generation=generation)
        phase = run(S3CMAES.phase, algorithm, state, now)
        ask, tell = (step.__func__ for step in algorithm.phases()[phase])
        batch, asked = run(ask, algorithm, KEY, state, now)
        if phase == 2:
            break
        new = evaluate(batch.x)
        new.violation[~batch.counts] = np.inf
        state, spent = run(tell, algorithm, KEY, asked, new, now), spent + batch.counts.sum()
    assert spent == 50 * 6 + 1 + 5 + 10
    assert state.analysis.variables.tolist() == [0, 4, 5, 1, 3, 2]
    varied = [np.flatnonzero(np.ptp(x, axis=0)).tolist() for x in batch.x.reshape(3, 4, 6)]
    assert varied == [[0, 4, 5], [1, 3], [0, 4, 5]]


def test_a_large_component_is_split_evenly_and_lone_variables_fill_groups():
    component = np.array([0, 1, 1, 3, 1, 5, 1, 7], np.int32)
    variables, starts = run(S3CMAES._groups, S3CMAES(group_size=3), component)
    assert variables.tolist() == [1, 2, 4, 6, 0, 3, 5, 7]
    assert starts.tolist() == [0, 2, 4, 7, 8, 8, 8, 8, 8]


def test_the_archive_keeps_the_ends_and_then_the_farthest():
    merged = population(range(6), [[1, 8], [0, 9], [4, 5], [9, 0], [8, 1], [5, 6]])
    assert kept(run(lambda points: _update(points, 3), merged)) == [1, 2, 3]


def test_refuses_a_budget_that_the_analysis_cannot_fit():
    with pytest.raises(ValueError, match="needs at least 2070 evaluations"):  # 1500 + 465 + 105
        jmmo.minimize(jmmo.problems.get("ZDT1", n_var=30), S3CMAES(pop_size=100), max_evals=2000)
