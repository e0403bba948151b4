"""A costly evaluation is never wasted, and a run that stops leaves what it has."""

import itertools
import signal
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.engine import minimize
from jmmo.engine.run import driver
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("engine")

both = pytest.mark.parametrize("make", [toy.traced, toy.plain])
WEIGHTS = np.arange(1, 11)


def together(x, xp=np):
    return {"f": toy.objectives(x, xp), "g": [x[0] - 0.8], "h": [x[1] - 0.5]}


@pytest.mark.slow
def test_one_call_gives_objectives_constraints_and_equalities():
    plain, calls = toy.counted(together, equality_tol=0.01)
    traced = jmmo.Problem(lambda x: together(x, jnp), toy.LOWER, toy.UPPER, equality_tol=0.01)
    for problem in (traced, plain):
        result = toy.solve(problem)
        assert result.feasible.all()
        assert 0.75 < result.x[:, 0].max() <= 0.8
        assert abs(result.x[:, 1] - 0.5).max() <= 0.010001
    assert len(calls) == result.n_evals == 2000
    for problem in (traced, plain):
        np.testing.assert_allclose(problem.violation([[1, 0], [0, 0.5]]), [0.69, 0], rtol=1e-6)


def knapsack(x):
    return [WEIGHTS @ x, -(WEIGHTS[::-1] % 7 + 1) @ x]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["NSGA-II", "WOF-NSGA-II"])
def test_no_design_is_evaluated_twice_and_a_small_space_ends(name):
    problem, calls = toy.counted(knapsack, lower=[0] * 10, upper=1, integer=True)
    algorithm = jmmo.algorithms.get(name, pop_size=40)
    result = toy.solve(problem, algorithm, 1000)
    assert 960 < len(set(calls)) == len(calls) == result.n_evals <= 1000
    calls.clear()
    result = toy.solve(problem, algorithm, 100_000, history=2)
    assert (len(set(calls)), len(calls), result.n_evals) == (1024, 1024, 1024)
    assert result.stopped == "exhausted"


@pytest.mark.quick
def test_the_budget_of_a_real_problem_goes_to_new_designs():
    problem, calls = toy.counted()
    toy.solve(problem, initial=[[0, 0], [0, 0], [0, -0.0]])
    assert len(set(calls)) == len(calls) == 2000


def test_a_space_smaller_than_the_population():
    problem, calls = toy.counted(integer=True)
    result = toy.solve(problem)
    assert (len(calls), result.stopped, result.x.tolist()) == (6, "exhausted", [[0, 0], [1, 0]])


def test_a_noisy_design_may_be_evaluated_again():
    problem, calls = toy.counted(integer=True, noisy=True)
    assert toy.solve(problem, max_evals=200).n_evals == len(calls) == 200


@both
def test_max_time_returns_the_best_so_far_of_every_run(make, monkeypatch):
    ticks = itertools.count()  # a clock that each reading moves on, so that no load can matter
    for module in (minimize, driver):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: next(ticks) / 1000))
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 0.001)
    runs = toy.solve(make(), max_evals=10**9, max_time=0.5, runs=3)
    assert 500 <= next(ticks) < 600
    assert all(run.stopped == "max_time" and len(run.x) and run.n_evals > 40 for run in runs)
    assert toy.solve(make(), max_time=600).stopped is None


@pytest.mark.parametrize("workers", [0, 2])
def test_max_time_does_not_wait_for_the_rest_of_a_batch(workers):
    with ThreadPoolExecutor(2) as pool:
        slow = lambda x: (time.sleep(0.2), toy.objectives(x))[1]  # noqa: E731
        problem, calls = toy.counted(slow, executor=pool if workers else None, n_obj=2)
        result = toy.solve(problem, max_time=0.3, keep_evaluations=True)
    assert 1 <= result.n_evals == len(calls) == len(result.evaluations) < 10
    assert set(map(tuple, result.x)) <= set(calls)


@both
@pytest.mark.quick
def test_a_callback_sees_each_generation_and_may_end_the_run(make, tmp_path):
    seen, path = [], tmp_path / "c.npz"
    result = toy.solve(
        make(), callback=lambda r: seen.append(r.n_evals) or r.n_evals >= 200, checkpoint=path
    )
    assert (seen, result.n_evals, result.stopped) == ([40, 80, 120, 160, 200], 200, "callback")
    toy.assert_same(jmmo.load(path), result)
    toy.assert_same(toy.solve(make(), checkpoint=path), toy.solve(make()))
    with pytest.warns(UserWarning, match="returned a list, but only True"):
        assert toy.solve(make(), callback=lambda r: [1], max_evals=120).stopped is None


@pytest.mark.parametrize("workers", [0, 2])
def test_an_exception_names_the_design_and_holds_the_best_so_far(workers, tmp_path):
    failed = []

    def mesh(x):
        if len(calls) >= 130 and not failed:
            failed.append(x)
            raise RuntimeError("mesh failed")
        return toy.objectives(x)

    with ThreadPoolExecutor(2) as pool:
        problem, calls = toy.counted(mesh, executor=pool if workers else None)
        with pytest.raises(RuntimeError, match="mesh failed") as caught:
            toy.solve(problem, checkpoint=tmp_path / "c.npz", keep_evaluations=True)
        assert str(failed[0].tolist()) in caught.value.__notes__[0]
        so_far = caught.value.result
        assert (so_far.stopped, so_far.n_evals) == ("error", len(calls) - 1)
        toy.assert_same(jmmo.load(tmp_path / "c.npz"), so_far)
        result = toy.solve(problem, checkpoint=tmp_path / "c.npz", keep_evaluations=True)
    unbroken = toy.solve(toy.plain(), keep_evaluations=True)
    assert len(calls) == 2001 + 1  # to check the function
    toy.assert_same(result, unbroken)
    np.testing.assert_array_equal(result.evaluations.x, unbroken.evaluations.x)


def test_ctrl_c_leaves_every_run_that_had_begun():
    once = threading.Lock()

    def press(*_):
        if once.acquire(blocking=False):
            time.sleep(0.1)  # until the main thread sleeps; the signal goes to this one
            signal.raise_signal(signal.SIGINT)

    toy.solve(toy.traced(), runs=2)  # compiles, which would count against the time
    with pytest.raises(KeyboardInterrupt) as caught:
        toy.solve(toy.traced(), max_evals=10**9, max_time=20, runs=2, progress=press)
    assert {run.stopped for run in caught.value.result} == {"interrupt"}


@pytest.mark.slow
@both
def test_every_evaluation_is_kept_in_order(make, tmp_path):
    (_, result) = toy.solve(make(), max_evals=30_000, keep_evaluations=True, runs=2)
    log, early = result.evaluations, toy.solve(make(), keep_evaluations=True, runs=2)[1]
    assert log.x.shape == log.f.shape == (30_000, 2)
    np.testing.assert_allclose(log.f, toy.objectives(log.x.T).T, atol=1e-6)
    np.testing.assert_array_equal(log.x[:2000], early.evaluations.x)
    assert set(map(tuple, result.x)) <= set(map(tuple, log.x))
    result.save(tmp_path / "r.npz")
    table = jmmo.load(tmp_path / "r.npz").evaluations.to_dataframe()
    assert list(table) == ["x1", "x2", "f1", "f2", "violation", "feasible", "failed"]
    np.testing.assert_array_equal(table.f2, log.f[:, 1])


def test_a_run_continues_from_its_result_without_computing_anything_again():
    problem, calls = toy.counted()
    first = toy.solve(problem, max_evals=120)
    more = toy.solve(problem, max_evals=400, initial=first, verify=False)
    assert len(set(calls)) == len(calls) == 120 + more.n_evals > 480
    assert (more.f.min(axis=0) <= first.f.min(axis=0)).all()


@both
@pytest.mark.parametrize("count", [3, 60])
def test_known_values_take_part_and_are_not_counted(make, count):
    x = np.column_stack([np.linspace(0, 1, count), np.full(count, 0.5)])
    f = toy.objectives(x.T).T
    options = {"max_evals": 80, "keep_evaluations": True, "verify": False}
    f[1] = -5  # which only the given values can bring about
    result = toy.solve(make(), initial=x, initial_f=f, **options)
    assert result.f.tolist() == [[-5, -5]]
    assert result.n_evals == len(result.evaluations) == (77 if count == 3 else 80)


def test_a_process_pool_works_without_a_warning():
    toy.solve(toy.traced())
    with warnings.catch_warnings(record=True) as caught, ProcessPoolExecutor(2) as pool:
        warnings.simplefilter("always")
        result = toy.solve(toy.plain(executor=pool), max_evals=120)
    assert not [warning for warning in caught if "fork" in str(warning.message)]
    toy.assert_same(result, toy.solve(toy.plain(), max_evals=120))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_time": 0}, "max_time must be a positive"),
        ({"max_time": "10"}, "max_time must be a positive"),
        ({"callback": True}, "callback must be a function"),
        ({"keep_evaluations": "yes"}, "keep_evaluations must be True or False"),
        ({"initial_f": [[0, 0]]}, "there are none"),
        ({"initial": [[0, 0]], "initial_f": [[0, 0]] * 2}, r"initial_f must have shape \(1, n\)"),
        ({"initial": [[0, 0]], "initial_f": [[0, 0, 0]]}, "come with 3 objectives"),
    ],
)
def test_mistakes_cost_no_evaluation(options, message):
    problem, calls = toy.counted(n_obj=2)
    with pytest.raises((TypeError, ValueError), match=message):
        toy.solve(problem, **options)
    assert not calls
