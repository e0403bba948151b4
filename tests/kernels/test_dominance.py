import jax
import numpy as np
import pytest
from hypothesis import given

from jmmo.kernels import bitsets, dominance
from tests import twins


@given(twins.generators)
def test_matrix_says_who_dominates_each_row(rng):
    f, violation = twins.points(rng, 12, 3), twins.violations(rng, 12)
    expected = [[twins.dominates(f, violation, j, i) for j in range(12)] for i in range(12)]
    np.testing.assert_array_equal(dominance.dominated_by(f, violation), expected)


def intersections(sets, flags):
    packed = bitsets.pack(sets, lambda rows: rows)
    return bitsets.overlaps(packed, np.array([7, 0, 44])), bitsets.meets(packed, flags)


@pytest.mark.parametrize("n", [70, 650, 1300])
def test_packed_columns_intersect_like_boolean_ones(n):
    sets = np.random.default_rng(n).random((n, 46)) < n**-0.5
    overlaps, meets = jax.jit(intersections)(sets[:, 1:], sets[:, 0])
    np.testing.assert_array_equal(overlaps, sets.T[[8, 1, 45]] @ sets[:, 1:])
    np.testing.assert_array_equal(meets, sets[:, 0] @ sets[:, 1:])


def leads(x, f, violation):
    nearest = dominance.nearest_dominator(x, f, violation, slice(20), slice(10, None))
    return dominance.gap(f, f, ~np.eye(30, dtype=bool)), nearest


@given(twins.generators)
def test_gap_and_nearest_dominator_match_their_definitions(form, rng):
    x, f, violation = twins.points(rng, 30, 2), twins.points(rng, 30, 3), twins.violations(rng, 30)
    (gap, nearest), squared = form(leads, x, f, violation), twins.squared_distances(x)
    for i in range(30):
        assert gap[i] == max(min(f[i] - f[j]) for j in range(30) if j != i)
        beaten_by = [j for j in range(10, 30) if twins.dominates(f, violation, j, i)]
        assert i >= 20 or nearest[i] == min(squared[i, beaten_by], default=np.inf)


@pytest.mark.parametrize("n_obj", [2, 3])
@given(twins.generators)
def test_the_gap_to_the_others_leaves_out_the_row_itself_and_the_masked(form, n_obj, rng):
    f, mask = twins.points(rng, 40, n_obj), rng.random(40) < rng.choice([0.03, 0.7])
    leads = np.where(mask & ~np.eye(40, dtype=bool), (f[:, None] - f).min(axis=-1), -np.inf)
    np.testing.assert_array_equal(form(dominance.gap_to_others, f, mask), leads.max(axis=-1))
