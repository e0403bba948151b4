import jax
import numpy as np
from hypothesis import given

from jmmo.algorithms import NSGA3
from jmmo.algorithms.classic import nsga3
from tests import twins
from tests.algorithms.handmade import KEY, context, kept, population, run


@given(twins.generators)
def test_niching_serves_the_emptiest_lines_and_gives_an_empty_one_its_nearest(form, rng):
    ranks, line = (rng.integers(0, most, 30, np.int32) for most in (4, 9))
    astray, key = rng.random(30, np.float32), rng.integers(2**32, size=2, dtype=np.uint32)
    chosen = np.isin(range(30), form(nsga3._niching, key, ranks, line, astray, n=12))
    last = np.sort(ranks)[12]
    assert chosen[ranks < last].all()
    assert not chosen[ranks > last].any()
    members, waiting = np.bincount(line[chosen], minlength=9), line[~chosen & (ranks == last)]
    for j in set(line[chosen & (ranks == last)]):
        assert members[j] - 1 <= members[waiting].min()
        if not (line[ranks < last] == j).any():
            assert chosen[np.where((line == j) & (ranks == last), astray, 9).argmin()]


def test_scales_by_the_plane_through_the_extreme_points_and_remembers_them():
    plane = np.array([[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8], [0.4, 0.3, 0.3]])
    f, ideal = np.float32(plane * [1, 20, 300] + 5), np.full(3, 5, np.float32)
    scale = jax.jit(nsga3._scale)
    front = population(range(7), [*f[:3], *f[::-1]], [np.inf] * 3 + [0] * 4)
    extremes, intercepts = scale(front, ideal)
    np.testing.assert_array_equal(extremes.f, f[:3])
    np.testing.assert_allclose(intercepts, [1, 20, 300], rtol=1e-4)
    later = extremes.join(population(range(4), f[[3, 3, 3, 3]]))
    np.testing.assert_allclose(scale(later, ideal)[1], [1, 20, 300], rtol=1e-4)


def test_keeps_one_point_on_each_line_whatever_the_objectives_units():
    x = np.array([0, 0.1, 0.2, 0.3, 0.45, 0.5, 0.7, 0.9, 0.75, 1])
    front, algorithm = population(x, np.column_stack([x + 3, 100 * (1 - x)])), NSGA3(pop_size=5)
    state = run(NSGA3.init, algorithm, KEY, front[:5], context(0, 1))
    state = run(NSGA3.tell, algorithm, KEY, state, front[5:], context(0, 1))
    assert kept(state.population)[::2] == [0, 0.5, 1]
    assert kept(state.population)[3] == 0.75
