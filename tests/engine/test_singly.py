"""Designs that go out and come back one at a time: by `ask(n)`, and on an executor's workers."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jmmo
from jmmo.algorithms import Atlas, Surrogate
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("singly")

ATLAS = Atlas(pop_size=24)
HANDING_OVER = Surrogate(pop_size=24, handover=20)
BOTH = pytest.mark.parametrize(
    "algorithm",
    [ATLAS, pytest.param(HANDING_OVER, marks=pytest.mark.slow)],
    ids=["Atlas", "Surrogate"],
)


def new(algorithm=ATLAS, max_evals=101, **options):
    options = {"max_evals": max_evals, "keep_evaluations": True} | options
    return jmmo.Optimizer(toy.LOWER, toy.UPPER, 2, algorithm, **options)


def values(x):
    return toy.objectives(np.transpose(x)).T


def finish(optimizer, width=5, between=lambda optimizer: optimizer, fn=values):
    """Keep so many designs out, and tell a random one at a time."""
    rng, asked = np.random.default_rng(0), list(optimizer.pending)
    while not optimizer.done:
        asked += list(optimizer.ask(width - len(optimizer.pending)))
        optimizer = between(optimizer)
        if len(out := optimizer.pending):
            x = out[[rng.integers(len(out))]]
            optimizer.tell(fn(x), x=x)
    assert optimizer.ask(1).shape == (0, len(asked[0]))
    return optimizer.result(), np.array(asked)


@BOTH
@pytest.mark.parametrize("width", [1, 5, 40])
def test_the_whole_budget_goes_to_new_designs_that_keep_their_own_values(algorithm, width):
    result, asked = finish(new(algorithm), width)
    assert result.n_evals == len(asked) == len(np.unique(asked, axis=0)) == 101
    assert sorted(map(bytes, result.evaluations.x)) == sorted(map(bytes, asked))
    for found in (result, result.evaluations):
        np.testing.assert_array_equal(found.f, values(found.x))


@pytest.mark.slow
def test_atlas_does_as_well_as_with_whole_generations():
    def problem(x):
        return np.column_stack([x[:, 0], 1 - x[:, 0] + ((x[:, 1:] - 0.3) ** 2).sum(axis=1)])

    optimizer = jmmo.Optimizer([0] * 8, 1, 2, ATLAS, max_evals=1200)
    assert np.median(finish(optimizer, 8, fn=problem)[0].f.sum(axis=1)) < 1.01


@BOTH
def test_saving_loading_and_looking_at_the_result_change_nothing(algorithm, tmp_path):
    def reloaded(optimizer):
        if optimizer.n_evals % 4 == 0:
            optimizer.save(tmp_path / "o.npz")
            out, optimizer = optimizer.pending, jmmo.Optimizer.load(tmp_path / "o.npz")
            np.testing.assert_array_equal(optimizer.pending, out)
        elif optimizer.n_evals % 4 == 1:
            assert optimizer.result().n_evals == optimizer.n_evals
        return optimizer

    (ours, asked), (theirs, wanted) = (
        finish(new(algorithm), between=reloaded),
        finish(new(algorithm)),
    )
    np.testing.assert_array_equal(asked, wanted)
    toy.assert_same(ours, theirs)


def test_a_design_told_twice_or_never_asked_is_an_error_that_changes_nothing():
    def blundering(optimizer):
        out = optimizer.pending
        for x in (out[[0, 0]], np.vstack([out[0], out[0] + 1e-9]), *told[-1:]):
            with pytest.raises(ValueError, match="told already, or never asked"):
                optimizer.tell(values(x), x=x)
        with pytest.raises(ValueError, match="must have shape"):
            optimizer.tell(np.zeros((2, 2)), x=out[:1])
        return optimizer

    told = []
    result = finish(new(), between=blundering, fn=lambda x: (told.append(x), values(x))[1])[0]
    toy.assert_same(result, finish(new())[0])


@pytest.mark.slow
def test_a_design_that_never_returns_holds_nothing_up():
    optimizer = new(max_evals=300)
    (lost,) = optimizer.ask(1)
    while len(x := optimizer.ask(3)):
        optimizer.tell(values(x), x=x)
    assert (optimizer.n_evals, optimizer.done) == (299, False)
    optimizer.tell([-1, -1], x=lost)
    assert optimizer.done
    np.testing.assert_array_equal(optimizer.result().x[0], lost)


def test_a_failed_design_needs_one_nan_and_no_constraints():
    optimizer = new()
    x = optimizer.ask(3)
    optimizer.tell(np.nan, x=x[0])
    optimizer.tell({"f": toy.objectives(x[1]), "g": [-1.0, -2.0]}, x=x[1])
    optimizer.tell([np.nan], x=x[2:])
    assert (optimizer.result().n_failed, optimizer.result().x.tolist()) == (2, [x[1].tolist()])


def test_whole_generations_and_single_designs_mix():
    optimizer = new()
    optimizer.tell(values(optimizer.ask()))
    x = optimizer.ask()
    optimizer.tell(values(x[:2]), x=x[:2])
    np.testing.assert_array_equal(optimizer.ask(), x[2:])
    optimizer.tell(values(x[2:]))
    while not optimizer.done:
        optimizer.tell(values(optimizer.ask()))
    log = optimizer.result().evaluations
    assert len(log.x) == 101
    np.testing.assert_array_equal(log.f, values(log.x))


def test_an_algorithm_that_needs_whole_generations_says_so_but_takes_any_order():
    optimizer, twin = new(toy.ALGORITHM), new(toy.ALGORITHM)
    with pytest.raises(ValueError, match="NSGA-II needs whole generations"):
        optimizer.ask(3)
    x = optimizer.ask()
    with pytest.raises(ValueError, match="NSGA-II needs whole generations"):
        optimizer.tell(values(x[:3]), x=x[:3])
    x = np.roll(x, 3, axis=0)
    optimizer.tell(values(x), x=x)
    twin.tell(values(twin.ask()))
    np.testing.assert_array_equal(optimizer.ask(), twin.ask())


@pytest.mark.slow
@BOTH
def test_noise_constraints_known_values_and_small_spaces(algorithm):
    rng = np.random.default_rng(0)
    noisy = new(algorithm, 150, noisy=True)
    result = finish(noisy, fn=lambda x: values(x) + rng.normal(0, 0.01, (1, 2)))[0]
    assert result.n_evals == 150
    assert np.all(abs(result.f - values(result.x)) < 0.03)
    assert np.isfinite(result.f_error).all()

    algorithm = ATLAS if algorithm is ATLAS else "Surrogate"  # with no Atlas to compile as well
    first = {"constraints": lambda x: 0.3 - x[0], "constraints_first": True}
    known = rng.uniform(0.4, 1, (30, 2))
    result, asked = finish(new(algorithm, initial=known, initial_f=values(known), **first))
    assert result.n_evals == 101 > len(asked)
    assert 0.3 <= asked[:, 0].min() < 0.35

    result, asked = finish(
        jmmo.Optimizer([0, 0], [5, 5], 2, algorithm, max_evals=101, integer=True)
    )
    assert (result.stopped, result.n_evals, len(np.unique(asked, axis=0))) == ("exhausted", 36, 36)


def test_other_workers_go_on_while_one_evaluation_lasts():
    numbers, others_done = itertools.count(), threading.Event()

    def simulate(x):
        if (number := next(numbers)) == 0:
            assert others_done.wait(60)
        elif number == 100:
            others_done.set()
        return toy.objectives(x)

    with ThreadPoolExecutor(3) as pool:
        problem = toy.plain(simulate, executor=pool, n_obj=2)
        result = jmmo.minimize(problem, ATLAS, max_evals=101, asynchronous=True, history=2)
    assert (result.n_evals, next(numbers), result.stopped) == (101, 101, None)
    np.testing.assert_array_equal(result.f, values(result.x))


@BOTH
def test_a_kill_loses_only_the_evaluations_under_way(algorithm, tmp_path):
    path, calls, saved = tmp_path / "c.npz", [], []

    def simulate(x):
        calls.append(bytes(x))
        if (n := len(calls)) > 3:
            saved.append((n, path.read_bytes()))
        time.sleep(0.01)
        return toy.objectives(x)

    options = {"max_evals": 60, "asynchronous": True, "checkpoint": path, "keep_evaluations": True}
    with ThreadPoolExecutor(3) as pool:
        problem = toy.plain(simulate, executor=pool, n_obj=2)
        jmmo.minimize(problem, algorithm, **options)
        for begun, stored in saved[5:57:17]:
            path.write_bytes(stored)
            kept, calls[:] = jmmo.load(path).evaluations.x, []
            assert len(kept) >= begun - 3
            log = jmmo.minimize(problem, algorithm, verify=False, **options).evaluations
            assert sorted(map(bytes, log.x)) == sorted([*map(bytes, kept), *calls])
            assert len(np.unique(log.x, axis=0)) == 60


def test_an_error_keeps_the_evaluations_that_were_under_way():
    numbers, failed = itertools.count(), threading.Event()

    def simulate(x):
        if (number := next(numbers)) == 30:
            failed.set()
            raise RuntimeError("no licence")
        if number == 29:
            failed.wait(60), time.sleep(0.1)
        return toy.objectives(x)

    with ThreadPoolExecutor(2) as pool, pytest.raises(RuntimeError, match="licence") as caught:
        jmmo.minimize(toy.plain(simulate, executor=pool), ATLAS, max_evals=101, asynchronous=2)
    assert caught.value.result.n_evals == next(numbers) - 1 >= 30


def test_asynchronous_is_refused_where_it_cannot_work():
    with pytest.raises(ValueError, match="needs a Problem whose executor"):
        jmmo.minimize(toy.plain(), asynchronous=True)
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(ValueError, match="NSGA-II needs whole generations"):
            jmmo.minimize(toy.plain(executor=pool), "NSGA-II", asynchronous=True)
        with pytest.raises(ValueError, match="asynchronous must be"):
            jmmo.minimize(toy.plain(executor=pool), asynchronous=0)


@pytest.mark.slow
def test_a_noisy_run_in_which_everything_fails_ends():
    with pytest.raises(ValueError, match="every evaluation failed"):
        finish(new(max_evals=150, noisy=True), fn=lambda x: np.nan * x)
