import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

from jmmo.kernels.windows import fold_windows, settle_rows
from tests import twins


@jax.jit
def add_within(total, values, start, stop):
    def add(total, window):
        return window.put(total, window.of(total) + window.of(values) * window.rows)

    return fold_windows(add, jnp.asarray(total), start, stop, len(values))


@pytest.mark.parametrize("n", [3, 16, 45])
@given(twins.generators)
def test_each_place_of_the_slice_counts_once(n, rng):
    total, values = rng.integers(1, 99, (2, n), np.int32)
    start, stop = np.sort(rng.integers(n + 1, size=2, dtype=np.int32))
    expected = total.copy()
    expected[start:stop] += (values * np.arange(n))[start:stop]
    np.testing.assert_array_equal(add_within(total, values, start, stop), expected)


def halve_until_odd(numbers):
    def step(rows):
        even = rows[0] % 2 == 0
        return jnp.where(even, rows[0] // 2, rows[0]), rows[1] + even

    return settle_rows(lambda rows: rows[0] % 2 == 0, step, (numbers, jnp.zeros_like(numbers)))


@pytest.mark.parametrize("n", [3, 8, 45])
@given(twins.generators)
def test_every_row_is_stepped_until_it_settles(form, n, rng):
    odd, twos = 2 * rng.integers(0, 50, n, np.int32) + 1, rng.integers(0, 4, n, np.int32)
    np.testing.assert_array_equal(form(halve_until_odd, odd << twos), (odd, twos))
