import numpy as np
import pytest
from hypothesis import given

from jmmo.kernels import pairwise
from tests import twins


def everything(x, valid):
    kernels = pairwise.squared_distances, pairwise.chebyshev_distances, pairwise.squared_shortfalls
    return *(k(x) for k in kernels), pairwise.repeats(x, valid), pairwise.normalise(x, valid)


@pytest.mark.parametrize("columns", [1, 3, 23, 50])
@given(twins.generators)
def test_folds_match_broadcasting(form, columns, rng):
    x, valid = twins.points(rng, 14, columns)[rng.integers(0, 14, 20)] + 100, rng.random(20) < 0.8
    squared, chebyshev, shortfalls, repeats, unit = form(everything, x, valid)
    np.testing.assert_allclose(squared, twins.squared_distances(x), atol=1e-3 * (columns > 32))
    np.testing.assert_array_equal(chebyshev, np.abs(x[:, None] - x).max(axis=-1))
    np.testing.assert_array_equal(shortfalls, (np.maximum(x - x[:, None], 0) ** 2).sum(axis=-1))
    earlier = [any(valid[j] and (x[j] == x[i]).all() for j in range(i)) for i in range(20)]
    np.testing.assert_array_equal(repeats, valid & earlier)
    span = np.ptp(x[valid], axis=0)
    expected = (x - x[valid].min(axis=0)) / np.where(span > 0, span, np.inf)
    np.testing.assert_allclose(unit, expected, rtol=1e-6)


@pytest.mark.parametrize("columns", [3, 33, 70])
@given(twins.generators)
def test_a_box_holds_the_rows_that_are_near_in_every_column(form, columns, rng):
    x = twins.points(rng, 4, columns)[rng.integers(0, 4, 12)]
    x[np.arange(12), rng.integers(-rng.choice([1, columns]), 0, 12)] += rng.integers(0, 4, 12) / 8
    expected = (np.abs(x[:, None] - x) < 0.25).all(axis=-1)
    np.testing.assert_array_equal(form(pairwise.within_box, x, 0.25), expected)


@pytest.mark.parametrize("columns", [3, 50])
@given(twins.generators)
def test_joined_distances_are_those_of_both_sets(form, columns, rng):
    x = twins.points(rng, 17, columns) + 100
    found = form(pairwise.joined_distances, x[:10], x[10:])
    np.testing.assert_allclose(found, twins.squared_distances(x), atol=1e-3)
