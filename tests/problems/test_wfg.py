import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem

from jmmo import problems

pytestmark = pytest.mark.slow  # each size compiles all nine problems

# Groups of an odd size, and then so many distance variables that they are sorted.
SIZES = [{"n_obj": 3, "k": 6, "n_var": 12}, {"n_obj": 2, "k": 4, "n_var": 44}]


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("name", problems.names("wfg"))
def test_against_pymoo(name, sizes, check_values):
    problem, peer = problems.get(name, **sizes), get_problem(name.lower(), **sizes)
    np.testing.assert_array_equal([problem.lower, problem.upper], peer.bounds())
    x = np.random.default_rng(0).uniform(0, peer.xu, (24, peer.n_var)).astype(np.float32)
    check_values(problem, x, peer.evaluate(x.astype(float)), single=2e-4)
    front, designs = problem.pareto_front()[::37], problem.pareto_set()[::37]
    assert moocore.is_nondominated(front).all()
    if name != "WFG1":  # whose power of 0.02 turns the rounding of a design into 0.5
        np.testing.assert_allclose(peer.evaluate(designs), front, atol=1e-8)


@pytest.mark.parametrize("sizes", ["M2_D24", "M3_D12", "M5_D18"])
def test_against_the_oracle(sizes, shared, check_values):
    for name in problems.names("wfg"):
        problem = problems.get(f"{name}_{sizes}")
        table = np.loadtxt(shared / "oracle" / f"{problem.name}.csv", delimiter=",", skiprows=1)
        check_values(problem, *np.hsplit(table, [problem.n_var]), single=2e-4)
