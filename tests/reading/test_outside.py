import warnings

import numpy as np
import pytest

import jmmo
from jmmo.reading import outside
from jmmo.reading.sets import Options


@pytest.fixture
def load(tmp_path):
    def load(problem, rows, **options):
        np.savetxt(tmp_path / "set.txt", rows, fmt="%.8f")
        return outside.load(tmp_path / "set.txt", problem, Options(**options))[0]

    return load


@pytest.mark.parametrize("name", ["MMF1", "MMF2", "MMF4", "MMF10", "MMF14", "IDMP_M2_T1"])
def test_unlabelled_rows_are_told_apart_where_designs_and_objectives_are_as_wide(load, name):
    problem, rng = jmmo.problems.get(name), np.random.default_rng(0)
    optimal = rng.permutation(problem.pareto_set())[:20]
    for x in (optimal, rng.uniform(problem.lower, problem.upper, optimal.shape)):
        with warnings.catch_warnings(action="error"):
            np.testing.assert_allclose(load(problem, x).x, x, atol=1e-8)
    with pytest.warns(UserWarning, match="taking it for objectives"):
        assert load(problem, rng.permutation(problem.pareto_front())[:20]).x is None


def test_rows_that_may_be_either_get_a_message(load):
    problem, rows = jmmo.problems.get("MMF4"), [[0.3, 1.4], [0.6, 1.3], [0.9, 0.9]]
    with pytest.raises(ValueError, match="may be the designs or the objectives; say --read"):
        load(problem, rows)
    assert load(problem, rows, read="designs").x.tolist() == rows
    assert load(problem, rows, read="objectives").f.tolist() == rows


def test_objectives_that_no_design_has_get_a_warning(load):
    with pytest.warns(UserWarning, match="better than the true front of ZDT1"):
        load(jmmo.problems.get("ZDT1"), [[0.2, 0.2]])


@pytest.mark.parametrize("traceable", [True, False])
def test_constraints_and_equalities_of_one_call_count(load, traceable):
    def fn(x):
        return {"f": [x[0], x[1], x[0]], "g": [x[0] - 0.5], "h": [x[0] + x[1] - 1]}

    problem = jmmo.Problem(fn, [0, 0], [1, 1], n_obj=3, traceable=traceable)
    found = load(problem, [[0.25, 0.75], [0.75, 0.25], [0.25, 0.5]])
    assert (found.x.tolist(), found.n_infeasible) == ([[0.25, 0.75]], 2)


def test_choices_are_read_by_their_names(tmp_path):
    problem = jmmo.Problem(lambda x: x, [0, 0], [1, 2], choices={1: ["steel", "alu", "wood"]})
    (path := tmp_path / "set.csv").write_text("x1,x2\n0.5,wood\n0.25,steel\n")
    assert outside.load(path, problem, Options())[0].f.tolist() == [[0.5, 2], [0.25, 0]]
