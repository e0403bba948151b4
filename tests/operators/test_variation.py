import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jmmo.operators import mating, repair, variation, weights

KEY = np.array([1, 2], np.uint32)


@pytest.mark.slow
@pytest.mark.parametrize("n_var", [10, 20])
def test_sbx_copies_half_and_spreads_the_rest_around_either_parent(n_var):
    p, q = np.full((4001, n_var), 1.0, np.float32), np.full((4001, n_var), -1.0, np.float32)
    first, second = map(np.asarray, variation.sbx(KEY, p, q, eta=5.0))
    np.testing.assert_allclose(first, -second, atol=1e-6)
    beta = first[first != 1]
    assert [len(beta) / first.size, np.mean(beta < 0)] == pytest.approx([0.5, 0.5], abs=0.012)
    assert (first != 1).sum(axis=1).var() == pytest.approx(n_var / 4, rel=0.1)
    assert len(np.unique(beta)) > 0.98 * len(beta)  # no spread serves twice
    cdf = np.where(abs(beta) <= 1, abs(beta) ** 6 / 2, 1 - abs(beta) ** -6 / 2)
    assert stats.kstest(cdf, "uniform").pvalue > 1e-3
    rarely = variation.sbx(KEY, p, q, rate=0.25)[0]
    assert np.mean((rarely != 1).any(axis=1)) == pytest.approx(0.25, abs=0.025)


@pytest.mark.parametrize("rate", [0.0, 0.025, 0.4, 1.0])
def test_mutation_hits_each_variable_independently_with_the_polynomial_step(form, rate):
    lower, upper = np.full(40, 1, np.float32), np.full(40, 5, np.float32)
    x = np.full((3000, 40), 2, np.float32)
    moved = form(variation.polynomial_mutation, KEY, x, lower, upper, 3.0, rate)
    hit = moved != 2
    spread = (rate * (1 - rate) / 3000) ** 0.5
    np.testing.assert_allclose(hit.mean(axis=0), rate, atol=4 * spread + 1e-3)
    assert hit.sum(axis=1).var() == pytest.approx(40 * rate * (1 - rate), rel=0.15, abs=0.01)
    if rate:
        r = np.linspace(0, 1, 100_001)
        down = (2 * r + (1 - 2 * r) * 0.75**4) ** 0.25 - 1
        up = 1 - (2 * (1 - r) + (2 * r - 1) * 0.25**4) ** 0.25
        assert stats.ks_2samp(moved[hit], 2 + 4 * np.where(r <= 0.5, down, up)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("always_one", "share"), [(True, 0.1 + 0.9 / 4), (False, 0.1 + 0.9**4 / 4)]
)
@pytest.mark.quick
def test_binomial_crossover_takes_at_least_one_variable(always_one, share):
    target = np.zeros((20_000, 4))
    taken = variation.binomial_crossover(KEY, target, target + 1, 0.1, always_one=always_one)
    assert taken.sum(axis=1).min() == 1
    np.testing.assert_allclose(taken.mean(axis=0), share, atol=0.012)


@pytest.mark.quick
def test_repairs():
    base, step = np.array([0.5, 0.75, 0.25]), np.array([0.25, 0.5, -1])
    assert repair.second_chance(base, step, 0, 1).tolist() == [0.75, 0.25, 1.25]
    assert repair.reflect(np.array([-0.25, 0.5, 1.25, 3]), 0, 1).tolist() == [0.25, 0.5, 0.75, 0]


def test_tournament_prefers_smaller_keys_in_order():
    winners = mating.tournament(KEY, 30_000, jnp.array([1, 0, 0]), jnp.array([-9.0, 2, 1]))
    np.testing.assert_allclose(np.bincount(winners) / 30_000, np.array([1, 3, 5]) / 9, atol=0.01)


def test_promote_moves_the_best_to_the_head():
    parents, scores = jnp.array([[5, 6, 7, 8]] * 2), jnp.array([[0, 1, 3, 3], [4, 1, 2, 3]])
    assert mating.promote(parents, scores).tolist() == [[7, 5, 6, 8], [5, 6, 7, 8]]


@pytest.mark.parametrize(
    ("n_obj", "requested", "actual"),
    [(1, 9, 9), (2, 7, 7), (3, 75, 66), (3, 496, 496), (6, 75, 62), (6, 300, 273), (10, 275, 275)],
)
def test_weight_vectors_fill_the_simplex(n_obj, requested, actual):
    vectors = weights.weight_vectors(requested, n_obj)
    assert len(vectors) == weights.weight_count(requested, n_obj) == actual
    np.testing.assert_allclose(vectors.sum(axis=1), 1, atol=1e-5)
    assert len(np.unique(vectors, axis=0)) == (actual if n_obj > 1 else 1)
    assert weights.weight_neighbours(vectors, 3)[:, 0].tolist() == list(range(actual))
