import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jmmo import Problem, indicators, problems

SIZES = (st.integers(0, 999), st.integers(1, 12), st.integers(1, 4))


@given(*SIZES)
def test_distances_against_plain_twins(seed, n, width):
    rng = np.random.default_rng(seed)
    f, pf, up = rng.random((n, width)), rng.random((9, width)), rng.random(width) < 0.5
    f.flags.writeable = pf.flags.writeable = False
    gaps = f - pf[:, None]
    plain, worse = (
        np.linalg.norm(g, axis=-1).min(axis=1).mean()
        for g in (gaps, np.maximum(np.where(up, -gaps, gaps), 0))
    )
    assert indicators.igd(f, pf) == indicators.igdx(f, pf) == pytest.approx(plain)
    assert indicators.igd_plus(f, pf, maximize=up) == pytest.approx(worse)


@given(st.integers(0, 999), st.integers(2, 12), st.sampled_from([1, 2, 3, 40]))
def test_gd_epsilon_and_spacing_against_plain_twins(seed, n, width):
    rng = np.random.default_rng(seed)
    f, up = rng.integers(-3, 3, (n, width)) / 2, rng.random(width) < 0.5  # with repeated rows
    pf, signs = rng.normal(size=(3, width)), np.where(up, -1, 1)
    gd = np.mean([min(math.dist(a, r) for r in pf) for a in f])
    epsilon = max(min(max(signs * (a - r)) for a in f) for r in pf)
    gaps = [min(abs(a - b).sum() for b in np.delete(f, i, 0)) for i, a in enumerate(f)]
    assert indicators.gd(f, pf) == pytest.approx(gd)
    assert indicators.epsilon(f, pf, maximize=up) == pytest.approx(epsilon)
    assert indicators.spacing(f) == pytest.approx(np.std(gaps, ddof=1))


def test_gd_epsilon_and_spacing_of_one_point():
    assert indicators.gd([[3, 4]], [[0, 0]]) == 5
    assert indicators.epsilon([[1]], [[3]]) == indicators.epsilon([[1, 0]], [[3, 4]]) == -2
    assert indicators.spacing([[3, 4]]) == math.inf


def test_gd_epsilon_and_spacing_are_scored_by_name():
    problem = problems.get("MMF11_l")
    f, pf = problem.pareto_front()[::7] + 0.1, problem.pareto_front(local=False)
    assert indicators.score(problem, None, f, ["GD", "ε", "spacing"], local=False) == {
        "gd": indicators.gd(f, pf),
        "epsilon": indicators.epsilon(f, pf),
        "spacing": indicators.spacing(f),
    }
    own = Problem(lambda x: x, [0, 0], [3, 3])
    assert indicators.score(own, None, f, "spacing") == {"spacing": indicators.spacing(f)}


@given(*SIZES)
def test_hypervolume_counts_the_dominated_cells(seed, n, width):
    rng = np.random.default_rng(seed)
    f, signs = rng.integers(0, 6, (n, width)), rng.choice([-1, 1], width)
    cells = sum((f <= cell).all(axis=1).any() for cell in itertools.product(range(4), repeat=width))
    assert indicators.hypervolume(f * signs, ref=4 * signs, maximize=signs < 0) == cells


def test_values_from_the_cec_code():
    # By the CEC 2019 and 2020 routines of Liang, Suganthan, Qu, Gong and Yue.
    f, ref = [[0.2, 0.8], [0.6, 0.3], [0.4, 0.9]], [1.1, 1.1]
    assert indicators.cec_hypervolume(f[:2], ref) == pytest.approx(0.52)
    assert indicators.cec_hypervolume(f, ref) == pytest.approx(0.50)
    assert indicators.rhv(f, ref) == pytest.approx(1 / 0.52)
    x, ps = [[0, 0], [1, 1]], [[0, 0], [2, 0], [2, 4]]
    assert indicators.igdx(x, ps) == pytest.approx(1.52549707418)
    assert indicators.cover_rate(x, ps) == pytest.approx(0.353553390593)
    assert indicators.psp(x, ps) == pytest.approx(0.353553390593 / 1.52549707418)
    assert indicators.rpsp(x, ps, ignore=[1]) == pytest.approx(1.52549707418 / 0.5**0.5)


def test_limits():
    ps = [[0, 1], [2, 1]]
    assert indicators.cover_rate([[0, 7], [2, 7]], ps) == 1
    assert (indicators.psp([[3, 1]], ps), indicators.rpsp([[3, 1]], ps)) == (0, math.inf)
    assert (indicators.psp(ps, ps), indicators.rpsp(ps, ps)) == (math.inf, 0)
    assert indicators.rhv([[2, 0]], ref=[1, 1]) == math.inf
    wide = np.outer([0, 1], np.ones(500))
    assert indicators.cover_rate(0.01 * wide, wide) == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: indicators.igd([[0, 1]], [[0, 1, 2]]), "same number of columns"),
        (lambda: indicators.igd([0, 1], [[0, 1]]), "a row per point"),
        (lambda: indicators.igd([[0, 1], [0]], [[0, 1]]), "real numbers"),
        (lambda: indicators.igdx(np.zeros((0, 2)), [[0, 1]]), "x is empty"),
        (lambda: indicators.igd_plus([[0, np.nan]], [[0, 1]]), r"f\[0, 1\] is nan"),
        (lambda: indicators.gd([[0, 1]], np.zeros((0, 2))), "pf is empty"),
        (lambda: indicators.epsilon([[0, 1]], [[0, 1]], maximize=[1, 0]), "maximize"),
        (lambda: indicators.spacing([[0, np.inf]]), r"f\[0, 1\] is inf"),
        (lambda: indicators.hypervolume([[0, 1]], ref=[2]), "2 finite numbers"),
        (lambda: indicators.hypervolume([[0, 1]], [2, 2], maximize=[True]), "maximize"),
        (lambda: indicators.cover_rate([[0, 1]], [[0, 1]], ignore=[2]), "from 0 to 1"),
        (lambda: indicators.cec_hypervolume([[0]], [1]), "two objectives"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("local", [True, False])
def test_score_uses_the_conventions_of_the_problem(local):
    problem = problems.get("MMF11", suite="cec2019")
    x = np.random.default_rng(0).uniform(0.2, 0.6, (30, 2))
    f, ref = problem.fn(x), [1.21, 15.4]
    ps, pf = problem.pareto_set(local=local), problem.pareto_front(local=local)
    assert indicators.score(problem, x, f, local=local) == {
        "igdx": indicators.igdx(x, ps),
        "igd": indicators.igd(f, pf),
        "igd_plus": indicators.igd_plus(f, pf),
        "cover_rate": indicators.cover_rate(x, ps, [1]),
        "psp": indicators.psp(x, ps, [1]),
        "rpsp": indicators.rpsp(x, ps, [1]),
        "hv": indicators.hypervolume(f, ref),
        "rhv": indicators.rhv(f, ref),
        "cec_hv": indicators.cec_hypervolume(f, ref),
        "cec_rhv": 1 / indicators.cec_hypervolume(f, ref),
    }
    assert list(indicators.score(problem, x, f, ["IGD+", "IGD"])) == ["igd_plus", "igd"]
    with pytest.raises(ValueError, match="needs x of shape"):
        indicators.score(problem, x[1:], f)


def test_what_applies():
    lsmop = problems.get("LSMOP1")
    assert indicators.applicable(lsmop) == ["igd", "igd_plus", "hv", "rhv"]
    assert indicators.applicable(problems.get("LSMOP1_M8")) == ["igd", "igd_plus"]
    assert indicators.applicable(problems.get("LSMOP1_M8"), "hv") == ["hv"]
    for name, message in [("igdx", "decision space"), ("cec_hv", "CEC"), ("idg", "did you mean")]:
        with pytest.raises(ValueError, match=message):
            indicators.applicable(lsmop, [name])
    with pytest.raises(ValueError, match="none of"):
        indicators.applicable(lsmop, ["igd"], ref=[1, 1, 1])


def test_a_users_problem_needs_a_reference_point():
    problem, x = Problem(lambda x: x, [0, 0], [3, 3], maximize=[True, False]), [[2, 1]]
    assert indicators.score(problem, x, x) == {}
    assert indicators.score(problem, x, x, ref=[0, 3]) == {"hv": 4, "rhv": 0.25}
    with pytest.raises(ValueError, match="pass ref"):
        indicators.score(problem, x, x, ["hv"])


def test_platemos_hypervolume_is_a_share_of_its_box():
    pf = [[0, 2], [1, 0]]
    assert indicators.normalized_hypervolume([[0.55, 1.1], [1.2, 0]], pf) == pytest.approx(0.25)
    assert indicators.normalized_hypervolume([[-1, 1.1]], pf) == pytest.approx(0.5)
    zdt1 = problems.get("ZDT1")  # its front leaves 1/3 of the unit square undominated
    scores = indicators.score(zdt1, None, zdt1.pareto_front(), ["nhv", "igdx"])
    assert scores["hv_norm"] == pytest.approx(1 - 1 / 3 / 1.21, abs=1e-3)
    assert math.isnan(scores["igdx"])


def test_with_many_objectives_the_hypervolume_is_a_seeded_estimate():
    scale = 10.0 ** np.arange(-7, 8)
    corners = 0.3 * np.eye(15)  # the unit cube, less what lies below 0.3 in every objective
    f = np.vstack([corners, np.random.default_rng(0).uniform(0.3, 1, (100, 15))]) * scale
    with pytest.warns(UserWarning, match="15 objectives, the hypervolume is a seeded estimate"):
        first, second = (indicators.hypervolume(f, scale) for _ in range(2))
    assert first == second == pytest.approx(1 - 0.3**15, rel=0.02)
    assert indicators.hypervolume(f[:2], scale) == pytest.approx(1 - 0.3**2)
    with pytest.raises(ValueError, match="31 objectives at most"):
        indicators.hypervolume(np.zeros((1, 32)), np.ones(32))
