import jax
import numpy as np
import pytest
from hypothesis import given

from jmmo.kernels import bitsets, dominance
from tests import twins


@pytest.mark.quick
@pytest.mark.parametrize(("n", "n_obj"), [(9, 1), (70, 2), (64, 4)])
@given(twins.generators)
def test_ranks_match_peeling_by_hand(form, n, n_obj, rng):
    f, violation = twins.points(rng, n, n_obj), twins.violations(rng, n)
    enough = int(rng.integers(1, 2 * n))
    expected = twins.rank(f, violation, enough)
    np.testing.assert_array_equal(form(dominance.rank, f, violation, enough), expected)
    np.testing.assert_array_equal(form(dominance.nondominated, f, violation), expected == 0)


def rank_among(f, violation, enough, among):
    return dominance.rank(f, violation, enough, mask=among)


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
    np.testing.assert_array_equal(form(dominance.rank, f, violation, 70), expected)


@given(twins.generators)
def test_matrix_says_who_dominates_each_row(rng):
    f, violation = twins.points(rng, 12, 3), twins.violations(rng, 12)
    expected = [[twins.dominates(f, violation, j, i) for j in range(12)] for i in range(12)]
    np.testing.assert_array_equal(dominance.dominated_by(f, violation), expected)


def intersections(sets, flags):
    packed = bitsets.pack(sets, lambda rows: rows)
    return bitsets.overlaps(packed, np.array([7, 0, 44])), bitsets.meets(packed, flags)


@pytest.mark.parametrize("n", [70, 650, 1300])
def test_packed_columns_intersect_like_boolean_ones(n):
    sets = np.random.default_rng(n).random((n, 46)) < n**-0.5
    overlaps, meets = jax.jit(intersections)(sets[:, 1:], sets[:, 0])
    np.testing.assert_array_equal(overlaps, sets.T[[8, 1, 45]] @ sets[:, 1:])
    np.testing.assert_array_equal(meets, sets[:, 0] @ sets[:, 1:])


@pytest.mark.parametrize("n", [1, 2, 33, 64, 65])
@given(twins.generators)
def test_deep_ranks_match_peeling_even_if_each_point_is_a_front(form, n, rng):
    f, violation = twins.points(rng, n, 2), twins.violations(rng, n)
    f += rng.choice([0, 0.25, 8]) * rng.permutation(n)[:, None]
    expected = twins.rank(f, violation)
    np.testing.assert_array_equal(form(both_rankings, f, violation), [expected] * 2)


def both_rankings(f, violation):
    return dominance.rank_deep(f, violation), dominance.rank(f, violation)


def leads(x, f, violation):
    nearest = dominance.nearest_dominator(x, f, violation, slice(20), slice(10, None))
    return dominance.gap(f, f, ~np.eye(30, dtype=bool)), nearest


@given(twins.generators)
def test_gap_and_nearest_dominator_match_their_definitions(form, rng):
    x, f, violation = twins.points(rng, 30, 2), twins.points(rng, 30, 3), twins.violations(rng, 30)
    (gap, nearest), squared = form(leads, x, f, violation), twins.squared_distances(x)
    for i in range(30):
        assert gap[i] == max(min(f[i] - f[j]) for j in range(30) if j != i)
        beaten_by = [j for j in range(10, 30) if twins.dominates(f, violation, j, i)]
        assert i >= 20 or nearest[i] == min(squared[i, beaten_by], default=np.inf)
