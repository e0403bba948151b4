import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jmmo
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("refine")

RNG = np.random.default_rng(0)


def assert_no_worse(after, before):
    assert after.x.shape == before.x.shape
    assert ((after.x >= after.lower) & (after.x <= after.upper)).all()
    old, new = (np.where(r.maximize, -r.f, r.f) for r in (before, after))
    assert not ((old <= new).all(axis=1) & (old < new - 1e-6).any(axis=1)).any()
    assert after.feasible.all()


@pytest.mark.slow
def test_reaches_and_covers_a_concave_front_from_random_points():
    problem = jmmo.problems.get("LSMOP5_M2_D41")
    start = toy.result_of(problem, RNG.uniform(problem.lower, problem.upper, (64, 41)))
    runs = jmmo.refine(problem, [start, toy.result_of(problem, start.x[:40])], steps=600)
    assert_no_worse(runs[0], start)
    assert jmmo.indicators.igd(runs[0].f, problem.pareto_front()) < 0.012
    assert jmmo.indicators.igd(runs[1].f, problem.pareto_front()) < 0.02
    assert (runs[1].n_evals, runs[1].n_gradient_evals) == (40, 40 * (600 + 12 + 1))
    assert runs[0].algorithm == "NSGA-II + refine"


@pytest.mark.slow
def test_keeps_spread_and_modes_even_in_a_narrow_valley():
    problem = jmmo.problems.get("MMF10_l")
    on_sets = problem.pareto_set()[::7]
    start = toy.result_of(problem, on_sets + [0, 1] * RNG.uniform(-5e-4, 5e-4, on_sets.shape))
    refined = jmmo.refine(problem, start)
    assert_no_worse(refined, start)
    np.testing.assert_array_equal(refined.modes, start.modes)
    assert (np.abs(refined.x - on_sets).max(axis=0) < [0.02, 2e-3]).all()


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [None, optax.sgd(0.05, momentum=0.5), optax.lbfgs()])
def test_respects_constraints_integers_and_signs_despite_nan_gradients(optimizer):
    def fn(x):
        rough = jnp.sqrt(jnp.abs(x[3])) + x[1] ** 2 + x[2] ** 2
        return jnp.stack([-x[0] - rough, 1 - x[0] + rough])

    problem = jmmo.Problem(
        fn,
        [0, -1, -3, 0],
        [1, 1, 3, 1],
        maximize=[True, False],
        integer=[False, False, True, False],
        constraints=lambda x: 0.3 - x[1],
    )
    start = toy.result_of(problem, [[a, 0.9, 1, 0] for a in np.linspace(0, 1, 9)])
    refined = jmmo.refine(problem, start, steps=200, optimizer=optimizer)
    assert_no_worse(refined, start)
    np.testing.assert_allclose(refined.f, problem.evaluate(refined.x), atol=1e-5)
    np.testing.assert_array_equal(refined.x[:, 2:], start.x[:, 2:])
    assert 0.3 <= refined.x[:, 1].min() <= np.median(refined.x[:, 1]) < 0.4


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (toy.plain(), {}, "traceable=False"),
        (toy.traced(upper=[2, 2]), {}, "bounds or objectives differ"),
        (toy.traced(), {"steps": -1}, "steps must be"),
        (toy.traced(), {"optimizer": optax.adam}, "like optax.adam"),
    ],
)
def test_mistakes(problem, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jmmo.refine(problem, toy.solve(toy.traced()), **options)
