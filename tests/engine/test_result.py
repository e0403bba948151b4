import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial import KDTree

import jmmo
from jmmo.results import modes, storage
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("result")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n_global", "n_local"),
    [
        ("MMF11_l", 1, 1),
        ("MMF2", 2, 0),
        ("SYM_PART_rotated", 9, 0),
        ("Omni_test", 27, 0),
        ("MMF16_l3", 2, 2),
        ("IDMPM2T4_e", 1, 6),
        ("Polygon_M6_D4", 4, 0),
        ("Map", 3, 0),
    ],
)
def test_modes_of_true_sets(name, n_global, n_local):
    problem = jmmo.problems.get(name)
    kinds = toy.result_of(problem, problem.pareto_set()).summary().kind.tolist()
    assert kinds == ["global"] * n_global + ["local"] * n_local


def test_unevenly_sampled_sets_hold_together_and_strays_found_no_mode():
    x1 = np.random.default_rng(0).uniform(0.1, 1.1, 120)
    x = [*np.column_stack([x1, np.tile([0.25, 0.75], 60)]), [0.6, 0.45]]
    assert toy.result_of(jmmo.problems.get("MMF11_l"), x).modes.tolist() == [0, 1] * 60 + [0]


@pytest.mark.parametrize(("gap", "shared", "sets"), [(0, 0, 1), (0.2, 0, 2), (0, 0.4, 2)])
def test_pieces_that_continue_each_other_along_the_front_are_one_set(gap, shared, sets):
    left, right = np.linspace(0, 0.7, 70), np.linspace(0.71 + gap - shared, 1, 30)
    x = np.column_stack([np.append(left, right), np.repeat([0, 0.25], [70, 30])])
    result = toy.result_of(toy.plain(lambda x: [x[0], 1 - x[0]]), x)
    assert result.modes.max() + 1 == sets


@pytest.mark.parametrize("units", [[1, 1], [1e6, -1e-3]])
def test_compromise_and_alternatives_do_not_depend_on_units(units):
    problem = toy.plain(
        lambda x: np.multiply(units, [x[0], 1 - x[0] + 0.5 * (x[1] > 0.9)]) + 7,
        maximize=[unit < 0 for unit in units],
    )
    result = toy.result_of(problem, [[a, b] for b in (-1, 0, 1) for a in np.linspace(0, 1, 21)])
    picks = [result.compromise(w) for w in (None, [3, 1], [1, 0], [0, 2])]
    assert result.x[picks, 0] == pytest.approx([0.5, 0.25, 0, 1])
    assert result.is_global[picks].all()
    assert result.alternatives(31).tolist() == [31, 10]
    assert len(result.alternatives(31, tolerance=0.3)) == 3
    with pytest.raises(ValueError, match="2 numbers"):
        result.compromise([1, -1])
    with pytest.raises(ValueError, match="below 63"):
        result.alternatives(63)


def test_results_are_stored_whole(tmp_path):
    runs = toy.solve(toy.traced(var_names=["mode", "größe"]), runs=2, history=True)
    runs.save(tmp_path / "runs")
    runs[1].save(tmp_path / "one.npz")
    for loaded in (jmmo.load(tmp_path / "runs")[1], jmmo.Result.load(tmp_path / "one.npz")):
        np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(runs[1]))
    assert repr(runs) == "Runs(2 runs of NSGA-II on problem)"
    assert repr(runs[0]).endswith("designs in 1 mode (1 global, 0 local), 2000 evaluations)")
    assert list(runs.to_dataframe()) == [
        "mode_",
        "größe",
        "f1",
        "f2",
        "mode",
        "kind",
        "feasible",
        "run",
    ]
    with pytest.raises(ValueError, match="holds a jmmo result, not a"):
        jmmo.Optimizer.load(tmp_path / "one.npz")
    storage.write(tmp_path / "later.npz", "result", {"format": 99}, {})
    with pytest.raises(ValueError, match="upgrade jmmo"):
        jmmo.load(tmp_path / "later.npz")


@pytest.mark.parametrize(
    ("name", "kinds"), [("MMF11_l", "22"), ("MMF13_l", "32"), ("IDMPM4T1", "||")]
)
def test_plots_draw_every_design_over_the_true_sets(name, kinds, tmp_path):
    problem = jmmo.problems.get(name)
    result = toy.result_of(problem, problem.pareto_set()[::20])
    figure = jmmo.plot.overview(result, problem)
    for ax, kind in zip(figure.axes, kinds, strict=True):
        assert (ax.name == "3d") == (kind == "3")
        ours = [c for c in ax.collections if c.get_label().startswith("mode")]
        sizes = [len(c.get_segments() if kind == "|" else c.get_offsets()) for c in ours]
        assert sizes == np.bincount(result.modes).tolist()
        assert ax.collections[0].get_label() == "true global"
    figure.savefig(tmp_path / "picture.png", dpi=30)
    plt.close(figure)


def test_convergence_needs_a_history_and_follows_the_signs():
    with pytest.raises(ValueError, match="history="):
        jmmo.plot.convergence(toy.solve(toy.traced()))
    problem = toy.plain(lambda x: -toy.objectives(x), maximize=True)
    ax = jmmo.plot.convergence(toy.solve(problem, history=50), ref=[-1, -1])
    curve = ax.lines[0].get_ydata()
    assert curve[0] < 0.45 < curve[-1] < 0.5
    plt.close(ax.figure)


@pytest.mark.parametrize("n_var", [1, 3, 40])
def test_the_searches_behind_modes_agree_with_scipy(n_var):
    x, points = np.random.default_rng(n_var).random((2, 300, n_var))
    (visited, links), tree = modes._spanning_tree(x), hierarchy.linkage(x, "single")
    np.testing.assert_allclose(np.sort(links), tree[:, 2], atol=1e-7)
    ours = np.cumsum(np.append(0, links > (gap := tree[-9:-7, 2].mean())))[np.argsort(visited)]
    theirs = hierarchy.fcluster(tree, gap, "distance")
    np.testing.assert_array_equal(ours == ours[:, None], theirs == theirs[:, None])
    query = KDTree(x).query
    np.testing.assert_allclose(modes._nearest(points, x), query(points))
    np.testing.assert_allclose(modes._nearest(points, x, by_worst=True), query(points, p=np.inf))
    np.testing.assert_allclose(modes._nearest(x, x, second=True), np.squeeze(query(x, [2])))
