"""RE, CRE, CMMF and MMMOP, against their authors' values."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.spatial import KDTree

import jmmo
from jmmo import problems
from jmmo.engine.xla import devices
from jmmo.problems.benchmarks import engineering_models

pytestmark = pytest.mark.xdist_group("suites")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [n for s in ("re", "cre", "cmmf", "mmmop") for n in problems.names(s)]
)
def test_official_values(name, check_oracle):
    # In float32, violations cancel large terms, and MMMOP multiplies its rounding by 100.
    check_oracle(problems.get(name), single=2e-5 if name.startswith("CMMF") else 1e-3)


def test_the_noise_of_re91():
    rows = json.loads((Path(__file__).with_name("expected") / "values.json").read_text())
    given, f = map(np.array, zip(*rows["RE91_noise"], strict=True))
    x, problem = given[:, :7].astype(np.float32), problems.get("RE91")
    with devices.precision(True):
        found = jax.jit(engineering_models.car_cab)(x.astype(float), given[:, 7:])[0]
    np.testing.assert_allclose(np.transpose(found), f, 1e-9, 1e-9)
    noisy = problem.evaluate(x[[0, 0]], jax.random.key(0))
    assert problem.noisy
    assert noisy[0, 6] != noisy[1, 6]
    np.testing.assert_array_equal(*problem.evaluate(x[[0, 0]]))


@pytest.mark.parametrize("name", ["CMMF6", "MMMOP6C", "MMMOP4A"])
def test_reference_sets_are_feasible_and_lead_to_the_front(name):
    problem = problems.get(name)
    x = problem.pareto_set()[::7]
    f, violation = jax.jit(lambda x: (problem.evaluate(x), problem.violation(x)))(x)
    assert np.quantile(KDTree(problem.pareto_front()).query(f)[0], 0.98) < 0.005
    assert violation.max() < 1e-4


def test_the_hypervolume_point_of_re_is_the_papers():
    problem = problems.get("RE21")
    volume = jmmo.indicators.hypervolume(problem.pareto_front(), ref=problem.hv_ref)
    box = (2886.36956 - 1237.84142) * (0.04 - 0.00276142375)
    assert volume / box == pytest.approx(0.88856, abs=1e-5)
