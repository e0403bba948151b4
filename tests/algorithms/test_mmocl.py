import numpy as np
import pytest

import jmmo
from jmmo.algorithms import MMOCL
from jmmo.algorithms.multimodal import mmocl
from tests.algorithms.handmade import KEY, context, kept, population, run


@pytest.mark.quick
def test_keeps_a_dominated_local_centre_and_drops_copies():
    # The niche radius is 0.2 * 10. Point 10 is dominated, but by nobody near; 1 and 9 are.
    parents = population([0, 1, 9], [[0, 0], [1, 1], [6, 6]])
    children = population([10, 0, 5], [[5, 5], [0, 0], [9, 9]])
    survivors = run(MMOCL(pop_size=3).tell, KEY, parents, children, context(0, 10))
    assert kept(survivors) == [0, 5, 10]


def test_mates_within_a_large_cluster_and_by_distance_outside_one():
    x = np.array([0, 0.1, 0.2, 0.3, 0.4, 5, 6.5, 10])
    members = population(x, np.column_stack([x, -x]))
    parents = np.sort(run(MMOCL(pop_size=8, neighbours=5)._parents, KEY, members))
    assert parents[:5].tolist() == [[0, 1, 2, 3, 4]] * 5
    assert parents[7].tolist() == [2, 3, 4, 5, 6]


def test_gives_a_constant_variable_no_room():
    x1 = np.array([0, 1, 2, 3, 8]) / 8  # a front along a bound; inner gaps of 2, 2 and 6 eighths
    centres = population(np.column_stack([x1, np.ones(5)]), np.column_stack([x1, -x1]))
    crowding = run(mmocl._crowding, centres, np.zeros(5, np.int32))
    assert crowding[1:4].tolist() == [0.125, 0.125, 0.75]


def test_a_local_centre_outlives_a_point_that_only_its_neighbours_neighbour_beats():
    # The radius is 2. Nobody that near beats 3, but 0 does, and both lie in the niche of 1.5.
    parents = population([0, 1.5, 3], [[0, 0], [9, 9], [1, 1]])
    children = population([7, 10, 10], [[5, 5], [6, 6], [6, 6]])
    assert kept(run(MMOCL(pop_size=3).tell, KEY, parents, children, context(0, 10))) == [0, 7, 10]


def test_places_left_over_go_to_those_whom_the_least_share_of_neighbours_beats():
    parents = population([0, 0.5, 1], [[0, 0], [3, 3], [2, 2]])
    children = population([1.5, 9.5, 10], [[1, 1], [9, 9], [8, 8]])
    assert kept(run(MMOCL(pop_size=3).tell, KEY, parents, children, context(0, 10))) == [0, 1.5, 10]


@pytest.mark.quick
def test_where_centres_abound_the_most_crowded_go():
    x = np.array([4, 4.1, 4.2, 0, 7, 10])
    front = population(x, np.column_stack([x, -x]))
    survivors = kept(run(MMOCL(pop_size=3).tell, KEY, front[:3], front[3:], context(0, 10)))
    assert survivors == [0, 7, 10]


def test_a_cluster_mates_by_objectives_and_steps_from_its_most_isolated_member():
    x = np.append(np.arange(7) / 10, 10)
    f1 = np.array([0, 9, 1, 2, 3, 4, 5, 0.5])  # member 1 is next to 0 in x, and the last in f
    members = population(x, np.column_stack([f1, -f1]))
    parents = run(MMOCL(pop_size=8, neighbours=5)._parents, KEY, members)
    assert sorted(parents[0]) == [2, 3, 4, 5, 6]
    assert parents[0, 0] == 6  # between 4 and 9


def test_a_child_is_its_base_plus_two_differences_within_the_cluster():
    x = np.concatenate([np.linspace(20, 21, 10), np.linspace(70, 71, 10)])
    members, algorithm = population(x, np.zeros((20, 2))), MMOCL(pop_size=20, neighbours=9)
    batch, _ = run(algorithm.ask, KEY, members, context(0, 100))
    assert np.abs(batch.x[:, 0] - x).max() < 2
    assert (np.abs(batch.x[:, 0] - np.round(x, -1) - 0.5) > 0.5).any()  # beyond the parents' span


def test_as_printed_the_alpha_box_marks_and_the_isolated_go():
    x, f = [0, 1.5, 1.6, 5, 10, 10], [[0, 0], [1, 1], [2, 2], [9, 9], [8, 8], [8, 8]]
    members, box = population(x, f), context(0, 10)  # the box reaches 1, and the ball 2
    niches, _ = run(MMOCL(marking="alpha")._niches, members)
    assert (niches[0, 1], niches[1, 2]) == (False, True)
    x = np.array([4, 4.125, 4.25, 0, 7, 10])
    front, tell = (
        population(x, np.column_stack([x, -x])),
        MMOCL(pop_size=3, deletion="isolated").tell,
    )
    assert kept(run(tell, KEY, front[:3], front[3:], box)) == [4, 4.125, 4.25]


@pytest.mark.slow
def test_still_selects_where_a_ball_holds_nobody():
    problem = jmmo.problems.get("ZDT1", n_var=10)
    result = jmmo.minimize(problem, MMOCL(pop_size=100), max_evals=20_000)
    assert jmmo.indicators.igd(result.f, problem.pareto_front()) < 0.02  # random search: 0.76
