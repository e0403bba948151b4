import pickle

import jax
import numpy as np
import pytest

from jmmo import problems
from jmmo.engine.xla import devices
from jmmo.problems.problem import spec_of


def test_suites():
    sizes = {suite: len(problems.names(suite)) for suite in problems.suites()}
    assert sizes == {
        **{"cec2019": 22, "cec2020": 24, "idmp": 12, "idmp_e": 12, "lsmop": 9},
        **{"polygon": 2, "zdt": 5, "dtlz": 7, "wfg": 9, "uf": 10, "map": 1},
        **{"re": 16, "cre": 8, "cmmf": 17, "mmmop": 20, "smmop": 8},
    }
    assert len(set(problems.names())) == len(problems.names()) == 167
    assert problems.names("CEC-2020")[:3] == ["MMF1", "MMF2", "MMF4"]


@pytest.mark.parametrize(
    ("typed", "parameters", "name", "suite"),
    [
        ("mmf11-L", {}, "MMF11_l", "cec2020"),
        ("MMF11", {"suite": "CEC2019"}, "MMF11", "cec2019"),
        ("omni test", {"n_var": 3}, "Omni_test", "cec2019"),
        ("idmp_m2_t1", {}, "IDMPM2T1", "idmp"),
        ("LSMOP1", {"n_obj": 2, "n_var": 500}, "LSMOP1_M2_D500", "lsmop"),
        ("lsmop1d500m2", {"n_obj": 2}, "LSMOP1_M2_D500", "lsmop"),
        ("Polygon_M6_D4", {"radius": 1.0}, "Polygon_M6_D4", "polygon"),
        ("ZDT1_M2_D500", {}, "ZDT1_D500", "zdt"),
        ("LSMOP1_M2_D500", {"variant": "Shifted"}, "LSMOP1_M2_D500_shifted", "lsmop"),
        ("lsmop1_m2_d100_rotated", {}, "LSMOP1_M2_D100_rotated", "lsmop"),
        ("DTLZ2", {}, "DTLZ2_M3_D12", "dtlz"),
        ("WFG4_M3_D12_k4", {}, "WFG4_M3_D12", "wfg"),
        ("wfg4_d12_k2", {}, "WFG4_M3_D12_k2", "wfg"),
        ("UF10", {}, "UF10_D30", "uf"),
    ],
)
def test_names(typed, parameters, name, suite):
    problem = problems.get(typed, **parameters)
    assert (problem.name, problem.suite) == (name, suite)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("LSMPO1_M2_D500", {}, "did you mean LSMOP1"),
        ("", {}, "unknown problem"),
        ("MMF1", {"suite": "cec2021"}, "unknown suite"),
        ("MMF3", {"suite": "cec2020"}, "but in cec2019"),
        ("LSMOP1_M2", {"n_obj": 3}, "means n_obj=2, but n_obj is also 3"),
        ("ZDT1_D5_D6", {}, "is also"),
        ("LSMOP1", {"nvar": 500}, "'nvar': LSMOP1 takes n_obj, n_var"),
        ("MMF1", {"radius": 2}, "MMF1 has none"),
        ("LSMOP1", {"variant": "rotate"}, "did you mean rotated"),
        ("ZDT1_shifted", {}, "unknown parameter 'variant'"),
        ("MMF1_D3", {}, "always has n_var=2"),
        ("WFG1_M4_k4", {}, "multiple of n_obj - 1 = 3, got 4"),
        ("WFG2_D11", {}, "n_var - k must be even; got 11 - 4"),
        ("WFG4_D4", {}, "at least 5, got 4"),
        ("UF8_D4", {}, "at least 5, got 4"),
        ("ZDT1", {"n_var": 2.5}, "whole number"),
    ],
)
def test_mistakes(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        problems.get(name, **parameters)


@pytest.mark.parametrize("name", problems.names())
def test_every_benchmark_travels_by_name_and_by_pickle(name):
    problem = problems.get(name)
    front = problem.pareto_front()
    problem.pareto_front()[:] = np.nan  # a caller's edit must not reach the cache
    stored = pickle.dumps(problem)
    assert len(stored) < 20_000
    for copy in (problem, pickle.loads(stored), problems.get(problem.name, suite=problem.suite)):
        assert jax.tree.structure(copy.fn) == jax.tree.structure(problem.fn)
        np.testing.assert_array_equal(copy.pareto_front(), front)
    assert front.shape == (len(problem.pareto_front_is_local()), *problem.hv_ref.shape)
    with devices.precision(True):
        for dtype in (np.float32, np.float64):
            out = jax.eval_shape(problem.fn, jax.ShapeDtypeStruct((5, problem.n_var), dtype))
            out = out["f"] if isinstance(out, dict) else out
            assert (out.shape, out.dtype) == ((5, problem.n_obj), dtype)


@pytest.mark.parametrize(
    ("suites", "programs"), [(["cec2019", "cec2020"], 3), (["idmp", "idmp_e"], 3), (["lsmop"], 1)]
)
def test_problems_of_one_shape_share_a_trace(suites, programs):
    traces = []
    call = jax.jit(lambda fn, x: traces.append(fn))
    for suite in suites:
        for name in problems.names(suite):
            problem = problems.get(name, suite=suite)
            call(problem.fn, problem.lower)
    assert len(traces) == programs


def test_evaluate_takes_any_leading_shape():
    problem = problems.get("MMF1")
    np.testing.assert_allclose(problem.evaluate([2.25, 1]), [0.25, 0.5], atol=1e-6)
    assert problem.evaluate(np.ones((1, 1, 2))).shape == (1, 1, 2)


@pytest.mark.parametrize(
    ("name", "x"), [("MMF2", [0, 0]), ("Map", [45, 60]), ("DTLZ6_D3", [0] * 3)]
)
def test_gradients_are_finite_at_a_root_of_zero(name, x):
    jacobian = jax.jit(jax.jacrev(problems.get(name).fn))(np.float32([x]))
    assert np.isfinite(jacobian).all()


@pytest.mark.parametrize(
    ("name", "protocol"),
    [
        ("MMF14", (300, 15_000)),
        ("IDMPM4T1", (400, 20_000)),
        ("Polygon_D10", (300, 100_000)),
        ("LSMOP1_M2_D500", (300, 7_500_000)),
        ("LSMOP1_M3_D100", (496, 1_500_000)),
    ],
)
def test_protocols(name, protocol):
    assert spec_of(problems.get(name)).defaults(None) == protocol
    assert spec_of(problems.get(name)).defaults(777) == (protocol[0], 777)
