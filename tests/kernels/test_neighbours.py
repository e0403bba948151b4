import jax
import numpy as np
import pytest
from hypothesis import given

from jmmo.kernels import neighbours, truncation
from tests import twins

truncate = jax.jit(truncation.truncate, static_argnames="k")


def masked_distances(rng):
    squared = twins.squared_distances(twins.points(rng, 40, 2)).astype(np.float32)
    return np.where(rng.random((40, 40)) < rng.random((40, 1)), squared, np.inf)


@pytest.mark.parametrize("k", [1, 7, neighbours.FEW + 1])
@given(twins.generators)
def test_nearest_is_the_head_of_a_stable_sort(form, k, rng):
    distances = masked_distances(rng)
    expected = np.argsort(distances, axis=1, kind="stable")[:, :k]
    np.testing.assert_array_equal(form(neighbours.nearest, distances, k=k), expected)


@given(twins.generators)
def test_nearest_sums_weigh_distances_by_their_place(form, rng):
    squared = masked_distances(rng)
    rows = [np.sqrt(np.sort(row[row < np.inf])) for row in squared]
    expected = [(len(d), d.sum(), d @ np.arange(1, len(d) + 1)) for d in rows]
    found = form(neighbours.nearest_sums, squared)
    np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-5)


def test_niche_radius_uses_the_ranges_of_valid_rows():
    x, valid = np.array([[0.0, 1], [2, 9], [50, 50]]), np.array([True, True, False])
    assert neighbours.niche_radius(x, valid, 0.5) == pytest.approx(2)
    assert neighbours.niche_radius(x * [0, 1], valid, 0.5) == 0


@pytest.mark.parametrize("k", [1, 2])
@given(twins.generators)
def test_truncation_matches_recomputing_after_every_deletion(k, rng):
    distances = twins.squared_distances(twins.points(rng, 40, 2)).astype(np.float32)
    alive, size = rng.random(40) < 0.8, int(rng.integers(2, 40))
    expected = list(np.flatnonzero(alive))
    while len(expected) > size:
        scores = np.sort(distances[np.ix_(expected, expected)], axis=1)[:, 1 : k + 1].sum(axis=1)
        del expected[scores.argmin()]
    assert np.flatnonzero(truncate(distances, alive, size, k=k)).tolist() == expected


@given(twins.generators)
def test_so_does_truncation_in_two_spaces(form, rng):
    both = np.float32([twins.squared_distances(rng.random((40, 2)) * scale) for scale in (1, 9)])
    alive, size = rng.random(40) < 0.8, int(rng.integers(3, 40))
    expected = list(np.flatnonzero(alive))
    while len(expected) > size:
        room = np.sort(both[:, expected][:, :, expected])[..., 1:3].sum(axis=-1)
        del expected[(room / room.max(axis=1, keepdims=True)).sum(axis=0).argmin()]
    found = form(truncation.truncate_jointly, both, alive, size, k=2)
    assert np.flatnonzero(found).tolist() == expected


@pytest.mark.parametrize("k", [3, 25])  # beyond 20 it bisects, or sorts
@given(twins.generators)
def test_nearest_total_matches_sorting(form, k, rng):
    squared = twins.squared_distances(twins.points(rng, 50, 2)).astype(np.float32)
    squared[rng.random((50, 50)) < rng.choice([0, 0.5, 0.97])] = np.inf
    expected = np.sqrt(np.nan_to_num(np.sort(squared)[:, :k], posinf=0)).sum(axis=-1)
    np.testing.assert_allclose(form(neighbours.nearest_total, squared, k=k), expected, rtol=1e-4)


def test_the_nearest_in_long_rows_match_sorting():
    distances = np.random.default_rng(0).integers(0, 400, (30, 1103)).astype(np.float32)
    distances[0, 5:] = np.inf
    found = jax.jit(neighbours.nearest, static_argnums=1)(distances, 20)
    np.testing.assert_array_equal(found, np.argsort(distances, stable=True)[:, :20])
