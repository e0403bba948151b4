import numpy as np
import pytest

from jmmo.algorithms import MPMMEA
from jmmo.algorithms.multimodal import mp_mmea
from jmmo.algorithms.multimodal.mp_mmea import Genes, State
from tests.algorithms.handmade import KEY, population, run

ALGORITHM = MPMMEA(pop_size=6, max_subpopulations=3)


def state(bits, f):
    """Two sub-populations of three."""
    genes = Genes(np.ones((6, 2), np.float32), np.array(bits, bool), np.int32([0, 0, 0, 1, 1, 1]))
    ranks, guides = np.int32([0, 0, 1] * 2), np.float32([[1, 0], [0, 0], [0, 0]])
    return State(population(bits, f), genes, ranks, np.zeros(6), guides, np.int32(2), False, genes)


@pytest.mark.parametrize(
    ("second", "trailing", "groups", "labels"),
    [
        ([1, 1], 0, 1, [0] * 6),  # the leaders share all bits of the sparser one: merge
        ([0, 1], 0, 3, [0, 0, 0, 1, 1, 1]),  # they share none, and both are on the front: divide
        ([0, 1], 1, 2, [0, 0, 0, 1, 1, 1]),
    ],
)
def test_subpopulations_merge_or_divide(second, trailing, groups, labels):
    before = state([[1, 0]] * 3 + [second] * 3, [0] * 3 + [trailing] * 3)
    after = run(MPMMEA._regroup, ALGORITHM, before)
    assert (after.groups, after.dividing) == (groups, groups == 3)
    assert after.genes.label.tolist() == labels


def test_a_guide_follows_the_bits_of_its_first_front():
    guides = run(MPMMEA._guides, ALGORITHM, state([[1, 1], [0, 1], [0, 0]] * 2, [0] * 6))
    np.testing.assert_allclose(guides, [[0.95, 0.1], [0.5, 1], [0, 0]], rtol=1e-6)


def test_a_later_subpopulation_is_rewarded_for_other_variables():
    bits = [[1, 0]] * 5 + [[0, 1]]
    merged, genes = state(bits, [1, 2, 3] * 2)[:2]
    arguments = merged, genes, np.int32(2), np.int32([0, 1, 2]), True
    survivors = run(MPMMEA._survivors, MPMMEA(pop_size=4, max_subpopulations=3), *arguments)[0]
    assert survivors.f[:, 0].tolist() == [1, 2, 1, 3]


def test_one_bit_flips_and_the_guide_leans_on_which():
    parents = np.tile([True, True, False, False], (2000, 1))
    guide = np.tile(np.float32([0, 1, 0, 1]), (2000, 1))
    flipped = run(mp_mmea._vary_bits, KEY, parents, parents, guide) != parents
    assert (flipped.sum(axis=1) == 1).all()
    np.testing.assert_allclose(flipped.mean(axis=0), np.array([3, 1, 1, 3]) / 8, atol=0.03)
