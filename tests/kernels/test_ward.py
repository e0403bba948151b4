import numpy as np
from hypothesis import given
from scipy.cluster import hierarchy

from jmmo.kernels.ward import ward
from tests import twins


@given(twins.generators)
def test_matches_scipy(form, rng):
    points, alive = rng.random((40, 3), np.float32), rng.random(40) < 0.8
    clusters = np.int32(rng.integers(1, 41))
    labels = form(ward, points, alive, clusters)
    expected = hierarchy.fcluster(hierarchy.ward(points[alive]), clusters, "maxclust")
    own = labels[alive]
    np.testing.assert_array_equal(own == own[:, None], expected == expected[:, None])
    np.testing.assert_array_equal(labels[~alive], np.flatnonzero(~alive))


def test_equal_points_still_give_the_number_of_clusters(form):
    labels = form(ward, np.zeros((40, 3), np.float32), np.ones(40, bool), np.int32(7))
    assert len(set(labels)) == 7
