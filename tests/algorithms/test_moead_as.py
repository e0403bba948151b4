import jax
import numpy as np
import pytest

from jmmo.algorithms import MOEADAS
from jmmo.algorithms.multimodal import moead_as
from tests.algorithms.handmade import KEY, context, kept, population, run


@pytest.mark.quick
def test_clears_the_worse_twin_and_recalls_the_best_distant_entry():
    members = population([0, 0.1, 5], [[1, 1], [2, 2], [3, 3]])
    archive = population([0.2, 8, 9], [[0.5, 6], [9, 1.5], [1.5, 7]])  # the best is too near
    niche = moead_as.Niche(np.float32([1, 1]), members, np.int32(2), archive, np.int32([3, 2, 1]))

    def cycle(niche, radius):
        niches, ideal = jax.tree.map(lambda a: a[None], niche), np.zeros(2, np.float32)
        trimmed = moead_as._resize(niches, ideal, radius)
        refilled = moead_as._resize(
            niches._replace(members=trimmed.members, quota=niches.quota + 1), ideal, radius
        )
        return trimmed.members[0], trimmed.archive[0], refilled.members[0]

    assert list(map(kept, run(cycle, niche, 1.0))) == [
        [0, 5],
        pytest.approx([0.1, 0.2, 8]),
        [0, 5, 9],
    ]
    assert kept(run(cycle, niche, 0.01)[0]) == pytest.approx([0, 0.1])


@pytest.mark.parametrize(("n_obj", "size"), [(2, 300), (3, 273), (6, 231)])
def test_states_the_population_that_its_weights_force(n_obj, size):
    assert MOEADAS(pop_size=300).population_size(n_obj) == size


def founded(algorithm, x, scores):
    """A state of four sub-populations of three, each member with equal objectives."""
    members = population(np.ravel(x), np.column_stack([np.ravel(scores)] * 2))
    state = run(MOEADAS.init, algorithm, KEY, members, context(0, 100))
    return state._replace(ideal=np.zeros(2, np.float32))


SPREAD = [[0, 8, 16], [20, 20.5, 21], [40, 41, 42], [60, 70, 80]]


@pytest.mark.parametrize(("c", "quotas"), [(0.3, [4, 2, 2, 4]), (0.9, [2, 4, 4, 2])])
def test_spread_out_and_converged_subpopulations_get_the_larger_quota(form, c, quotas):
    algorithm = MOEADAS(pop_size=12, c=c)
    state = founded(algorithm, SPREAD, np.repeat([5, 1, 1, 5], 3))
    children = population([0.1, 20.1, 40.1, 60.1], [[9, 9]] * 4)
    niches = form(MOEADAS.tell, algorithm, KEY, state, children, context(0, 100)).niches
    assert niches.quota.tolist() == quotas
    assert niches.members.valid.sum(axis=1).tolist() == quotas  # the child comes back, if wanted


def test_the_clearing_distance_is_the_mean_spread_of_the_tightest():
    algorithm = MOEADAS(pop_size=12)
    niches = founded(algorithm, SPREAD, np.ones(12)).niches
    assert run(MOEADAS._radius, algorithm, niches) == pytest.approx((2 / 3 + 4 / 3) / 2)


def test_a_subpopulation_that_is_short_gets_a_random_point():
    algorithm = MOEADAS(pop_size=12, mutation_rate=0.0)
    state = founded(algorithm, np.full(12, 50), np.ones(12))
    state = state._replace(niches=state.niches._replace(quota=np.int32([3, 4, 3, 2])))
    batch, _ = run(MOEADAS.ask, algorithm, KEY, state, context(0, 100))
    assert (batch.x[:, 0] != 50).tolist() == [False, True, False, False]


def test_in_turn_a_round_ends_where_a_batch_of_the_same_children_does():
    at_once, in_turn = MOEADAS(pop_size=12), MOEADAS(pop_size=12, update="in_turn")
    batched, state = (founded(a, SPREAD, np.repeat([5, 1, 1, 5], 3)) for a in (at_once, in_turn))
    children = population([0.1, 20.1, 40.1, 60.1], [[2, 2]] * 4)
    assert len(run(MOEADAS.ask, in_turn, KEY, state, context(0, 100))[0].x) == 1
    for k in range(4):
        assert state.niches.quota.tolist() == [3] * 4
        now = context(0, 100, generation=5 + k)
        state = run(MOEADAS.tell, in_turn, KEY, state, children[k : k + 1], now)
    expected = run(MOEADAS.tell, at_once, KEY, batched, children, context(0, 100)).niches
    assert kept(state.niches.members) == kept(expected.members)
    assert state.radius == pytest.approx(run(MOEADAS._radius, at_once, expected))
