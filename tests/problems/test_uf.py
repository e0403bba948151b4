import moocore
import numpy as np
import pytest

from jmmo import problems


@pytest.mark.parametrize("name", problems.names("uf"))
def test_values_and_reference_sets(name, check_oracle, check_values):
    check_oracle(problem := problems.get(name, n_var=10))
    front, designs = problem.pareto_front(), problem.pareto_set()
    assert ((designs >= problem.lower) & (designs <= problem.upper)).all()
    assert moocore.is_nondominated(front).all()
    rows = np.linspace(0, len(front) - 1, 24).astype(int)
    check_values(problem, designs[rows], front[rows])
