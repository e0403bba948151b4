"""Atlas with more variables than a dense archive can cover."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jmmo
from jmmo.algorithms import Atlas
from jmmo.algorithms.multimodal.atlas import local_search, niching_mode, portfolio
from jmmo.operators.margins import margins
from tests.algorithms.handmade import KEY, population, run

pytestmark = pytest.mark.xdist_group("niching")

AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
CENTRES = 0.5 + 0.22 * np.random.default_rng(1).choice([-1, 1], (4, 10))


def landscape(heights, ripple, x):
    """Four parallel segments in rotated bowls, each at its height; ripples lie along the axes."""
    y = (x - CENTRES) @ AXES
    along = jnp.clip(y[:, 0], -0.15, 0.15)
    off = heights + 3 * (y[:, 1:] ** 2).sum(axis=-1) + (y[:, 0] - along) ** 2
    t = 0.5 + along[off.argmin()] / 0.3
    rough = (50 * (x[1:] - 0.4) ** 2 + 10 - 10 * jnp.cos(20 * np.pi * (x[1:] - 0.4))).sum()
    return jnp.where(ripple, jnp.stack([x[0], 1 - x[0]]) + rough, jnp.stack([t, 1 - t]) + off.min())


def solved(heights, ripple=False, max_evals=50_000, **settings):
    problem = jmmo.Problem(Partial(landscape, np.float32(heights), ripple), np.zeros(10), 1)
    return jmmo.minimize(problem, Atlas(pop_size=100, **settings), max_evals=max_evals)


@pytest.mark.slow
def test_finds_equivalent_and_local_sets_in_ten_rotated_variables():
    assert solved([0, 0, 0, 0]).summary().kind.tolist() == ["global"] * 4
    assert solved([0, 0, 0.2, 9]).summary().kind.tolist() == ["global", "global", "local"]
    assert solved([0, 0, 0.2, 9], tolerance=0).summary().kind.tolist() == ["global"] * 2


@pytest.mark.slow
def test_searches_converge_with_a_radius_of_zero():
    assert solved([0, 0, 0, 0], radius=0).modes.max() > 0


@pytest.mark.slow
def test_small_sets_are_told_apart_though_they_lie_close():
    problem = jmmo.problems.get("Polygon_M6_D4")  # four hexagons, 2.5 % of the box apart
    result = jmmo.minimize(problem, Atlas(pop_size=100), max_evals=30_000)
    assert jmmo.indicators.igdx(result.x, problem.pareto_set()) < 0.5  # a lost one adds 1


@pytest.mark.slow
def test_one_set_is_one_mode_and_evenly_covered():
    result = solved([0, 9, 9, 9], max_evals=20_000)
    assert (result.modes.max(), len(result.x)) == (0, 100)
    assert jmmo.indicators.igd(result.f, np.linspace([0, 1], [1, 0], 999)) < 0.0045


@pytest.mark.slow
def test_moves_along_the_axes_solve_a_rugged_problem():
    assert solved([0] * 4, True, 20_000).f.sum(axis=1).max() < 1.1  # a wrong valley adds 1


@pytest.mark.parametrize("seed", range(3))
def test_margins_equal_their_twin(form, seed):
    rng = np.random.default_rng(seed)
    f, niche = rng.random((30, 3), np.float32), rng.integers(2, size=30, dtype=np.int32)
    v = np.float32(rng.choice([0, 0, 1, 2], 30))
    f[29], niche[29], v[29] = f[0], niche[0], v[0]
    points = jmmo.algorithms.Population(f, f, v)
    kept, margin, dominators, isolation = form(margins, points, f, niche)
    assert np.flatnonzero(~np.isfinite(kept.violation)).tolist() == [29]

    def trail(i, rows):
        return [np.linalg.norm(np.maximum(f[j] - f[i], 0)) for j in rows]

    ends = {min(np.flatnonzero(v[:29] == 0), key=lambda i: f[i, k]) for k in range(3)}
    rank = [np.inf if i in ends else margin[i] for i in range(29)]
    for i in range(29):
        rivals = [j for j in range(29) if j != i and niche[j] == niche[i] and v[j] <= v[i]]
        ahead = [j for j in rivals if rank[j] > rank[i] or v[j] < v[i]]
        assert margin[i] == pytest.approx(min(trail(i, rivals)), abs=1e-6)
        assert dominators[i] == trail(i, rivals).count(0)
        assert isolation[i] == pytest.approx(min(trail(i, ahead), default=np.inf), abs=1e-6)


def test_infeasible_points_take_turns_with_feasible_ones():
    v, zeros = np.float32([0, 0, 0, 2, 1]), np.zeros(5, np.int32)
    isolation, gaps = np.float32([1, 3, 2, 1, 1]), np.float32([0] + [np.inf] * 11)
    turns = run(niching_mode.turns, v, zeros, zeros, isolation, gaps, 0.1)
    assert np.argsort(turns).tolist() == [1, 4, 2, 3, 0]


@pytest.mark.parametrize(("halfway", "founds"), [(0.3, True), (0.1, False)])
def test_a_search_founds_a_niche_only_beyond_a_ridge(halfway, founds):
    one, here = np.ones(1, np.float32), population([0.9], [[0, 0]])
    searches = local_search.Searches(here, 0.001 * one, 0 * here.x)
    assert run(local_search.tries, KEY, searches, 0.2) == pytest.approx(0.45)
    after, arrived = run(
        local_search.learn, searches, here, 0.1 * one, halfway * one, here.x, one > 0, 0.2
    )
    assert (arrived[0], after.step_size[0]) == (founds, 0)


def test_moves_share_the_children_by_the_square_of_their_gain():
    record = portfolio.Record(np.float32([0, 0, 2, 1, 0, 0]), np.full(6, 10, np.float32))
    shares = run(portfolio.shares, record, 0.0)
    np.testing.assert_allclose(shares, [0.203, 0.153, 0.361, 0.143, 0.07, 0.07], atol=1e-3)


def test_a_child_in_whole_numbers_differs_from_its_parent():
    x = np.float32(np.random.default_rng(0).choice([0.25, 0.75], (200, 30)))
    children = run(portfolio._on_cells, KEY, x, 0 * x, np.full(30, 2, np.float32))
    assert set(np.unique(children)) == {0.25, 0.75}
    assert set((children != x).sum(axis=1)) == {1, 2}


@pytest.mark.quick
def test_a_batch_stays_small_whatever_the_populations_divisors():
    assert [niching_mode.batch_size(n) for n in (4, 31, 60, 100, 101, 300)] == [
        4,
        8,
        15,
        25,
        25,
        25,
    ]
    assert max(map(niching_mode.batch_size, range(4, 400))) <= 50


@pytest.mark.slow
@pytest.mark.parametrize("stored", [{"_always_dense": True}, {"_stored_batch": 24}])
def test_a_checkpoint_keeps_the_mode_and_the_batch_of_its_day(stored, tmp_path):
    problem, earlier = jmmo.Problem(lambda x: x[:2], np.zeros(6), 1), Atlas()._with(**stored)
    options = {"max_evals": 96, "checkpoint": tmp_path / "c.npz"}
    jmmo.minimize(problem, earlier, callback=lambda _: True, **options)
    resumed = jmmo.minimize(problem, **options)
    np.testing.assert_array_equal(resumed.x, jmmo.minimize(problem, earlier, max_evals=96).x)
