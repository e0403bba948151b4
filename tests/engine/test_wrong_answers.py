"""Functions and files that could give a wrong answer silently: it is right, or they are refused."""

import random
import time

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.tree_util import Partial

import jmmo
from jmmo.engine import prepare
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("wrong_answers")

RNG = np.random.default_rng(0)
TABLE = np.array([3.0, 1.0, 2.0])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("fn", "options", "message"),
    [
        (lambda x: x + RNG.normal(), {}, "noisy=True.*traceable=False"),
        (lambda x: x + np.random.normal(), {}, "random numbers outside JAX"),  # noqa: NPY002
        (lambda x: x * random.random(), {}, "random numbers outside JAX"),
        (lambda x: x + time.perf_counter_ns() % 9973, {}, "changes with each call"),
        (lambda x: x[0] + x[2], {}, "reads index 2, but the bounds give 2 variables"),
        (lambda x: x[-3], {}, "reads index -3"),
        (lambda x: x[jnp.array([0, 5])], {}, "reads index 5"),
        (lambda x: x[:, 2], {"batched": True}, "reads index 2"),
        (jnp.sin, {"constraints": lambda x: x[4]}, "constraints reads index 4"),
        (jnp.sin, {"constraints": lambda x: x[0] > 0.5}, "True or False.*<= 0"),
        (jnp.sin, {"equalities": lambda x: [x[0], x[0] == 1]}, "True or False"),
        (lambda x: {"f": x, "g": x > 0}, {}, "True or False"),
        (np.sin, {"constraints": lambda x: x[0] > 0.5, "traceable": False}, "True or False"),
        (lambda x: {"f": x, "G": x}, {"traceable": False}, r"got the keys \['f', 'G'\]"),
        (lambda x: TABLE[x[0].astype(int)], {}, "wrap that table in jnp.asarray"),
        (lambda x, key: x, {}, "pass noisy=True"),
        (lambda x: x, {"noisy": True}, r"called as fn\(x, key\)"),
        (jnp.sin, {"log_scale": True}, "variable 0 has the lower bound 0"),
        (jnp.sin, {"choices": {2: ["a"]}}, "has the key 2"),
        (jnp.sin, {"choices": {0: "ab"}}, "list of different names"),
        (jnp.sin, {"equality_tol": -1}, "equality_tol must be"),
    ],
)
def test_refused_with_the_cause(fn, options, message):
    with pytest.raises(ValueError, match=message):
        toy.solve(jmmo.Problem(fn, toy.LOWER, toy.UPPER, **options))


def test_scalar_bounds_say_how_to_give_the_number_of_variables():
    with pytest.raises(ValueError, match=r"reads index 1.* lower=\[0\] \* 2"):
        toy.solve(jmmo.Problem(lambda x: x[0] + x[1], 0, 1))


@pytest.mark.parametrize(
    ("fn", "expected"),
    [
        (Partial(lambda n, x: x[:n].sum(), 2), 3),
        (Partial(lambda name, x: x[0] * {"steel": 7}[name], "steel"), 7),
        (Partial(lambda table, x: table[x[1].astype(int)], TABLE), 2),
    ],
)
def test_bound_arguments_of_any_kind(fn, expected):
    assert jmmo.Problem(fn, [0, 0, 0], 4).evaluate([1, 2, 3]).tolist() == [expected]


@pytest.mark.quick
def test_plain_values_and_designs_are_the_users_very_numbers():
    problem, calls = toy.counted(lambda x: [2.4e9 + 50 * x[0], 1 - x[0] + (x[1] - 0.7) ** 2])
    result = toy.solve(problem, initial=[[0.1, 0.7]], max_evals=40)
    assert calls[0] == (0.1, 0.7)
    assert [0.1, 0.7] in result.x.tolist()
    result = toy.solve(problem)
    assert len(result.x) > 30
    assert set(map(tuple, result.x)) <= set(calls)
    np.testing.assert_array_equal(result.f, problem.evaluate(result.x))


def dominated(f):
    return ((f[:, None] <= f).all(axis=-1) & (f[:, None] < f).any(axis=-1)).any(axis=0)


def test_no_dominated_row_is_returned_or_called_global():
    assert not dominated(toy.solve(toy.plain(), max_evals=80).f).any()
    x = [[a, 0] for a in np.linspace(0, 1, 21)] + [[0.5, 0.05], [0.2, 0.02]]
    result = toy.result_of(toy.plain(), x)
    np.testing.assert_array_equal(result.is_global, ~dominated(result.f))
    assert result.to_dataframe().kind.tolist()[-3:] == ["global", "dominated", "dominated"]


@pytest.mark.parametrize(("name", "kept"), [("NSGA-II", False), ("TS-MMODE", True)])
def test_only_a_papers_own_scoring_keeps_dominated_members(name, kept):
    assert prepare.task(jmmo.problems.get("MMF2"), name, None).front_only != kept
    assert prepare.task(toy.traced(), name, None).front_only


def test_a_summary_prints_every_column():
    problem = toy.plain(lambda x: x[:2], [0] * 6, 1)
    shown = str(toy.result_of(problem, RNG.random((9, 6))).summary())
    assert "..." not in shown
    assert all(f"x{i} max" in shown for i in range(1, 7))


def bowls(x):
    return jnp.stack([(x**2).sum(), ((x - 1) ** 2).sum()])


def test_refine_keeps_the_ends_of_the_front():
    problem = jmmo.Problem(bowls, [-2] * 5, 2)
    before = toy.result_of(problem, np.linspace(0, 1, 30)[:, None] + RNG.normal(0, 0.07, (30, 5)))
    after = jmmo.refine(problem, before, steps=300)
    assert (after.f.min(axis=0) < 0.1 * before.f.min(axis=0)).all()
    assert (after.f.max(axis=0) > 4.9).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "optimizer", [optax.lookahead(optax.adam(0.02), 5, 0.5), optax.MultiSteps(optax.adam(0.02), 2)]
)
def test_refine_takes_optax_wrappers_and_log_scales(optimizer):
    problem = jmmo.Problem(lambda x: (jnp.log10(x[0]) + 7) ** 2, 1e-9, 1, log_scale=True)
    after = jmmo.refine(problem, toy.result_of(problem, [[0.1]]), optimizer=optimizer)
    assert after.x[0, 0] == pytest.approx(1e-7, rel=0.2)


def limited(kind, limit, part="constraints"):
    if part == "fn":
        return toy.plain(lambda x: {"f": toy.objectives(x), "g": x[0] - limit})
    if kind == "traced":
        return toy.traced(constraints=Partial(_beyond, limit))
    return toy.plain(constraints=lambda x: x[0] - limit)


def _beyond(limit, x):
    return x[0] - limit


@pytest.mark.parametrize("limits", [(0.9, 0.3), (0.3, 0.9)])
@pytest.mark.parametrize("kind", [("traced",), ("plain",), ("plain", "fn")])
def test_a_checkpoint_of_other_constraints_is_refused(kind, limits, tmp_path):
    old, new = (limited(kind[0], limit, *kind[1:]) for limit in limits)
    first = toy.solve(old, max_evals=400, checkpoint=tmp_path / "c.npz")
    with pytest.raises(ValueError, match="the constraints changed"):
        toy.solve(new, max_evals=400, checkpoint=tmp_path / "c.npz")
    toy.assert_same(toy.solve(old, max_evals=400, checkpoint=tmp_path / "c.npz"), first)


def test_a_checkpoint_of_another_plain_problem_is_refused(tmp_path):
    options, loads = {"max_evals": 80, "checkpoint": tmp_path / "c.npz"}, {"wind": 1.0}
    wing = toy.plain(lambda x: toy.objectives(x) * loads["wind"], name="wing")
    toy.solve(wing, **options)
    with pytest.raises(ValueError, match="'wing', not 'pump'"):
        toy.solve(toy.plain(name="pump"), **options)
    loads["wind"] = 2.0
    for problem in (wing, toy.plain(lambda x: x)):
        with pytest.raises(ValueError, match="other values"):
            toy.solve(problem, **options)


def test_a_result_of_another_problem_does_not_pass_for_known_values():
    with pytest.raises(ValueError, match="does not give the objectives"):
        toy.solve(toy.traced(1.0), initial=toy.solve(toy.traced()))
    loose = toy.solve(limited("plain", 0.9))
    assert toy.solve(limited("plain", 0.3), initial=loose).x[:, 0].max() <= 0.3
    with pytest.warns(UserWarning, match="another function.*evaluated anew"):
        other = toy.solve(toy.plain(lambda x: x), initial=toy.solve(toy.plain()), max_evals=40)
    np.testing.assert_array_equal(other.f, other.x)
    with pytest.raises(ValueError, match="initial_f holds only objectives"):
        toy.solve(limited("plain", 0.3, "fn"), initial=loose.x[:3], initial_f=loose.f[:3])


@pytest.mark.quick
def test_algorithms_with_the_same_settings_never_share_a_trace():
    base = jmmo.algorithms.NSGA2
    kinds = [jmmo.algorithms.recipe(type("Own", (base,), {"rows": i})) for i in range(200)]
    step = jax.jit(lambda algorithm: jnp.zeros(algorithm.rows))
    assert [len(step.eval_shape(kind())) for kind in kinds] == list(range(200))
