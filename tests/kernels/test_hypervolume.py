import numpy as np
import pytest

from jmmo.kernels import hypervolume
from tests import twins


@pytest.mark.parametrize("n_obj", [2, 3])
def test_deletes_as_whole_hypervolumes_would(form, n_obj):
    """Some points are copies, share a coordinate or lie beyond the reference point."""
    rng, ref = np.random.default_rng(n_obj), np.float32([0.9, 1.5, 1.2][:n_obj])
    for size in (3, 12, 25):
        f = np.abs(rng.normal(size=(40, n_obj)))
        f = np.round(f / np.linalg.norm(f, axis=1, keepdims=True) * 256).astype(np.float32) / 256
        f[7], mask = f[30], rng.random(40) < 0.9
        mask &= twins.rank(f, np.zeros(40)) == 0
        found = form(hypervolume.truncate, f, ref, mask, size)
        np.testing.assert_array_equal(found, twins.truncate_by_hypervolume(f, size, mask, ref))
