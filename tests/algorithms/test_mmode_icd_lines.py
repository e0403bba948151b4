import numpy as np
from hypothesis import given

from jmmo.algorithms.multimodal.mmode_icd.lines import Lines
from tests import twins


def measured(f, members):
    lines = Lines.of(f)
    present = lines.among(members)
    return present.widths(lines.places), *present.ranges_and_total()


@given(twins.generators)
def test_widths_match_sorting_the_members(form, rng):
    f, members = rng.random((30, 3), np.float32), rng.permutation(30) < rng.integers(2, 31)
    widths, ranges, total = form(measured, f, members)
    expected = 3 * twins.relative_gaps(f[members], objective=False)
    np.testing.assert_allclose(ranges, np.ptp(f[members], axis=0))
    np.testing.assert_allclose((widths.T / ranges).sum(axis=1)[members], expected, rtol=1e-5)
    np.testing.assert_allclose(total, expected.sum(), rtol=1e-5)
