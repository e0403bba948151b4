"""What `differentiable=True` gives an algorithm, what that costs, and what it refuses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.engine import prepare
from jmmo.engine.core import gradients
from tests.engine import toy


def task_of(fn, lower=toy.LOWER, upper=toy.UPPER, **options):
    return prepare.task(jmmo.Problem(fn, lower, upper, differentiable=True, **options), None, 2000)


def linearised(task, points):
    values = jax.jit(gradients.evaluate)(task.functions, task.box, jnp.asarray(points))
    return gradients.minimised(task, values.aux)


@pytest.mark.quick
def test_the_jacobian_is_by_the_search_space_also_on_its_bounds():
    def fn(x):
        return {"f": jnp.array([x[0] * x[1], jnp.sin(x[2]) + x[3] * x[4]]), "h": x[0] ** 2}

    kinds = {"log_scale": np.arange(5) == 1, "periodic": np.arange(5) == 2}
    kinds |= {"integer": np.arange(5) == 3, "maximize": [True, False]}
    task = task_of(fn, [-1, 1, 0, 0, 7], [3, 100, 2 * np.pi, 5, 7], constraints=jnp.sum, **kinds)
    values, jacobian = linearised(task, task.box.encode(np.array([[3, 10, 1.0, 2, 7]])))
    np.testing.assert_allclose(values, [[-30, np.sin(1) + 14, 23, 9]], 1e-5)
    by_log, by_turn = 10 * np.log(100), 2 * np.pi  # the columns are x1, x2, x4 and then the angle
    expected = [[-40, -3 * by_log, 0, 0], [0, 0, 0, np.cos(1) * by_turn]]
    expected += [[4, by_log, 0, by_turn], [24, 0, 0, 0]]
    np.testing.assert_allclose(jacobian, [expected], 1e-5)


def test_a_repair_is_differentiated_through_and_a_nan_slope_is_zero():
    task = task_of(lambda x: x[0] + jnp.sqrt(x[1] ** 2), repair=lambda x: x.at[0].multiply(0.5))
    values, jacobian = linearised(task, [[0.5, 0.5]])
    assert (values.tolist(), jacobian.tolist()) == ([[0.25]], [[[0.5, 0]]])


def looped(x):
    return jax.lax.while_loop(lambda y: y < 9, lambda y: 2 * y, 2 + x.sum() ** 2)


@pytest.mark.parametrize(
    ("fn", "passes"),
    [(jnp.sum, 1), (lambda x: x[:2], 2), (lambda x: jnp.tile(x, 2), 3), (looped, 3)],
)
def test_the_passes_are_the_fewest_that_jax_can_make(fn, passes):
    assert task_of(fn, [0] * 3, 1).jacobian.passes == passes


def test_an_edited_custom_rule_is_the_one_that_runs():
    def with_slope(slope):
        identity = jax.custom_vjp(lambda x: x)
        identity.defvjp(lambda x: (x, None), lambda _, g: (slope * g,))
        return task_of(lambda x: identity(x[0]))

    found = [linearised(with_slope(slope), [[0.5, 0.5]]).gradients[0, 0, 0] for slope in (2, 3)]
    assert found == [2, 3]


@pytest.mark.quick
def test_what_has_no_gradients_is_refused_by_name():
    def outside(x):
        return jax.pure_callback(np.sin, x, x, vmap_method="sequential")

    for make, why in [
        (lambda: toy.plain(differentiable=True), "traceable=False"),
        (lambda: jmmo.minimize(toy.plain(), "Descent"), "Descent needs gradients.*traceable=False"),
        (lambda: toy.traced(differentiable=True, noisy=True), "is noisy"),
        (lambda: jmmo.Problem.of_permutations(sum, 4, differentiable=True), "permutations"),
        (lambda: toy.traced(differentiable="yes"), "differentiable must be True or False"),
        (lambda: task_of(outside), "JAX cannot differentiate outside"),
    ]:
        with pytest.raises(ValueError, match=why):
            make()


@pytest.mark.quick
def test_the_flag_changes_only_the_default_solver():
    def solver(problem, name=None):
        task = prepare.task(problem, name, 10_000)
        return task.algorithm.name, getattr(task.algorithm, "fallback", None), bool(task.jacobian)

    large = jmmo.problems.get("LSMOP1_M2_D500", differentiable=True)
    assert solver(large) == ("Descent", "Piton", True)
    assert solver(large, "Piton") == ("Piton", None, False)
    assert solver(toy.traced(differentiable=True)) == ("Descent", "Atlas", True)
    assert solver(toy.traced()) == ("Atlas", None, False)
    assert solver(toy.traced(differentiable=True, integer=True)) == ("Atlas", None, False)
