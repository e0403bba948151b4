"""Problems of one size share Descent's programs, which take long to compile."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jmmo
from jmmo.algorithms import Population
from jmmo.algorithms.descent import smoothing, sqp
from jmmo.engine import prepare
from jmmo.engine.core import steps
from jmmo.reports import conditions
from jmmo.reports.findings import gather
from tests.engine import toy

slow = pytest.mark.slow
T = np.linspace(0, 1, 500)
FRONT = np.column_stack([T, 1 - T**2])


def parts_of(problem):
    task = prepare.task(problem, "Descent", 10_000)

    def evaluated(x):
        values = steps.differentiate(task.functions, task.box, x, None)
        return Population(x, values.f, values.violation, values.aux)

    return evaluated, steps._context(task, 0, 0)


def searched(problem, start, target, iterations=80):
    evaluated, context = parts_of(problem)

    def step(search):
        return sqp.after(search, evaluated(search.trial[None])[0], jnp.float32(1e-7), context)

    def run(x, target):
        search = sqp.begun(x, target, jnp.ones(len(target)), context)
        return jax.lax.while_loop(lambda s: s.going & (s.age < iterations), step, search)

    return jax.jit(run)(jnp.asarray(start, float), jnp.asarray(target, float))


@slow
@pytest.mark.parametrize("n", [6, 40])
def test_a_search_ends_where_slsqp_does_among_bounds_constraints_and_equalities(n):
    weights, centre = np.linspace(1, 9, n) / n, np.linspace(-0.4, 1.4, n)

    def parts(x):
        return {"f": weights @ (x - centre) ** 2, "g": x @ x - 0.3 * n, "h": x[n // 2] - 2 * x[1]}

    limits = [{"type": "ineq", "fun": lambda x: -parts(x)["g"]}]
    limits += [{"type": "eq", "fun": lambda x: parts(x)["h"]}]
    options = {"bounds": [(0, 1)] * n, "constraints": limits, "tol": 1e-12}
    twin = scipy.optimize.minimize(lambda x: parts(x)["f"], np.full(n, 0.5), **options)
    search = searched(jmmo.Problem(parts, np.zeros(n), 1), np.full(n, 0.9), [0])
    assert (bool(search.converged), float(search.best.violation)) == (True, 0)
    np.testing.assert_allclose(search.best.x, twin.x, atol=2e-3)


def concave(x):
    return jnp.array([x[0], 1 - x[0] ** 2]) + 5 * jnp.sum((x[1:] - 0.2 - 0.5 * x[0]) ** 2)


@slow
def test_a_search_reaches_the_concave_part_of_a_front_that_it_aims_at():
    search = searched(jmmo.Problem(concave, np.zeros(4), 1), [0.9, 0.1, 0.9, 0.5], [0.25, 0.5])
    np.testing.assert_allclose(search.best.f, [0.5, 0.75], atol=1e-3)


@slow
def test_a_jump_lands_in_the_best_valley_of_every_variable():
    best = np.random.default_rng(0).uniform(0.4, 0.6, 30)

    def ripples(x):
        return jnp.sum((20 * (x - best)) ** 2 - 10 * jnp.cos(40 * np.pi * (x - best)))

    evaluated, context = parts_of(jmmo.Problem(ripples, np.zeros(30), 1))
    search = sqp.begun(jnp.full(30, 0.5), jnp.zeros(1), jnp.ones(1), context)
    line = jnp.stack([jnp.zeros(30), jnp.resize(jnp.array([0.25, -0.25]), 30)])
    tried = evaluated(smoothing.points(search, line, context))
    np.testing.assert_allclose(smoothing.jumped(search, line, tried, context), best, atol=0.01)


def solved(fn, differentiable=True, budget=4000, **options):
    problem = jmmo.Problem(fn, np.zeros(6), 1, differentiable=differentiable)
    return jmmo.minimize(problem, max_evals=budget, **options)


def mirrored(x):
    """Four equivalent sets, as the last two variables may lie on either side of the middle."""
    return concave(x[:4]) + 100 * jnp.sum(((x[4:] - 0.5) ** 2 - 0.09) ** 2)


@slow
@pytest.mark.xdist_group("descent")
class TestTwoObjectives:
    def test_all_equivalent_sets_are_found_and_filled(self):
        for run in solved(mirrored, runs=3):
            assert jmmo.indicators.igd(run.f, FRONT) < 0.004
            assert np.median(abs(abs(run.x[:, 4:] - 0.5) - 0.3)) < 0.002
            assert np.bincount((run.x[:, 4:] > 0.5) @ [1, 2], minlength=4).min() >= 5
            assert 3900 < run.n_evals + run.n_gradient_evals <= 4000
            assert run.n_gradient_evals > run.n_evals / 2

    def test_a_local_set_is_returned_as_such(self):
        result = solved(lambda x: mirrored(x.at[5].set(0.2)) + 0.2 * x[4] + (x[5] - 0.5) ** 2)
        assert (result.x[result.is_global, 4] < 0.5).all()
        assert (result.x[~result.is_global, 4] > 0.7).sum() >= 5

    @pytest.mark.parametrize(
        "spoilt",
        [lambda x: jnp.round(x * 200) / 200, lambda x: x + jnp.sqrt(jnp.maximum(x - x, 0))],
        ids=["plateaus", "nan"],
    )
    def test_useless_gradients_cost_little(self, spoilt):
        both = (solved(lambda x: concave(spoilt(x)), flag, runs=5) for flag in (True, False))
        ours, plain = (np.mean([jmmo.indicators.igd(r.f, FRONT) for r in runs]) for runs in both)
        assert ours < 1.2 * plain

    def test_a_resumed_run_is_the_unbroken_one(self, tmp_path):
        whole, saving = solved(mirrored), {"checkpoint": tmp_path / "c.npz"}
        half = solved(mirrored, callback=lambda r: r.n_gradient_evals > 700, **saving)
        assert 700 < jmmo.load(tmp_path / "c.npz").n_gradient_evals == half.n_gradient_evals < 800
        toy.assert_same(resumed := solved(mirrored, **saving), whole)
        assert resumed.n_gradient_evals == whole.n_gradient_evals

    def test_a_study_and_its_report_show_both_counts(self, tmp_path):
        problem = jmmo.Problem(concave, np.zeros(6), 1, pareto_front=FRONT, differentiable=True)
        plan = {"problems": [problem], "algorithms": ["Descent", "Atlas"], "max_evals": 4000}
        study = jmmo.study.run(plan | {"runs": 2, "history": 2}, tmp_path)
        table = study.to_dataframe()
        assert (table.n_gradient_evals > 0).tolist() == [True, True, False, False]
        assert (table.n_evals + table.n_gradient_evals).between(3900, 4000).all()
        assert study.curves().n_evals.min() >= 2000
        note = " ".join(conditions.sizes(gather([study], ["igd"])))
        assert "Descent used derivatives" in note
        assert "The other algorithms had no gradients" in note


@slow
def test_one_objective_gives_each_optimum_once_across_the_ends_of_angles():
    def fn(p):
        angles, k = p["angles"], p["k"]
        return jnp.sum(jnp.sin(angles) ** 2) + (p["length"] - 0.3 * k) ** 2 + 0.01 * (k - 2) ** 2

    lower = {"angles": np.zeros(2), "length": 0, "k": 0}
    upper = {"angles": np.full(2, 2 * np.pi), "length": 2, "k": 5}
    kinds = {"periodic": {"angles": True, "length": False, "k": False}}
    kinds["integer"] = {"angles": False, "length": False, "k": True}
    problem = jmmo.Problem.from_pytree(fn, lower, upper, differentiable=True, **kinds)
    found = problem.unravel((result := jmmo.minimize(problem, max_evals=4000)).x[result.is_global])
    best = found["k"] == 2
    assert sorted(np.cos(found["angles"][best]).round(4).tolist()) == [
        [-1, -1],
        [-1, 1],
        [1, -1],
        [1, 1],
    ]
    np.testing.assert_allclose(found["length"][best], 0.6, atol=1e-3)


@slow
def test_many_variables_need_few_evaluations():
    problem = jmmo.problems.get("LSMOP5_M2_D500", variant="mirrored", differentiable=True)
    result = jmmo.minimize(problem, max_evals=10_000)
    assert jmmo.indicators.igd(result.f, problem.pareto_front()) < 0.003
