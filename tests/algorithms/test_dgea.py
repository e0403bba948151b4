import numpy as np
import pytest

from jmmo.algorithms import DGEA
from jmmo.algorithms.large_scale.dgea import State
from tests.algorithms.handmade import KEY, context, kept, population, run

BOX = context([-99, -99], [99, 99])


def children(x, leading, **settings):
    parents = population(x, np.zeros((len(x), 2)))
    algorithm = DGEA(pop_size=2000, mutation_rate=0.0, **settings)
    state = State(parents, np.array(leading), parents[np.zeros(2000, int)])
    batch, _ = run(DGEA.ask, algorithm, KEY, state, BOX)
    return batch.x[batch.counts]


def test_children_spread_towards_a_dominated_parent_as_widely_as_the_leaders_do():
    x = children([[0, 0], [0, 2], [0, 9]], [True, True, False], directions=1)
    assert (x[:, 0] == 0).all()
    assert x[:, 1].std() == pytest.approx((1 + 2 / 3) * np.sqrt(2), rel=0.05)


@pytest.mark.parametrize(("coincident", "point"), [("corner", [99, 99]), ("origin", [1, 2])])
def test_a_line_from_a_point_to_itself(coincident, point):
    x = children([[1, 2], [5, 5]], [True, False], directions=2, coincident=coincident)
    assert np.unique(x, axis=0).tolist() == sorted(map(list, {(1, 2), tuple(point)}))
    assert x[-1].tolist() == point


@pytest.mark.parametrize(("directions", "expected"), [(1, [0, 1, 2]), (2, [0, 1, 2, 4])])
def test_all_fronts_contest_the_vectors_if_the_first_is_small(directions, expected):
    merged = population(range(5), [[0, 0], [1, 4], [4, 1], [5, 5], [4.5, 4.5]])
    algorithm = DGEA(pop_size=3, directions=directions)
    parents, leading = run(lambda a, *b: a._parents(b[0], 5, b[1]), algorithm, merged, BOX)
    assert (kept(parents), parents.x[leading].tolist()) == (expected, [[0]])
