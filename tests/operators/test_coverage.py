import numpy as np
from hypothesis import given

from jmmo.operators import coverage
from tests import twins


def test_representatives_are_central_unless_another_is_preferred(form):
    points = np.float32([0, 1, 2, 10, 11, 12, 50])[:, None]
    rows = form(coverage.representatives, points, points[:, 0] < 50, points[:, 0] == 12, n=2)
    assert sorted(rows.tolist()) == [1, 5]


@given(twins.generators)
def test_cluster_sums_leave_out_other_labels(form, rng):
    points, cluster = twins.points(rng, 30, 3), rng.choice(np.int32([0, 1, 3, 4]), 30)
    sizes, sums = form(coverage._cluster_sums, points, cluster, n=4)
    own = cluster == np.arange(4)[:, None]
    np.testing.assert_array_equal(sizes[:, 0], own.sum(axis=1))
    np.testing.assert_array_equal(sums, own @ points)
