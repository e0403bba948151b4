import numpy as np
import pytest
from hypothesis import given
from scipy.sparse.csgraph import connected_components

from jmmo.kernels import components
from tests import twins


@pytest.mark.parametrize("n", [1, 2, 3, 66, 513])  # an accelerator squares up to 512
@given(twins.generators)
def test_components_match_scipy(form, n, rng):
    linked = rng.random((n, n)) < rng.choice([0, 0.3, 1, 3]) / n
    chain = rng.permutation(n)[: rng.choice([0, n // 2, n])]
    linked[chain[1:], chain[:-1]] = True
    expected = connected_components(linked, directed=False)[1]
    labels = form(components.components, linked | linked.T)
    np.testing.assert_array_equal(labels, np.argmax(expected == expected[:, None], axis=1))


def over_groups(values, group):
    return components.group_sums(values, group), *components.group_spans(group)


@given(twins.generators)
def test_sums_and_spans_match_masking_each_group(form, rng):
    values, group = twins.points(rng, 30, 1)[:, 0], rng.choice(np.int32([0, 3, 4, 30]), 30)
    before, same = group < group[:, None], group == group[:, None]
    expected = same @ values, before.sum(axis=1), same.sum(axis=1)
    np.testing.assert_array_equal(form(over_groups, values, group), expected)
