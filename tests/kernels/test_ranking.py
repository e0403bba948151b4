import jax
import moocore
import numpy as np
import pytest
from hypothesis import given, settings

import jmmo
from jmmo.kernels import pairwise, ranking, sweeping
from jmmo.problems import jaxprs
from tests import twins

MANY = ranking.MATRIX_UP_TO + 1300  # which takes three tiles


@pytest.mark.quick
@pytest.mark.parametrize(("n", "n_obj"), [(9, 1), (70, 2), (64, 4)])
@given(twins.generators)
def test_ranks_match_peeling_by_hand(form, n, n_obj, rng):
    f, violation = twins.points(rng, n, n_obj), twins.violations(rng, n)
    enough = int(rng.integers(1, 2 * n))
    expected = twins.rank(f, violation, enough)
    np.testing.assert_array_equal(form(ranking.rank, f, violation, enough), expected)
    np.testing.assert_array_equal(form(ranking.nondominated, f, violation), expected == 0)


def rank_among(f, violation, enough, among):
    return ranking.rank(f, violation, enough, mask=among)


@pytest.mark.parametrize("n", [9, 70])
@given(twins.generators)
def test_points_outside_the_mask_count_as_invalid(form, n, rng):
    f, violation, among = twins.points(rng, n, 2), twins.violations(rng, n), rng.random(n) < 0.6
    enough = int(rng.integers(1, n))
    expected = twins.rank(f, np.where(among, violation, np.inf), enough)
    np.testing.assert_array_equal(form(rank_among, f, violation, enough, among), expected)


@given(twins.generators)
def test_ranks_hold_for_signed_zeros_and_for_the_largest_and_smallest_floats(form, rng):
    values = np.float32([0.0, -0.0, 1e-30, 1.0000001e-30, -1e-30, 3e38, -3e38, np.inf, -np.inf])
    f, violation = rng.choice(values, (70, 2)), twins.violations(rng, 70)
    expected = twins.rank(f, violation, 70)
    np.testing.assert_array_equal(form(ranking.rank, f, violation, 70), expected)


@pytest.mark.parametrize("n", [1, 33, 65])
@given(twins.generators)
def test_ranks_hold_even_if_each_point_is_a_front(form, n, rng):
    f, violation = twins.points(rng, n, 2), twins.violations(rng, n)
    f += rng.choice([0, 0.25, 8]) * rng.permutation(n)[:, None]
    np.testing.assert_array_equal(form(ranking.rank, f, violation), twins.rank(f, violation))


def half(size):
    return size // 2


def cut(ranks, enough, taken):
    total, ranks = 0, ranks.copy()
    for front in range(ranks[ranks < len(ranks)].max() + 1):
        size = np.sum(ranks == front)
        ranks[ranks == front] = front if total < enough else len(ranks)
        total += taken(size)
    return ranks


@given(twins.generators)
def test_only_the_taken_part_of_a_front_counts(form, rng):
    f, violation, enough = twins.points(rng, 70, 2), twins.violations(rng, 70), rng.integers(1, 50)
    expected = cut(twins.rank(f, violation), enough, half)
    np.testing.assert_array_equal(form(ranking.rank, f, violation, enough, taken=half), expected)


@pytest.mark.slow
@pytest.mark.parametrize("n_obj", [1, 2, 3])
@settings(max_examples=6)
@given(twins.generators)
def test_a_sweep_ranks_like_peeling_by_hand(form, n_obj, rng):
    f, violation = twins.points(rng, 150, n_obj), twins.violations(rng, 150)
    np.testing.assert_array_equal(form(sweeping.ranks, f, violation), twins.rank(f, violation))


def of_many(f, violation, enough):
    ranks = ranking.rank(f, violation), ranking.rank(f, violation, enough, taken=half)
    return *ranks, ranking.nondominated(f, violation), pairwise.repeats(f, violation == 0)


@pytest.mark.parametrize("n_obj", [2, 4])
@pytest.mark.parametrize("grid", [30, 10**6])
def test_many_points_are_ranked_as_moocore_ranks_each_level_of_violation(form, n_obj, grid):
    rng = np.random.default_rng(grid)
    f = rng.integers(grid, size=(MANY, n_obj)).astype(np.float32)
    violation = rng.choice(np.float32([0, 0, 0, 0.5, 2, np.inf]), MANY)
    expected, first = np.full(MANY, MANY), 0
    for level in (violation == 0, violation == 0.5, violation == 2):
        own = moocore.pareto_rank(f[level])
        expected[level] = first + own - own.min()
        first = expected[level].max() + 1
    ranks, some, front, repeated = form(of_many, f, violation, 900)
    np.testing.assert_array_equal(
        [ranks, some, front], [expected, cut(expected, 900, half), expected == 0]
    )
    assert repeated.sum() == (violation == 0).sum() - len(np.unique(f[violation == 0], axis=0))


@pytest.mark.parametrize("name", ["ZDT1", "DTLZ2"])
def test_a_large_populations_arrays_grow_in_proportion(name):
    algorithm, problem = jmmo.algorithms.NSGA2(pop_size=100_000), jmmo.problems.get(name)
    program = jax.make_jaxpr(lambda key: jmmo.evolve(key, problem, algorithm, max_evals=10**6))
    equations = jaxprs.equations(program(jax.random.key(0)))  # of both forms
    assert max(v.aval.size for e in equations for v in e.outvars) <= 200_000 * 31
