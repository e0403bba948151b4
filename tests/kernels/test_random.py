"""Statistical tests of the counter hash, along each way in which the engine varies its input."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

from jmmo.engine.core import steps
from jmmo.engine.xla import devices
from jmmo.kernels import elementary, random, sampling

KEY = np.array([12345, 678], np.uint32)
N = 2**17


def along(axis):
    """Pairs of words from neighbouring positions, generations, runs, seeds or sibling keys."""
    i, zero = np.arange(N + 1, dtype=np.uint32), np.uint32(0)

    def word(seed=zero, run=zero, generation=zero, sibling=zero):
        key = steps.run_key(None, jax.numpy.stack([zero, seed, run]))
        return random.bits(random.fold_in(random.fold_in(key, generation), sibling), (1,))[0]

    if axis == "position":
        return np.asarray(random.bits(KEY, (N + 1,)))
    if axis == "row":
        return np.asarray(jax.jit(lambda: random.bits(KEY, (N + 1, 512))[:, 7])())
    return np.asarray(jax.jit(jax.vmap(lambda value: word(**{axis: value})))(i))


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["position", "row", "generation", "run", "seed", "sibling"])
def test_words_are_uniform_and_independent(axis):
    words = along(axis)
    p_values = [stats.kstest(words / 2**32, "uniform").pvalue]
    for a, b in itertools.product([0, 13, 26], repeat=2):  # serial pairs of 6-bit fields
        cells = ((words[:-1:2] >> a) & 63) * 64 + ((words[1::2] >> b) & 63)
        p = stats.chisquare(np.bincount(cells, minlength=4096)).pvalue
        p_values += [p, 1 - p]  # too even is as suspect as too uneven
    assert min(p_values) > 1e-4

    signs = ((words[:, None] >> np.arange(32)) & 1) * 2.0 - 1
    within, across = signs.T @ signs - (N + 1) * np.eye(32), signs[:-1].T @ signs[1:]
    assert max(abs(signs.sum(axis=0)).max(), abs(within).max(), abs(across).max()) < 5 * N**0.5

    spectrum = np.abs(np.fft.rfft(words[:N] / 2**32 - 0.5)[1:-1]) ** 2 * 12 / N  # every lag at once
    assert stats.kstest(spectrum, "expon").pvalue > 1e-4
    assert spectrum.max() < np.log(len(spectrum) * 1e4)


def test_draws_of_different_generations_and_runs_are_uncorrelated():
    runs = [steps.run_key(None, np.uint32([0, 0, i])) for i in range(4)]
    draws = [random.uniform(random.fold_in(run, g), (20_000,)) for run in runs for g in range(16)]
    assert np.abs(np.corrcoef(draws) - np.eye(64)).max() < 5 / 20_000**0.5


@pytest.mark.parametrize("x64", [False, True])
def test_floats_have_their_distribution_and_avoid_the_ends(x64):
    with devices.precision(x64):
        ends = np.asarray(random.to_unit(jax.numpy.array([0, 2**32 - 1], np.uint32)))
        uniform, normal = np.asarray(random.uniform(KEY, (N,))), random.normal(KEY, (N,))
        assert stats.kstest(np.asarray(normal), "norm").pvalue > 1e-3
    assert 0 < ends[0] < ends[1] < 1
    assert uniform.dtype == (np.float64 if x64 else np.float32)
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("chance", [0.0, 0.05, 0.5, 0.95, 1.0])
def test_a_matrix_of_flags_has_the_sums_and_rectangles_of_independent_ones(chance):
    flags = np.asarray(
        jax.jit(random.bernoulli_matrix, static_argnums=(2, 3))(KEY, chance, 600, 600)
    )
    if chance in (0, 1):
        assert (flags == chance).all()
        return
    z = (flags - chance) / (chance * (1 - chance)) ** 0.5
    assert abs(z.sum()) < 4 * 600
    for lines in (z, z.T):
        assert lines.sum(axis=1).var() == pytest.approx(600, rel=0.2)
        overlaps = (lines @ lines.T)[np.triu_indices(600, 1)]
        assert overlaps.var() == pytest.approx(600, rel=0.05)


def test_distinct_draws_every_arrangement_equally_often():
    size = np.tile([5, 3], 30_000)
    rows = np.asarray(sampling.distinct(KEY, size, (len(size), 3)))
    for n in (3, 5):
        seen, counts = np.unique(rows[size == n], axis=0, return_counts=True)
        assert list(map(tuple, seen)) == list(itertools.permutations(range(n), 3))
        assert stats.chisquare(counts).pvalue > 1e-3


def test_permutations_are_uniform_and_put_the_mask_first():
    where = np.array([True, False, True, True])
    rows = jax.vmap(lambda key: sampling.permutation(key, 4, where))(random.split(KEY, 6000))
    seen, counts = np.unique(rows, axis=0, return_counts=True)
    assert seen.tolist() == [[*p, 1] for p in itertools.permutations([0, 2, 3])]
    assert stats.chisquare(counts).pvalue > 1e-3


def test_elementary_functions_match_numpy():
    t = np.linspace(-30, 30, 100_001, dtype=np.float32)
    np.testing.assert_allclose(
        elementary.cos_turns(t), np.cos(2 * np.pi * t.astype(float)), 0, 4e-7
    )
    np.testing.assert_allclose(
        elementary.sin_turns(t), np.sin(2 * np.pi * t.astype(float)), 4e-7, 1e-12
    )
    np.testing.assert_allclose(elementary.power(abs(t), 1 / 21), abs(t) ** (1 / 21), 1e-6)
    assert jax.grad(elementary.power, (0, 1))(4.0, 1.5) == pytest.approx((3, 8 * np.log(4)))


def test_proportional_sampling_is_exact_to_one():
    assert sampling.proportional(KEY, np.float32([1, 0, 3, 0]), 8).tolist() == [0] * 2 + [2] * 6
