import numpy as np
import pytest
from pymoo.problems import get_problem

from jmmo import indicators, problems


@pytest.mark.parametrize("n_obj", [2, 4])
@pytest.mark.parametrize("name", problems.names("dtlz"))
def test_against_pymoo(name, n_obj, check_values):
    problem = problems.get(name, n_obj=n_obj, n_var=8)
    peer = get_problem(name.lower(), n_obj=n_obj, n_var=8)
    x = np.random.default_rng(0).random((24, 8), dtype=np.float32).astype(float)
    check_values(problem, x, peer.evaluate(x))
    assert indicators.igd(problem.pareto_front(), peer.evaluate(problem.pareto_set())) < 1e-4


def test_usual_sizes():
    assert [problems.get(name).n_var for name in problems.names("dtlz")] == [7, *[12] * 5, 22]
    with pytest.raises(ValueError, match="at least 5, got 4"):
        problems.get("DTLZ2_M5_D4")
