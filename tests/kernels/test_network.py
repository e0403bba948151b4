import numpy as np
import pytest
from hypothesis import given

from jmmo.kernels.network import sort_columns
from tests import twins


@pytest.mark.parametrize("n", [1, 2, 13, 64, 65])
@given(twins.generators)
def test_each_column_is_sorted_within_each_group(form, n, rng):
    keys = rng.integers(-n, n, (n, 5), np.int32)
    group = np.sort(rng.integers(0, rng.choice([1, 2, 7]), n, np.int32))
    expected = [column[np.lexsort((column, group))] for column in keys.T]
    np.testing.assert_array_equal(form(sort_columns, keys, group).T, expected)
