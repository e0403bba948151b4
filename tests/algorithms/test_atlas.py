import numpy as np
import pytest
from scipy.spatial import KDTree

import jmmo
from jmmo.algorithms import Atlas
from jmmo.algorithms.multimodal.atlas import archive_mode
from tests.algorithms.handmade import KEY, context, kept, population, run

pytestmark = pytest.mark.xdist_group("atlas")


MODE = archive_mode.ArchiveMode(200, 0.6, None)
BOX = context(0, 1, n_evals=500)


def dense_init(algorithm, *args):
    return algorithm._archive_mode().init(*args)


def begun(algorithm, x, f):
    return run(dense_init, algorithm, KEY, population(x, f), BOX)


def by_position(state, column):
    """A column of the archive for each valid point, from left to right."""
    rows = np.flatnonzero(state.archive.points.valid)
    return getattr(state.archive, column)[
        rows[np.argsort(state.archive.points.x[rows, 0])]
    ].tolist()


@pytest.mark.quick
def test_a_point_is_optimal_on_the_front_or_clear_of_its_dominators_and_within_the_tolerance():
    x, f = [0, 0.05, 0.1, 0.5, 0.9], [[0, 1], [1, 0], [0.2, 1.2], [0.2, 1.2], [5, 5]]
    state = begun(Atlas(pop_size=5), x, f)
    assert by_position(state, "optimal") == [True, True, False, True, False]


def test_clearance_remembers_a_dominator_that_has_left_the_archive():
    algorithm, x, f = (
        Atlas(pop_size=5),
        [0, 0.05, 0.5, 0.55, 0.9],
        [[0, 1], [1, 0], [0.1, 1.1], [0.2, 1.2], [5, 5]],
    )
    state = begun(algorithm, x, f)
    rest = state.archive.points.keep(state.archive.points.x[:, 0] != 0.5)
    state = state._replace(archive=state.archive._replace(points=rest))
    state = run(Atlas.tell, algorithm, KEY, state, population([0.95] * 5, [[6, 6]] * 5), BOX)
    assert by_position(state, "clearance")[2] == pytest.approx(0.05**2, rel=1e-3)


@pytest.mark.quick
def test_a_point_that_is_barely_better_in_one_objective_is_not_on_the_front():
    x, f = [0, 0.01, 0.02, 0.03, 0.04], [[0, 1], [0.3, 0.7], [0.7, 0.3], [1, 0], [-0.001, 2]]
    assert by_position(begun(Atlas(pop_size=5), x, f), "optimal") == [True] * 4 + [False]


def test_optimal_points_with_close_designs_are_isolated_if_their_objectives_differ():
    x, f = [0, 1e-4, 2e-4, 3e-4], [[0, 1], [0.01, 0.99], [0.99, 0.01], [1, 0]]
    assert sorted(by_position(begun(Atlas(pop_size=4), x, f), "isolation"))[2] > 0.1


def archive(optimal, isolation, outranked, gap=0):
    x, zeros = np.arange(len(isolation)), np.zeros(len(isolation), np.float32)
    columns = np.array(optimal, bool), np.float32(isolation), np.float32(outranked)
    return archive_mode.Archive(population(x, x), zeros + np.float32(gap), zeros, *columns)


def test_the_most_isolated_optimal_points_survive_and_a_fifth_of_the_slots_go_to_candidates():
    points = archive([1] * 6 + [0] * 2, [6, 1, 5, 2, 4, 3, 9, 1], [0] * 6 + [7, 3])
    survivors = run(lambda points: MODE.survivors(points, 5), points)
    assert kept(survivors.points) == [0, 2, 4, 5, 7]


@pytest.mark.parametrize(("n_evals", "candidates"), [(0, 0.65), (500, 0.325), (1000, 0)])
def test_optimal_points_breed_by_isolation_and_candidates_ever_less(n_evals, candidates):
    points = archive([1, 1, 0, 0], [0.01, 0.03, 1, 1], [0, 0, 0, 3], -0.01)
    shares = run(MODE.parent_shares, points, context(0, 9, n_evals=n_evals))
    expected = np.outer([1 - candidates, candidates], [1, 1]) * [[0.25, 0.75], [8 / 9, 1 / 9]]
    np.testing.assert_allclose(shares, expected.ravel(), atol=1e-6)


def test_the_front_takes_half_of_the_local_points_share_and_divides_it_by_margin():
    points = archive([1] * 4, [0.01] * 4, [0] * 4, [-0.01, -0.03, 0.2, 0.2])
    shares = run(MODE.parent_shares, points, context(0, 9, n_evals=1000))
    np.testing.assert_allclose(shares, np.array([4, 6, 3, 3]) / 16, atol=1e-6)


@pytest.mark.parametrize(("n_evals", "near"), [(99, 0.04), (100, 0.9)])
def test_the_opening_samples_the_whole_box(n_evals, near):
    x = np.linspace(0.5, 0.501, 100)
    algorithm, now = Atlas(pop_size=100), context(0, 1, n_evals=n_evals)
    batch, _ = run(Atlas.ask, algorithm, KEY, begun(algorithm, x, np.column_stack([x, -x])), now)
    assert np.mean(np.abs(batch.x - 0.5) < 0.02) == pytest.approx(near, abs=0.08)


def test_each_move_gets_its_share_of_the_children():
    t = np.linspace(0.2, 0.8, 200, dtype=np.float32)
    u, points = (
        np.column_stack([t] * 8),
        archive([1] * 200, [1] * 200, [0] * 200),
    )  # on the diagonal
    children = run(MODE.moved, KEY, u, points, np.arange(200))
    along, single, every, crossed, shifted = np.split(children, [90, 130, 150, 170])

    def values(rows):
        return [len(set(row)) for row in rows]

    assert values(along) == [1] * 90
    assert not np.isin(along, t).all()
    assert values(single) == [2] * 40
    assert values(every) == [8] * 20
    assert np.mean(values(crossed)) > 1.9
    assert np.abs(crossed[..., None] - t).min(axis=-1).max() < 1e-6
    assert np.mean(values(shifted)) == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize(
    ("size", "random_gap", "reported"), [(5, 1, True), (4, 1, False), (5, 0.1, False)]
)
def test_a_local_set_is_reported_if_it_has_five_points_and_beats_a_random_design(
    size, random_gap, reported
):
    t = np.linspace(0, 1, 5)
    front, algorithm = np.column_stack([t, 1 - t]), Atlas(pop_size=15)
    points = population(np.append(t / 20, 0.8 + t / 20), np.vstack([front, front + 0.2]))
    state = run(dense_init, algorithm, KEY, points[: 5 + size].resize(15), BOX)
    state = state._replace(sample=population(np.zeros(10), np.vstack([front] * 2) + random_gap))
    assert (max(kept(run(Atlas.select, algorithm, KEY, state, BOX))) > 0.5) == reported


@pytest.mark.parametrize(
    ("start", "spacing", "reported"), [(0.7, 0.01, 5), (0.7, 0.06, 0), (0.1, 0.01, 0)]
)
def test_points_that_are_scattered_or_cling_to_the_front_are_no_local_set(start, spacing, reported):
    t, algorithm = np.linspace(0, 1, 10), Atlas(pop_size=15)
    front, x = np.column_stack([t, 1 - t]), np.append(0.09 * t, start + spacing * np.arange(5))
    points, zeros = population(x, np.vstack([front, front[::2] + 0.1])), np.zeros(15, np.float32)
    gap = np.float32(np.repeat([-0.1, 0.1], [10, 5]))
    columns = archive_mode.Archive(points, gap, zeros + 1, zeros == 0, zeros + 0.01, zeros)
    state = archive_mode.State(columns, np.ones(2, np.float32), population(t, front + 1))
    assert len(kept(run(Atlas.select, algorithm, KEY, state, BOX))) == 10 + reported


@pytest.mark.slow
def test_one_set_in_three_variables_is_one_mode():
    for result in jmmo.minimize(
        jmmo.problems.get("ZDT1", n_var=3), Atlas(pop_size=300), max_evals=10_000, runs=3
    ):
        assert result.summary().kind.tolist() == ["global"]


@pytest.mark.slow
def test_tolerance_decides_whether_the_local_set_is_returned():
    problem = jmmo.problems.get("MMF11_l")
    both, only_global = (jmmo.minimize(problem, Atlas(tolerance=t)) for t in (0.6, 0))
    assert both.summary().kind.tolist() == ["global", "local"]
    assert len(both.x) <= 200
    assert jmmo.indicators.igdx(both.x, problem.pareto_set()) < 0.007
    assert np.abs(only_global.x[:, 1] - 0.25).max() < 0.03


@pytest.mark.slow
def test_a_local_set_in_pieces_keeps_its_flat_piece():
    problem = jmmo.problems.get("MMF12_l")
    assert jmmo.indicators.igdx(jmmo.minimize(problem).x, problem.pareto_set()) < 0.004


@pytest.mark.slow
def test_a_feasible_region_that_the_first_points_miss_still_gets_a_front():
    assert len(jmmo.minimize(jmmo.problems.get("CRE21"), max_evals=10_000).x) > 50


@pytest.mark.slow
def test_a_disguise_does_not_matter():
    known, units = jmmo.problems.get("IDMPM2T4_e"), np.array([1e-4, -300])

    def disguised(x):
        return known.evaluate((x / units)[::-1]) * np.array([1e3, 0.01]) - np.array([5e3, 0.1])

    runs = jmmo.minimize(jmmo.Problem(disguised, -abs(units), abs(units)), runs=3)
    for result in runs:  # the best published mean is 0.00365
        assert jmmo.indicators.igdx((result.x / units)[:, ::-1], known.pareto_set()) < 0.0025


@pytest.mark.slow
def test_finds_all_three_regions_of_the_map():
    problem = jmmo.problems.get("Map")
    true = problem.pareto_set()
    for result in jmmo.minimize(problem, runs=4):
        for region in (true[:, 0] < 20, true[:, 1] < 40, (true > [20, 40]).all(axis=1)):
            assert KDTree(true[region]).query(result.x)[0].min() < 1
