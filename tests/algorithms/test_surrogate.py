import itertools
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jmmo
from jmmo.algorithms import Surrogate
from jmmo.algorithms.surrogate import acquisition, model
from jmmo.engine import prepare
from jmmo.engine.xla import devices
from jmmo.problems import outputs
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("singly")

corners = jax.jit(acquisition.corners)
KEY = np.array([1, 2], np.uint32)


def solve(fn, max_evals=40, algorithm=None, upper=1, initial=None, initial_f=None, **options):
    problem = jmmo.Problem(fn, [0, 0], upper, traceable=False, **options)
    options = {"initial": initial, "initial_f": initial_f, "keep_evaluations": True}
    return jmmo.minimize(problem, algorithm, max_evals=max_evals, **options)


def line(x, miss=0.0):
    """Its front is where the objectives sum to 1."""
    return [x[0] + miss, 1 - x[0] + miss]


def bowl(x):
    return line(x, 5 * (x[1] - 0.3) ** 2)


def twin_prediction(theta, x, y, believed, point):
    """Textbook kriging, in which believed points then count at their predicted values."""

    def kernel(a, b):
        r = np.sqrt(5) * np.linalg.norm((a[:, None] - b) / np.exp(theta[6] + theta[7:]), axis=-1)
        weights = np.exp(theta[3:6]) * [9, 100, 100]
        terms = a @ b.T, a**2 @ b.T**2, np.outer((a**2).sum(1), (b**2).sum(1))
        trend = (1 + sum(w * term for w, term in zip(weights, terms, strict=True))) / a.shape[1]
        return np.exp(theta[0]) * (1 + r + r**2 / 3) * np.exp(-r) + trend

    def predict(x, y, at):
        weights = np.linalg.solve(kernel(x, x) + np.exp(theta[1]) * np.eye(len(x)), kernel(x, at))
        return y @ weights, np.sqrt(np.diag(kernel(at, at) - kernel(at, x) @ weights))

    y = np.append(y, predict(x, y, believed)[0])
    return np.ravel(predict(np.vstack([x, believed]), y, point[None]))


@jax.jit
def predicted(theta, x, y, mask, believed, point):
    posterior = model.Posterior.of(theta, x, y, mask, believed, y[0])
    warped = posterior.warp(y)
    return posterior.at(x, point), warped, posterior.warp.inverse(warped)


@pytest.mark.versions
@pytest.mark.parametrize("seed", range(5))
def test_a_posterior_is_that_of_the_textbook(seed):
    rng = np.random.default_rng(seed)
    theta, x, y = rng.normal(-1, 1, 10), rng.random((13, 3)) - 0.5, rng.lognormal(0, 3, 12)
    mask, believed = (np.arange(12) < 8) & (np.arange(12) != 2), np.isin(np.arange(12), [8, 10])
    with devices.precision(True):
        ours, warped, back = map(np.array, predicted(theta, x[:12], y, mask, believed, x[12]))
    theirs = twin_prediction(theta, x[:12][mask], warped[mask], x[:12][believed], x[12])
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    np.testing.assert_allclose(back, y)
    np.testing.assert_allclose([warped[mask].mean(), warped[mask].std()], [0, 1], atol=1e-9)


@pytest.mark.parametrize("n_obj", [1, 2, 4])
@given(seed=st.integers(0, 1000))
def test_corners_are_the_local_upper_bounds(n_obj, seed):
    f = np.random.default_rng(seed).random((9, n_obj), np.float32)
    front = ~(f < f[:, None]).all(axis=-1).any(axis=-1)

    def free(z):
        return z.max() <= 2 and not (f < z).all(axis=1).any()

    grid = map(np.array, itertools.product(*np.vstack([f[front], [2] * n_obj]).T))
    bounds = {tuple(z) for z in grid if free(z) and not any(map(free, z + 1e-9 * np.eye(n_obj)))}
    ours = set(map(tuple, np.array(corners(KEY, f, front, jnp.full(n_obj, 2.0)), float)))
    assert ours == bounds if n_obj <= 2 else ours <= bounds


def test_margins_have_a_column_for_each_constraint_until_they_must_share():
    found = [("g", np.array([[-1.0, 2]])), ("h", np.array([[0.5]]))]
    roomy, tight = (outputs.margins(found, 0.25, np.full((1, n), np.nan)) for n in (5, 3))
    np.testing.assert_array_equal(roomy, [[-1, 2, 0.25, -0.75, np.nan]])
    np.testing.assert_array_equal(tight, [[-0.75, 2, 0.25]])


@pytest.mark.parametrize(
    ("n_var", "max_evals", "name", "fallback"),
    [
        (1, 200, "Surrogate", None),
        (2, 201, "Atlas", None),
        (10, 300, "Surrogate", None),
        (10, 1000, "Surrogate", "Atlas"),
        (40, 2001, "Atlas", None),
        (100, 300, "Surrogate", None),
    ],
)
def test_it_is_the_default_for_few_evaluations(n_var, max_evals, name, fallback):
    algorithm = prepare.resolve(toy.plain(lower=[0] * n_var, upper=1), None, max_evals)[0]
    assert (algorithm.name, getattr(algorithm, "fallback", None)) == (name, fallback)


def test_a_batch_has_a_design_for_each_worker():
    with ThreadPoolExecutor(6) as pool:
        algorithm = prepare.resolve(toy.plain(executor=pool), None, 80)[0]
    assert (algorithm.batch, algorithm.samples) == (6, 12)


@pytest.mark.slow
def test_a_checkpoint_of_the_earlier_default_resumes_with_atlas(tmp_path):
    options = {"max_evals": 120, "checkpoint": tmp_path / "c.npz"}
    jmmo.minimize(toy.plain(), "Atlas", callback=lambda r: r.n_evals > 50, **options)
    toy.assert_same(jmmo.minimize(toy.plain(), **options), toy.solve(toy.plain(), "Atlas", 120))


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 7])
def test_few_evaluations_cover_the_front(batch):
    result = solve(bowl, algorithm=Surrogate(batch=batch))
    assert result.n_evals == 40
    assert jmmo.indicators.igd(result.f, np.linspace([0, 1], [1, 0], 200)) < 0.022


@pytest.mark.slow
def test_it_returns_both_of_two_equally_good_regions():
    result = solve(lambda x: line(x, 20 * (abs(x[1] - 0.5) - 0.3) ** 2), 80)
    sets = np.vstack([np.linspace([0, side], [1, side], 50) for side in (0.2, 0.8)])
    assert jmmo.indicators.igdx(result.x, sets) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("way", ["dict", "first", "equality"])
def test_it_finds_the_edge_of_a_small_feasible_region(way):
    def g(x):
        return [(x[0] - 0.8) ** 2 + (x[1] - 0.8) ** 2 - 0.01, x[0] - 2]

    if way == "first":
        result = solve(bowl, constraints=g, constraints_first=True, n_obj=2)
    else:
        result = solve(
            lambda x: {"f": bowl(x), **({"g": g(x)} if way == "dict" else {"h": g(x)[0]})}
        )
    assert result.feasible.sum() >= 5
    assert result.x[:, 1].min() < 0.705


@pytest.mark.slow
@pytest.mark.parametrize("bad", [np.nan, 1e300])
def test_it_learns_where_evaluations_fail(bad):
    result = solve(lambda x: [bad, bad] if x[0] > 0.6 else bowl(x), 60)
    assert np.sum(result.evaluations.x[:, 0] > 0.6) < 20
    assert jmmo.indicators.igd(result.f, np.linspace([0, 1], [0.6, 0.4], 200)) < 0.02


@pytest.mark.slow
def test_without_a_model_it_samples_and_says_so():
    with pytest.warns(UserWarning, match="could not fit a model for 30 of its designs"):
        result = solve(lambda x: [1.0, 2.0])
    assert len(result.evaluations.x) == 40
    assert (
        jmmo.indicators.igdx(result.evaluations.x, np.random.default_rng(0).random((99, 2))) < 0.08
    )


@pytest.mark.slow
def test_it_uses_all_the_known_values():
    known = np.random.default_rng(0).random((150, 2))
    result = solve(bowl, 6, initial=known, initial_f=[*map(bowl, known)])
    assert result.n_evals == 6
    assert abs(result.evaluations.x[:, 1] - 0.3).max() < 0.02


@pytest.mark.slow
def test_whole_numbers_choices_and_angles():
    def miss(x):
        return 0.1 * (x[1] - 13) ** 2 + (x[2] != 3) + 1 - jnp.cos(x[3] - 6.2)

    kinds = {"integer": [0, 1, 0, 0], "periodic": [0, 0, 0, 1]}
    kinds = {name: np.array(flags, bool) for name, flags in kinds.items()}
    upper, choices = [1, 20, 4, 2 * np.pi], {2: list("abcde")}
    problem = jmmo.Problem(lambda x: line(x, miss(x)), [0] * 4, upper, choices=choices, **kinds)
    result = jmmo.minimize(problem, max_evals=80)
    assert np.sum(result.f.sum(axis=1) < 1.02) >= 20


@pytest.mark.slow
def test_under_noise_it_returns_good_designs_and_not_lucky_ones():
    rng = np.random.default_rng(0)
    result = solve(lambda x: bowl(x) + rng.normal(0, 0.1, 2), 150, noisy=True)
    assert np.mean([sum(bowl(x)) - 1 for x in result.x]) < 0.04
    assert np.ptp(result.x[:, 0]) > 0.8


@pytest.mark.slow
def test_atlas_goes_on_from_its_designs():
    result = solve(bowl, 200, Surrogate(pop_size=24, handover=20))
    assert result.n_evals == 200
    assert np.median(abs(result.evaluations.x[20:32, 1] - 0.3)) < 0.03
    assert jmmo.indicators.igd(result.f, np.linspace([0, 1], [1, 0], 200)) < 0.02


@pytest.mark.slow
def test_it_looks_for_further_sets_that_add_no_hypervolume():
    def tiles(x):
        u, v = x - 10 * np.clip(np.round(x / 10), -1, 1)
        return [(u + 1) ** 2 + v**2, (u - 1) ** 2 + v**2]

    problem = jmmo.Problem(tiles, [-20, -20], 20, traceable=False)
    runs = jmmo.minimize(problem, max_evals=200, runs=4)
    found = [len(np.unique(np.round(run.x / 10) + 0.0, axis=0)) for run in runs]
    assert np.mean(found) > 6.4, found  # of nine; without that search, about 6
