"""Answers that mean what they say: ties, noise, penalties, failures and connected sets."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jmmo
from jmmo.algorithms import NSGA2, Population
from jmmo.engine.core.failures import Ordinary
from jmmo.engine.core.measuring import Measured
from tests.engine import toy

SMALL = NSGA2(pop_size=24)
SIGMA = 0.2


def bowl(x):
    xp = x.__array_namespace__()
    return xp.stack([x[0], 1 - xp.sqrt(x[0]) + 2 * ((x[1:] - 0.3) ** 2).sum()])


def noisy(traceable, n_var=5):
    def fn(x, key):
        noise = (
            jax.random.normal(key, (2,)) if traceable else np.random.default_rng(key).normal(size=2)
        )
        return bowl(x) + SIGMA * noise

    return jmmo.Problem(fn, [0] * n_var, 1, noisy=True, traceable=traceable)


def errors(result):
    return result.f - np.array([bowl(x) for x in result.x])


@pytest.mark.slow
@pytest.mark.parametrize(("n_var", "top", "budget"), [(12, 1, 4000), (3, 9, 10_000), (7, 3, 4000)])
def test_every_design_that_ties_is_returned(n_var, top, budget):
    def fn(x):
        """Only the sums of three groups of variables count."""
        a, b, c = (x[..., i::3].sum(axis=-1) for i in range(3))
        return jnp.stack([a + abs(b - 1) + abs(c - 1), abs(a - 1) + abs(b - 1) + abs(c - 1)], -1)

    def few(x):
        return jnp.stack(
            [abs(x.sum(-1) - 9) + x[..., 0] // 5, abs(x.sum(-1) - 10) + x[..., 0] // 5], -1
        )

    fn = few if n_var == 3 else fn
    x = np.array(list(itertools.product(range(top + 1), repeat=n_var)))
    best = x[np.asarray(fn(x)).sum(axis=1) == 1]
    result = jmmo.minimize(jmmo.Problem(fn, [0] * n_var, top, integer=True), max_evals=budget)
    assert len(best) > 10
    assert {*map(tuple, result.x[result.is_global])} == {*map(tuple, best)}


@pytest.mark.parametrize("traceable", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_noisy_answer_is_the_mean_of_its_last_evaluations(traceable):
    result = toy.solve(noisy(traceable, 2), SMALL, 1000, keep_evaluations=True)
    log = result.evaluations
    assert result.n_evals == len(log) == 1000
    for x, f, error in zip(result.x, result.f, result.f_error, strict=True):
        fresh = log.f[792:][(log.x[792:] == x).all(axis=1)]
        assert len(fresh) >= 14
        np.testing.assert_allclose(f, fresh.mean(axis=0), atol=1e-5)
        np.testing.assert_allclose(error, fresh.std(axis=0, ddof=1) / len(fresh) ** 0.5, rtol=1e-4)
    assert abs(errors(result).mean()) < 3 * SIGMA / 400**0.5
    assert result.to_dataframe().f2_error.tolist() == result.f_error[:, 1].tolist()


@pytest.mark.parametrize("traceable", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_noisy_run_that_stops_early_says_so_and_resumes(traceable, tmp_path):
    request, saving = (noisy(traceable, 2), SMALL, 500), {"checkpoint": tmp_path / "c.npz"}
    with pytest.warns(UserWarning, match="lucky draws"):
        early = toy.solve(*request, callback=lambda r: r.n_evals > 100, **saving)
    assert np.isnan(early.f_error).all()
    toy.solve(*request, callback=lambda r: r.n_evals > 440, **saving)
    whole = toy.solve(*request)
    for result in (toy.solve(*request, **saving), jmmo.load(tmp_path / "c.npz")):
        toy.assert_same(result, whole)
        np.testing.assert_array_equal(result.f_error, whole.f_error)


@pytest.mark.slow
def test_lucky_draws_do_not_take_over_the_default_solver():
    runs = jmmo.minimize(noisy(True), max_evals=10_000, runs=5)
    true = [run.f - errors(run) for run in runs]
    assert np.mean([jmmo.indicators.hypervolume(f, [1, 1]) for f in true]) > 0.57
    off, told = np.vstack([errors(run) for run in runs]), np.vstack([run.f_error for run in runs])
    assert abs(off.mean(axis=0)).max() < 0.01
    assert told.max() < 0.05
    assert (off / told).std() == pytest.approx(1, abs=0.15)
    assert [run.modes.max() for run in runs] == [0] * 5


@given(st.integers(0, 2**32 - 1))
def test_measurements_are_merged_as_numpy_would(seed):
    rng = np.random.default_rng(seed)
    f, fine = np.float32(1e3 + rng.normal(size=(3, 7, 2))), rng.random((3, 7)) < 0.9
    like = Population(np.zeros((7, 1), np.float32), f[0], np.zeros(7, np.float32))
    measured = Measured.blank(like)._replace(rows=np.int32(3))
    for values, mask in zip(f, fine, strict=True):
        measured = jax.jit(Measured.after)(
            measured, Population(like.x, values, like.violation), mask
        )
    answer, found = measured.answer()
    for row in range(3):
        own = f.reshape(-1, 2)[row::3][fine.ravel()[row::3]].astype(float)
        np.testing.assert_allclose(answer.f[row], own.mean(axis=0), rtol=1e-6)
        np.testing.assert_allclose(found[row], own.std(axis=0, ddof=1) / len(own) ** 0.5, rtol=2e-3)


@pytest.mark.slow
@given(st.integers(0, 2**32 - 1), st.sampled_from([1e4, 1e6, 1e20, 3e38]), st.integers(1, 80))
def test_the_ordinary_range_leaves_out_penalties_and_keeps_a_long_tail(seed, penalty, n):
    u = np.random.default_rng(seed).random((100, 3))
    f = np.float32(np.column_stack([5 + u[:, 0], 1 / u[:, 1] ** 2, u[:, 2] > 0.5]))
    f[:n, 0] = penalty
    found = jax.jit(Ordinary.of)(f, np.ones(100, bool))
    np.testing.assert_allclose(found.range[:2], [np.ptp(f[n:, 0]), np.ptp(f[:, 1])], rtol=1e-6)
    assert not found.penalised(f[n:]).any()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("penalty", [1e4, 1e6, 1e30, np.finfo(float).max])
def test_a_penalty_gives_the_very_run_that_nan_gives(penalty, sign):
    def solved(value):
        problem = toy.plain(
            lambda x: sign * (toy.objectives(x) if x[1] < 0.5 else np.full(2, value)),
            maximize=sign < 0,
        )
        return toy.solve(problem, max_evals=200)

    ours, theirs = solved(penalty), solved(np.nan)
    np.testing.assert_array_equal(ours.x, theirs.x)
    assert (ours.f_scale, ours.n_failed) == (theirs.f_scale, 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_penalty_does_not_make_a_worse_optimum_global(seed):
    def wells(x):
        return 1e6 if x[1] > 8 else min((x[0] - 2) ** 2 + 1, (x[0] - 7) ** 2 + 4) + (x[1] - 5) ** 2

    problem = jmmo.Problem(wells, [0, 0], [10, 10], traceable=False)
    result = jmmo.minimize(problem, max_evals=4000, seed=seed)
    assert set(result.f[result.is_global, 0].round(1)) == {1}
    assert result.f[result.alternatives(0)].max() < 1.1


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [[3.4e38, 3.4e38], [0, 3.4e38], [0, 1e6]])
def test_penalties_in_one_objective_or_all_leave_the_front_whole(penalty):
    problem = jmmo.Problem(lambda x: bowl(x) + (x[1] > 0.5) * jnp.array(penalty), [0] * 5, 1)
    result = jmmo.minimize(problem, max_evals=10_000)
    assert jmmo.indicators.hypervolume(result.f, [1, 1]) > 0.66
    assert result.f.max() < 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["NSGA-II", "Atlas"])
@pytest.mark.parametrize("separate", [False, True])
def test_the_constraints_of_designs_without_objectives_lead_the_search(name, separate):
    def g(x):
        return [np.abs(x - 0.7).max() - 0.1]

    def fn(x):
        f = [np.nan, np.nan] if g(x)[0] > 0 else [x[0], 1 - x[0] + x[1]]
        return f if separate else {"f": f, "g": g(x)}

    problem = toy.plain(fn, [0] * 8, 1, constraints=g if separate else None)
    result = toy.solve(problem, jmmo.algorithms.get(name, pop_size=24), 2400)
    assert result.feasible.sum() == len(result.x) >= 20
    np.testing.assert_array_equal(result.f[:, 0], result.x[:, 0])


def test_a_stand_in_for_objectives_is_never_returned():
    problem = toy.plain(lambda x: {"f": x if x[0] > 0.5 else x * np.nan, "g": [1 + x[0]]})
    with pytest.warns(UserWarning, match="no feasible design"):
        result = toy.solve(problem, max_evals=400)
    np.testing.assert_array_equal(result.f, result.x)
    np.testing.assert_array_equal(result.violation, 1 + result.x[:, 0])


def labelled(x, f, **fields):
    """The modes of designs in the unit box, with any objectives."""
    blank = toy.result_of(toy.plain(np.sum, [0] * x.shape[1], 1), x[:1])
    shapes = {"maximize": np.zeros(f.shape[1], bool), "violation": np.zeros(len(x))}
    return dataclasses.replace(blank, x=x, f=f, **shapes, **fields)


@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize("idle", [1, 4])
def test_variables_without_effect_neither_split_a_set_nor_join_two(sets, idle):
    rng = np.random.default_rng(idle)
    t, side = rng.random(200), (rng.random(200) < 0.15) * (sets - 1)
    x = np.column_stack([t, 0.3 + 0.4 * side, rng.random((200, idle))])
    assert labelled(x, np.column_stack([t, 1 - t])).modes.tolist() == side.tolist()


@pytest.mark.parametrize(("scatter", "sets"), [(0.03, 1), (0.001, 2)])
def test_a_jump_parts_two_sets_only_if_it_is_large_beside_their_scatter(scatter, sets):
    t, rng = np.linspace(0, 1, 200), np.random.default_rng(0)
    x = np.column_stack([t, 0.3 + 0.4 * (t > 0.7)[:, None] * [1, 0, 0]])
    x[:, 1:] += scatter * rng.normal(size=(200, 3))
    assert labelled(x, np.column_stack([t, 1 - t])).modes.max() + 1 == sets


def test_a_dozen_separate_optima_are_a_dozen_modes():
    rng = np.random.default_rng(0)
    assert labelled(rng.random((12, 6)), 1e-9 * rng.random((12, 1))).modes.max() == 11


def test_neighbouring_whole_numbers_are_one_set_and_their_ties_are_alternatives():
    x = np.array([[0.0], [1], [2], [4]])
    result = labelled(x, np.zeros((4, 1)), integer=(True,), upper=np.array([4]))
    assert result.modes.tolist() == [0, 0, 0, 1]
    assert result.alternatives(1).tolist() == [1, 0, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("traceable", [False, True])
def test_one_objective_in_many_variables_keeps_both_of_two_equal_optima(traceable):
    def fn(x):
        return ((abs(x - 0.5 * np.eye(5)[0]) - 0.25) ** 2).sum()

    result = jmmo.minimize(jmmo.Problem(fn, [0] * 5, 1, traceable=traceable))
    assert sorted(result.x[:, 0].astype(float).round(3)) == [0.25, 0.75]
    assert result.is_global.all()


@pytest.mark.slow
def test_piton_goes_on_when_nearly_all_of_its_first_sample_fails():
    def fn(x):
        return jnp.where((x[1:4] < 0.12).all(), bowl(x.at[1:4].add(0.2)), jnp.nan)

    runs = jmmo.minimize(jmmo.Problem(fn, [0] * 60, 1), max_evals=30_000, runs=16)
    assert runs[0].algorithm == "Piton"
    assert min(jmmo.indicators.hypervolume(run.f, [1, 1]) for run in runs) > 0.65
