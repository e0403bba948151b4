import numpy as np
import pytest

from jmmo.kernels.cholesky import whitening


@pytest.mark.parametrize("n", [1, 16, 37])
def test_it_inverts_the_cholesky_factor(form, n):
    for seed in range(5):
        a = np.random.default_rng(seed).normal(size=(n, 2 * n))
        covariance = (a @ a.T + np.eye(n)).astype(np.float32)
        expected = np.linalg.inv(np.linalg.cholesky(covariance.astype(float)))
        np.testing.assert_allclose(form(whitening, covariance), expected, atol=1e-5)
    assert np.isnan(form(whitening, -covariance)).any()
