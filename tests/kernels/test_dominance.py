import numpy as np
import pytest
from hypothesis import given

from jmmo.kernels import bitsets, dominance
from tests import twins


@pytest.mark.parametrize(("n", "n_obj"), [(9, 1), (70, 2), (64, 4)])
@given(twins.generators)
def test_ranks_match_peeling_by_hand(form, n, n_obj, rng):
    f, violation = twins.points(rng, n, n_obj), twins.violations(rng, n)
    enough = int(rng.integers(1, 2 * n))
    expected = twins.rank(f, violation, enough)
    np.testing.assert_array_equal(form(dominance.rank, f, violation, enough), expected)
    np.testing.assert_array_equal(form(dominance.nondominated, f, violation), expected == 0)


@given(twins.generators)
def test_matrix_says_who_dominates_each_row(rng):
    f, violation = twins.points(rng, 12, 3), twins.violations(rng, 12)
    expected = [[twins.dominates(f, violation, j, i) for j in range(12)] for i in range(12)]
    np.testing.assert_array_equal(dominance.dominated_by(f, violation), expected)


@given(twins.generators)
def test_overlaps_is_a_boolean_matrix_product(form, rng):
    sets = rng.random((70, 45)) < 0.1
    np.testing.assert_array_equal(form(bitsets.overlaps, sets), sets.T @ sets)
