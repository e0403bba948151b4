import jax
import numpy as np
import pytest
from hypothesis import given

from jmmo.engine.xla import devices
from jmmo.kernels import ordering
from tests import twins


def grouped(group, *keys):
    return ordering.order(*keys, group=group)


def masked_argmin(where, *keys):
    return ordering.argmin(*keys, mask=where)


@pytest.mark.parametrize("n", [1, 50, 3100])
@given(twins.generators)
def test_order_is_a_stable_lexicographic_sort(form, n, rng):
    keys = rng.random(n) < 0.5, *twins.points(rng, n, 2).T
    expected = np.lexsort(keys[::-1])
    np.testing.assert_array_equal(form(ordering.order, *keys), expected)
    np.testing.assert_array_equal(form(ordering.order, *keys, size=20), expected[:20])
    np.testing.assert_array_equal(form(ordering.positions, *keys), np.argsort(expected))


@pytest.mark.parametrize("n", [1, 64, 3100])
@given(twins.generators)
def test_a_group_sorts_ahead_of_keys_that_use_every_bit(form, n, rng):
    extremes = np.int32([-(2**31), -(2**31) + 1, -1, 0, 1, 2**31 - 2, 2**31 - 1])
    group = rng.choice(np.int32([0, 1, n, 2 * n]), n)
    a, b = rng.choice(extremes, n), rng.choice(rng.integers(-(2**31), 2**31, 9, np.int32), n)
    np.testing.assert_array_equal(form(grouped, group, a, b), np.lexsort((b, a, group)))


def test_float64_keys_keep_their_last_bit(form):
    values = np.array([1 + 2.0**-52, 1, -1, -1 - 2.0**-52, 1e-300, 1])
    with devices.precision(True):
        assert form(ordering.order, values).tolist() == [3, 2, 4, 1, 5, 0]


@pytest.mark.quick
def test_signed_zeros_tie_and_nan_comes_last(form):
    values = np.array([np.nan, 0.0, -0.0, np.inf, -np.inf, -np.nan, -1.0], np.float32)
    assert form(ordering.order, values).tolist() == [4, 6, 1, 2, 3, 0, 5]


@pytest.mark.quick
@pytest.mark.parametrize("n", [30, 70])
@given(twins.generators)
def test_argmin_takes_the_first_least_entry_of_the_mask(form, n, rng):
    a, b = twins.points(rng, n, 2).T
    where = np.append(rng.random(n - 1) < 0.5, True)
    assert form(masked_argmin, where, a, b) == np.lexsort((b, a, ~where))[0]


@given(twins.generators)
def test_rough_order_and_greatest_are_exact_on_short_mantissas(form, rng):
    values = twins.points(rng, 50, 3).T
    np.testing.assert_array_equal(form(ordering.greatest, values - 1), values.max(axis=-1) - 1)
    np.testing.assert_array_equal(
        form(ordering.rough_order, values[0]), values[0].argsort(kind="stable")
    )


@pytest.mark.parametrize("wide", [False, True])
def test_positions_are_the_same_on_any_processor(monkeypatch, wide):
    monkeypatch.setattr(ordering, "_AVX512", wide)
    extremes = np.int32([-(2**31), -(2**31) + 1, -1, 0, 1, 2**31 - 2, 2**31 - 1])
    a, b = np.random.default_rng(0).choice(extremes, (2, 90))
    found = jax.jit(lambda a, b: ordering.positions(a, b))(a, b)
    np.testing.assert_array_equal(found, np.argsort(np.lexsort((b, a))))


@pytest.mark.parametrize("n", [5, 70])
def test_argmin_stays_in_its_mask_among_the_worst_keys(form, n):
    worst, last = np.full(n, 2**31 - 1, np.int32), np.arange(n) >= n - 2
    assert form(masked_argmin, last, worst, worst) == n - 2
    assert form(masked_argmin, last & False, worst, worst) == n - 1


@given(twins.generators)
def test_rough_merit_orders_by_tier_then_value_then_index(form, rng):
    tier, value = rng.integers(3, size=60, dtype=np.int32), twins.points(rng, 60, 1)[:, 0]
    value[:2] = -np.inf, np.inf
    merit = form(ordering.rough_merit, tier, value)
    np.testing.assert_array_equal(merit.argsort(), np.lexsort((value, tier)))
