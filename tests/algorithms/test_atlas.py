import jax
import numpy as np
import pytest
from hypothesis import given
from scipy.spatial import KDTree

import jmmo
from jmmo.algorithms import Atlas
from jmmo.kernels import dominance, sampling
from jmmo.operators import coverage, crowding
from tests import twins
from tests.algorithms.handmade import KEY

pytestmark = pytest.mark.xdist_group("atlas")


@jax.jit
def measures(x, f, violation, tier):
    nearest = dominance.nearest_dominator(x, f, violation, slice(20), slice(10, None))
    return (
        dominance.gap(f, f, ~np.eye(30, dtype=bool)),
        nearest,
        *crowding.isolation(x, tier, f[:, 0]),
    )


@given(twins.generators)
def test_measures_match_their_definitions(rng):
    x, f, violation = twins.points(rng, 30, 2), twins.points(rng, 30, 3), twins.violations(rng, 30)
    tier, squared = rng.integers(0, 3, 30, np.int32), twins.squared_distances(x)
    gap, nearest, room, outclassed = measures(x, f, violation, tier)
    line = np.lexsort((f[:, 0], tier))
    for place, i in enumerate(line):
        assert gap[i] == max(min(f[i] - f[j]) for j in range(30) if j != i)
        assert room[i] == pytest.approx(min(squared[i, line[:place]], default=np.inf) ** 0.5)
        assert outclassed[i] == np.sum(np.asarray(room)[line[:place]] >= room[i])
        beaten_by = [j for j in range(10, 30) if twins.dominates(f, violation, j, i)]
        assert i >= 20 or nearest[i] == min(squared[i, beaten_by], default=np.inf)


def test_proportional_sampling_is_exact_to_one():
    assert sampling.proportional(KEY, np.float32([1, 0, 3, 0]), 8).tolist() == [0] * 2 + [2] * 6


def test_representatives_are_central_unless_another_is_preferred():
    points = np.float32([0, 1, 2, 10, 11, 12, 50])[:, None]
    rows = jax.jit(coverage.representatives, static_argnums=3)(
        points, points[:, 0] < 50, points[:, 0] == 12, 2
    )
    assert sorted(rows.tolist()) == [1, 5]


def test_tolerance_decides_whether_the_local_set_is_returned():
    problem = jmmo.problems.get("MMF11_l")
    both, only_global = (jmmo.minimize(problem, Atlas(tolerance=t)) for t in (0.6, 0))
    assert both.summary().kind.tolist() == ["global", "local"]
    assert len(both.x) <= 200
    assert jmmo.indicators.igdx(both.x, problem.pareto_set()) < 0.007
    assert np.abs(only_global.x[:, 1] - 0.25).max() < 0.03


def test_a_disguise_does_not_matter():
    known, units = jmmo.problems.get("IDMPM2T4_e"), np.array([1e-4, -300])

    def disguised(x):
        return known.evaluate((x / units)[::-1]) * np.array([1e3, 0.01]) - np.array([5e3, 0.1])

    runs = jmmo.minimize(jmmo.Problem(disguised, -abs(units), abs(units)), runs=3)
    for run in runs:  # the best published mean is 0.00365
        assert jmmo.indicators.igdx((run.x / units)[:, ::-1], known.pareto_set()) < 0.0025


def test_finds_all_three_regions_of_the_map():
    problem = jmmo.problems.get("Map")
    true = problem.pareto_set()
    for run in jmmo.minimize(problem, runs=4):
        for region in (true[:, 0] < 20, true[:, 1] < 40, (true > [20, 40]).all(axis=1)):
            assert KDTree(true[region]).query(run.x)[0].min() < 1
