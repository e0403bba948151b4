"""The ways in which an engineer's problem differs from a benchmark."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jmmo
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("own_problems")


def test_maximised_objectives_keep_their_signs():
    flipped = toy.solve(toy.plain(lambda x: toy.objectives(x) * [-1, 1], maximize=[True, False]))
    usual = toy.solve(toy.plain())
    np.testing.assert_array_equal(flipped.x, usual.x)
    np.testing.assert_array_equal(flipped.f, usual.f * [-1, 1])


def test_units_do_not_matter():
    units = np.array([2.0**-20, 2.0**20])
    problem = toy.plain(lambda x: toy.objectives(x / units), toy.LOWER * units, toy.UPPER * units)
    np.testing.assert_array_equal(toy.solve(problem).x / units, toy.solve(toy.plain()).x)


def test_a_pinned_variable_is_invisible_to_the_algorithm():
    pinned = toy.solve(toy.plain(lambda x: toy.objectives(x[::2]), [0, 0.1, -1], [1, 0.1, 1]))
    assert (pinned.x[:, 1] == 0.1).all()
    np.testing.assert_array_equal(pinned.x[:, ::2], toy.solve(toy.plain()).x)


def test_everything_at_once_on_the_traced_path():
    def fn(x):
        return x[:, 0] + x[:, 1], (x[:, 0] - 9) ** 2 + (x[:, 1] - 0.7) ** 2 + x[:, 2]

    problem = jmmo.Problem(
        fn,
        [-0.5, 0.1, 2],
        [7.5, 1.1, 2],
        batched=True,
        integer=[True, False, False],
        constraints=lambda x: 2.5 - x[:, 0],
        var_names=["teeth", "width", "fixed"],
        obj_names=["mass", "stress"],
    )
    result = toy.solve(problem)
    assert set(result.x[:, 0]) == {3, 4, 5, 6, 7}
    assert ((result.x >= problem.lower) & (result.x <= problem.upper)).all()
    assert result.feasible.all()
    np.testing.assert_allclose(result.f, problem.evaluate(result.x), rtol=1e-6)
    assert list(result.to_dataframe())[:5] == ["teeth", "width", "fixed", "mass", "stress"]


def test_each_design_is_listed_once_and_equal_objectives_are_kept():
    problem = toy.plain(
        lambda x: [abs(x[0]), 2 - abs(x[0]) + x[1] ** 2], [-2, -1], [2, 1], integer=True
    )
    assert sorted(toy.solve(problem, "Atlas").x.tolist()) == [
        [-2, 0],
        [-1, 0],
        [0, 0],
        [1, 0],
        [2, 0],
    ]


def test_a_single_objective_gives_each_of_its_optima():
    def himmelblau(x):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

    result = jmmo.minimize(jmmo.Problem(himmelblau, -5, [5, 5]), max_evals=6000)
    optima = [[3, 2], [-2.805, 3.131], [-3.779, -3.283], [3.584, -1.848]]
    assert result.f.shape[1] == 1
    assert result.f[0, 0] < 1e-4
    assert np.linalg.norm(result.x[:, None] - optima, axis=-1).min(axis=0).max() < 0.02
    assert result.summary().kind.tolist() == ["global"] * 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["NSGA-II", "MOEA/D-AS"])
def test_a_plain_function_is_called_exactly_n_evals_times(name):
    calls = []

    def flaky(x):  # it says nothing of its width until the fourth call
        calls.append(x)
        return float("nan") if len(calls) <= 3 else [*toy.objectives(x), x[1]][: 2 + ("/" in name)]

    result = toy.solve(toy.plain(flaky), jmmo.algorithms.get(name, pop_size=40), max_evals=300)
    assert (len(calls), result.n_failed) == (result.n_evals, 3)


def test_an_executor_runs_the_calls_and_changes_nothing():
    threads = set()

    def fn(x):
        threads.add(threading.current_thread())
        f, x[:] = toy.objectives(x), 99  # a careless function cannot spoil the run
        return f

    with ThreadPoolExecutor(2) as pool:
        toy.assert_same(toy.solve(toy.plain(fn, executor=pool)), toy.solve(toy.plain()))
    assert threading.main_thread() not in threads


@pytest.mark.parametrize("count", [1, 100])
def test_known_designs_are_evaluated_and_the_best_survive(count):
    calls, known = [], np.column_stack([np.linspace(0.25, 0.75, count), np.ones(count)])
    known[-1] = 0.5, 0
    problem = toy.plain(lambda x: (calls.append(x), toy.objectives(x))[1], n_obj=2)
    result = toy.solve(problem, initial=known, max_evals=max(40, count))
    np.testing.assert_allclose(calls[:count], known, atol=1e-7)
    assert len(calls) == result.n_evals == max(40, count)
    assert [0.5, 0] in result.x.tolist()


def test_with_no_feasible_design_the_least_violating_are_flagged():
    with pytest.warns(UserWarning, match="no feasible design"):
        result = toy.solve(toy.plain(constraints=lambda x: [2 - x[0], -1]), history=2)
    assert not result.feasible.any()
    assert not result.history[0].feasible
    np.testing.assert_allclose(result.violation, 1, atol=0.01)
    assert "infeasible" in repr(result)


@pytest.mark.parametrize(
    "problem",
    [
        toy.traced(np.nan),
        toy.plain(lambda x: np.inf),
        toy.plain(lambda x: [np.nan, 1]),
        toy.plain(constraints=lambda x: np.nan),
    ],
)
def test_it_says_so_if_every_evaluation_fails(problem):
    with pytest.raises(ValueError, match=r"evaluations? failed"):
        toy.solve(problem, max_evals=120)


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda x: None, "returned None"),
        (lambda x: "oops", "must return numbers"),
        (lambda x: np.eye(2), r"got shape \(2, 2\)"),
        (lambda x: [1.0] * (2 + (x[0] > 0.5)), "differing numbers"),
    ],
)
def test_a_plain_function_of_the_wrong_kind_is_named(fn, message):
    with pytest.raises(ValueError, match=message):
        toy.solve(toy.plain(fn, n_obj=2))
