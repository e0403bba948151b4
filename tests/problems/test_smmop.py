import numpy as np
import pytest

from jmmo import indicators, problems

pytestmark = pytest.mark.xdist_group("smmop")


@pytest.mark.parametrize("size", ["M2_D100", "M3_D500"])
@pytest.mark.parametrize("number", range(1, 9))
def test_official_values(number, size, check_oracle):
    check_oracle(problems.get(f"SMMOP{number}_{size}"))


def test_the_reference_set_is_optimal_and_platemos_is_not(check_values):
    ours, theirs = (problems.get("SMMOP1", variant=variant) for variant in (None, "platemo"))
    x = ours.pareto_set()[::499]
    check_values(ours, x, np.column_stack([x[:, 0], 1 - x[:, 0]]))
    assert indicators.igdx(x, theirs.pareto_set()[::499]) == pytest.approx(0.1493, abs=1e-4)


def test_the_convex_front_lies_on_the_rays_of_the_simplex():
    convex, simplex = (problems.get(name, n_obj=3).pareto_front() for name in ("SMMOP4", "SMMOP1"))
    np.testing.assert_allclose(convex / convex.sum(axis=1, keepdims=True), simplex, atol=1e-5)
