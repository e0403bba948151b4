import numpy as np
import pytest
from pymoo.problems import get_problem

from jmmo import indicators, problems


@pytest.mark.parametrize("name", problems.names("zdt"))
def test_against_pymoo(name, check_values):
    problem, peer = problems.get(name, n_var=10), get_problem(name.lower(), n_var=10)
    np.testing.assert_array_equal([problem.lower, problem.upper], peer.bounds())
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (24, 10))
    check_values(problem, x, peer.evaluate(x))
    assert problems.get(name).n_var == get_problem(name.lower()).n_var

    front = problem.pareto_front()
    assert indicators.igd(front, peer.pareto_front()) < 2e-3
    assert indicators.igd(peer.pareto_front(), front) < 1e-2
    assert indicators.igd(front, peer.evaluate(problem.pareto_set())) < 1e-3
