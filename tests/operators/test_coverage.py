import numpy as np
from hypothesis import given

from jmmo.operators import coverage
from tests import twins

KEY = np.uint32([1, 2])


def chosen(form, x, f, among, preferred, n, regard=0.5):
    return form(coverage.representatives, KEY, (x, f), regard, among, preferred, n=n)


def test_representatives_are_central_unless_another_is_preferred(form):
    x = np.float32([0, 1, 2, 10, 11, 12, 50])[:, None]
    assert sorted(chosen(form, x, x, x[:, 0] < 50, x[:, 0] == 12, 2).tolist()) == [1, 5]
    assert chosen(form, x, x, x[:, 0] == 50, x[:, 0] > 0, 2)[0] == 6


def test_equivalent_sets_take_turns_along_their_front(form):
    t = np.linspace(0, 1, 60, dtype=np.float32)[np.arange(60) * 37 % 60].repeat(2)
    x, everyone = np.column_stack([t, np.arange(120, dtype=np.float32) % 2]), np.ones(120, bool)

    def gap(regard):
        rows = chosen(form, x, t[:, None], everyone, everyone, 20, regard)
        return np.abs(t[:, None] - t[rows]).min(axis=1).mean()

    assert gap(1.0) < 0.8 * gap(0.0)


@given(twins.generators)
def test_bids_are_the_changes_in_the_summed_distance(form, rng):
    points, among, rows = rng.random((12, 3), np.float32), np.arange(12) < 10, [0, 1, 2, 3]

    def cost(rows):
        return np.linalg.norm(points[among, None] - points[rows], axis=-1).min(axis=1).sum()

    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    moving = rng.random(4) < 0.5
    near, add, drop = form(coverage._bids, points, distances, among, np.array(rows), None, moving)
    without = [[row for row in rows if row != gone] for gone in rows]
    joined = [[*(without[near[i]] if moving[near[i]] else rows), i] for i in range(12)]
    for found, choices in ((add, joined), (drop, without)):
        np.testing.assert_allclose(found, [cost(c) / cost(rows) - 1 for c in choices], atol=1e-3)
