"""The mechanisms of the five papers' algorithms, against hand-worked cases and slow twins."""

import jax
import numpy as np
import pytest
from hypothesis import given

from jmmo.algorithms import LMOMMDE, MMOCL, MOEADAS, TSMMODE
from jmmo.algorithms.multimodal import moead_as, ts_mmode
from jmmo.operators.shares import Terms, select_shares
from tests import twins
from tests.algorithms.handmade import KEY, context, kept, population, run


def test_mmocl_keeps_a_dominated_local_centre_and_drops_copies():
    # The niche radius is 0.2 * 10. Point 10 is dominated, but by nobody near; 1 and 9 are.
    parents = population([0, 1, 9], [[0, 0], [1, 1], [6, 6]])
    children = population([10, 0, 5], [[5, 5], [0, 0], [9, 9]])
    survivors = run(MMOCL(pop_size=3).tell, KEY, parents, children, context(0, 10))
    assert kept(survivors) == [0, 5, 10]


def test_mmocl_mates_within_a_large_cluster_and_by_distance_outside_one():
    x = np.array([0, 0.1, 0.2, 0.3, 0.4, 5, 6.5, 10])
    members = population(x, np.column_stack([x, -x]))
    parents = np.sort(run(MMOCL(pop_size=8, neighbours=5)._parents, KEY, members))
    assert parents[:5].tolist() == [[0, 1, 2, 3, 4]] * 5
    assert parents[7].tolist() == [2, 3, 4, 5, 6]


def test_ts_mmode_pools_are_the_better_half_and_then_the_zones():
    x = [[0.1, 0.1]] * 5 + [[1.0, 1.0]] * 6 + [[0.9, 0.1]]
    state = ts_mmode.State(population(x, x), np.arange(12, dtype=np.int32)[::-1], np.int32([0, 1]))
    algorithm, box = TSMMODE(pop_size=12), context([0, 0], [1, 1])
    elite, zoned = run(lambda *a: (algorithm._elite(*a), algorithm._zoned(*a)), state, box)

    def pool(pools, i):
        return sorted(pools.members[pools.start[i] :][: pools.size[i]])

    assert pool(elite, 0) == [*range(6, 12)]
    assert [pool(zoned, i) for i in (0, 5, 11)] == [[*range(5)], [*range(5, 11)], [*range(12)]]


def slow_shares(x, f, ranks, size, k, rule):
    chosen = []
    for r in range(ranks.max() + 1):
        front = np.flatnonzero(ranks == r)
        members = np.array([*front, *chosen], int)
        near = np.sort(np.sqrt(twins.squared_distances(x[members])), axis=1)[:, 1:]
        radius = 0.2 * np.ptp(x[members], axis=0).prod() ** 0.5
        in_x = np.ones(len(members))
        for i, d in enumerate(near if len(members) > 1 else []):
            d = d[d < radius] if rule == "radius" else d[:k]
            weights = np.arange(1, len(d) + 1)[:: 1 if rule == "rising" else -1]
            mean = d @ weights / weights.sum() if len(d) else radius
            in_x[i] = mean if rule == "radius" else d @ weights
        in_x, in_f = in_x / in_x.max(), 2 * twins.relative_gaps(f[members], objective=False)
        isolated = (in_x > in_x.mean()) | (in_f > in_f.mean())
        score = np.where(isolated, np.maximum(in_x, in_f / (r + 1)), np.minimum(in_x, in_f))
        best = np.argsort(-score[: len(front)], kind="stable")
        chosen += front[best[: len(front) * 3 // 5]].tolist()
        if len(chosen) >= size:
            break
    return sorted(chosen)


def selected(points, rule):
    sweep = select_shares(points, Terms(25, lambda n: n * 3 // 5, 4, rule))
    return sweep.points.keep(sweep.selected)


@pytest.mark.parametrize("rule", ["falling", "rising", "radius"])
@given(twins.generators)
def test_mmode_icd_selects_as_recomputing_every_front_would(form, rule, rng):
    x, f = rng.random((2, 60, 2), np.float32)
    f[:, 1] = f[:, 1] * rng.choice([0.1, 0.5, 3]) - f[:, 0]  # few fronts, or many
    expected = slow_shares(x, f, twins.rank(f, np.zeros(60)), 25, 4, rule)
    assert kept(form(selected, population(x, f), rule=rule)) == sorted(x[expected, 0])


def test_moead_as_clears_the_worse_twin_and_recalls_the_best_distant_entry():
    members = population([0, 0.1, 5], [[1, 1], [2, 2], [3, 3]])
    archive = population([0.2, 8, 9], [[0.5, 9], [9, 1.5], [1.5, 7]])
    niche = moead_as.Niche(np.float32([1, 1]), members, np.int32(2), archive, np.int32([3, 2, 1]))

    def cycle(niche, radius):
        niches, ideal = jax.tree.map(lambda a: a[None], niche), np.zeros(2, np.float32)
        trimmed = moead_as._trim(niches, ideal, radius)
        refilled = moead_as._refill(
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
def test_moead_as_states_the_population_that_its_weights_force(n_obj, size):
    assert MOEADAS(pop_size=300).population_size(n_obj) == size


def test_lmommde_weaker_thirds_learn_from_stronger_ones():
    donors = jax.jit(lambda threshold: LMOMMDE(pop_size=31, threshold=threshold)._donors(KEY))
    third = np.repeat([0, 1, 2], [10, 11, 10])
    (a, b, c, d), me = np.transpose(donors(1.0)), np.arange(31)
    assert (a[:10] != b[:10]).all()
    assert (third[a[10:]] == 0).all()
    assert (third[c[21:]] == 1).all()
    assert (b[10:].tolist(), c[:21].tolist()) == (me[10:].tolist(), d[:21].tolist())
    a, b, c, d = np.transpose(donors(0.0))
    assert (a.tolist(), b.tolist()) == (np.array([0, 10, 21])[third].tolist(), me.tolist())
    assert ((third[c] == third) & (third[d] == third) & (c != d)).all()


@pytest.mark.parametrize(
    ("limit", "expected"), [(70, [0, 1, 2, 3, -5, -4]), (0, [-5, -4, 0, 1, 2, 3])]
)
def test_lmommde_selects_within_thirds_and_regroups_past_the_limit(limit, expected):
    parents, children = ([[v, v] for v in vs] for vs in ([0, 1, 2, 3, 4, 5], [6, 7, 8, 9, -4, -5]))
    algorithm = LMOMMDE(pop_size=6, regroup_above=limit)
    state = run(
        algorithm.tell, KEY, *(population(p, p) for p in (parents, children)), context(0, 1)
    )
    assert state.x[:, 0].tolist() == expected


@pytest.mark.parametrize(("as_printed", "changed"), [(False, 0.95), (True, 0.05 + 0.95 / 100)])
def test_lmommde_as_printed_changes_few_variables(as_printed, changed):
    x = np.random.default_rng(0).random((60, 100), np.float32)
    ask = LMOMMDE(pop_size=60, as_printed=as_printed).ask
    batch, _ = run(ask, KEY, population(x, x[:, :2]), context([0] * 100, [1] * 100))
    assert np.median(np.mean(batch.x != x, axis=1)) == pytest.approx(changed, abs=0.012)


def test_mmocl_gives_a_constant_variable_no_room():
    x1 = np.array([0, 1, 2, 3, 8]) / 8  # a front along a bound; inner gaps of 2, 2 and 6 eighths
    centres = population(np.column_stack([x1, np.ones(5)]), np.column_stack([x1, -x1]))
    crowding = run(MMOCL(pop_size=5)._crowding, centres)
    assert crowding[1:4].tolist() == [0.125, 0.125, 0.75]
