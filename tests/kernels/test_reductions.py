import numpy as np
import pytest
from hypothesis import given

from jmmo.kernels import reductions
from tests import twins


def all_kinds(values, where):
    plain = reductions.smallest, reductions.largest, reductions.total
    others = reductions.anywhere(where), reductions.few_smallest(values, 4)
    return reductions.at_once(*(kind(values, where) for kind in plain), *others)


@pytest.mark.parametrize("n", [2, 45])
@given(twins.generators)
def test_one_pass_gives_what_each_reduction_would(form, n, rng):
    values, where = twins.points(rng, 9, n), rng.random((9, n)) < rng.random((9, 1)) ** 3
    expected = [
        values.min(axis=1, where=where, initial=np.inf),
        values.max(axis=1, where=where, initial=-np.inf),
        values.sum(axis=1, where=where),
        where.any(axis=1),
        *np.sort(np.hstack([values, np.full((9, 4), np.inf)])).T[:4],
    ]
    np.testing.assert_array_equal(form(all_kinds, values, where), expected)


def test_partial_lists_of_the_least_merge_in_any_order():
    """A CPU merges one entry at a time, and a GPU whole lists."""
    merge = reductions.few_smallest(np.zeros(1, np.float32), 5).merge
    a, b = np.sort(np.random.default_rng(0).integers(20, size=(2, 5, 300)), axis=1)
    np.testing.assert_array_equal(merge(list(a), list(b)), np.sort(np.vstack([a, b]), axis=0)[:5])
