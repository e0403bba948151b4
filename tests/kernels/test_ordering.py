import jax
import numpy as np
import pytest
from hypothesis import given

from jmmo.kernels import ordering
from tests import twins

order, positions, argmin = map(jax.jit, (ordering.order, ordering.positions, ordering.argmin))


@pytest.mark.parametrize("n", [1, 50, 3100])
@given(twins.generators)
def test_order_is_a_stable_lexicographic_sort(n, rng):
    keys = rng.random(n) < 0.5, *twins.points(rng, n, 2).T
    expected = np.lexsort(keys[::-1])
    np.testing.assert_array_equal(order(*keys), expected)
    np.testing.assert_array_equal(positions(*keys), np.argsort(expected))


def test_signed_zeros_tie_and_nan_comes_last():
    values = np.array([np.nan, 0.0, -0.0, np.inf, -np.inf, -np.nan, -1.0], np.float32)
    assert order(values).tolist() == [4, 6, 1, 2, 3, 0, 5]


@given(twins.generators)
def test_argmin_takes_the_first_least_entry_of_the_mask(rng):
    a, b = twins.points(rng, 30, 2).T
    where = np.append(rng.random(29) < 0.5, True)
    assert argmin(a, b, where=where) == np.lexsort((b, a, ~where))[0]
