import numpy as np
import pytest
from hypothesis import given

from jmmo.algorithms import MMODEICD, Population
from jmmo.algorithms.multimodal import mmode_icd
from jmmo.algorithms.multimodal.mmode_icd.selection import Request, select_shares
from jmmo.engine.xla import devices
from tests import twins
from tests.algorithms.handmade import KEY, context, kept, population, run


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


def selected(points, rule, k):
    sweep = select_shares(points, Request(25, lambda n: n * 3 // 5, k, rule))
    return sweep.points.keep(sweep.selected)


@pytest.mark.parametrize(
    ("rule", "k", "n_var"), [("falling", 4, 2), ("rising", 18, 21), ("radius", 4, 2)]
)
@given(twins.generators)
def test_selects_as_recomputing_every_front_would(form, rule, k, n_var, rng):
    x, f = rng.random((60, n_var), np.float32), rng.random((60, 2), np.float32)
    f[:, 1] = f[:, 1] * rng.choice([0.1, 0.5, 3]) - f[:, 0]  # few fronts, or many
    expected = slow_shares(x, f, twins.rank(f, np.zeros(60)), 25, k, rule)
    assert kept(form(selected, population(x, f), rule=rule, k=k)) == sorted(x[expected, 0])


def two_fronts(form):
    """A state of eight points on one front, and eight children on the next."""
    x = np.arange(16) % 8
    points = population(np.arange(16), np.column_stack([x, -x]) + np.arange(16)[:, None] // 8 / 2)
    algorithm = MMODEICD(pop_size=8, form=form)
    return algorithm, run(MMODEICD.init, algorithm, KEY, points[:8], context(0, 16)), points[8:]


@pytest.mark.parametrize(("generation", "from_the_first"), [(1, 4), (6, 6), (11, 8)])
@pytest.mark.quick
def test_the_share_of_a_front_grows_from_half_to_all(generation, from_the_first):
    algorithm, state, children = two_fronts("paper")
    now = context(0, 16, generation=generation, max_evals=80)
    state = run(MMODEICD.tell, algorithm, KEY, state, children, now)
    assert np.sum(state.population.x < 8) == from_the_first


def test_the_released_code_keeps_the_rejected_for_another_chance():
    algorithm, state, children = two_fronts("code")
    state = run(MMODEICD.tell, algorithm, KEY, state, children, context(0, 16))
    assert sorted(kept(state.population) + kept(state.archive)) == [*range(16)]


def test_parents_come_from_everyone_at_first_and_at_last_from_neighbours_in_either_space():
    n, rng = 200, np.random.default_rng(0)
    x, f, in_x, in_f = rng.permutation(n), rng.permutation(n), rng.random(n), rng.random(n)
    state = mmode_icd.State(population(x, f), in_x, in_f, None)

    def drawn(generation):
        now = context(0, n, generation=generation, max_evals=10 * n)
        parents = run(MMODEICD._parents_as_printed, MMODEICD(pop_size=n), KEY, state, now)
        return parents, *(np.abs(a[parents] - a[:, None]).max(axis=1) <= 12 for a in (x, f))

    shares = [[near.mean() for near in drawn(generation)[1:]] for generation in (1, 6, 11)]
    np.testing.assert_allclose(shares, [[0, 0], [0.25, 0.25], [0.5, 0.5]], atol=0.08)
    parents, near_in_x, _ = drawn(11)
    room = np.where(near_in_x[:, None], in_x[parents], in_f[parents])
    assert (room.argmax(axis=1) == 0).all()  # the base is the most isolated


def test_selects_alike_in_float64(form):
    x, f = np.random.default_rng(0).random((2, 60, 2))
    expected = slow_shares(x, f, twins.rank(f, np.zeros(60)), 25, 4, "rising")
    with devices.precision(True):
        found = form(selected, Population(x, f, np.zeros(60)), rule="rising", k=4)
    assert sorted(found.x[np.isfinite(found.violation), 0]) == sorted(x[expected, 0])
