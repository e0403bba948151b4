import jax
import numpy as np
import pytest
from hypothesis import given

from jmmo.algorithms import LMOMMDE
from tests import twins
from tests.algorithms.handmade import KEY, context, population, run


@pytest.mark.quick
def test_weaker_thirds_learn_from_stronger_ones():
    donors = jax.jit(lambda threshold: LMOMMDE(pop_size=31, threshold=threshold)._donors(KEY))
    third = np.repeat([0, 1, 2], [10, 11, 10])
    (a, b, c), me = np.transpose(donors(1.0)), np.arange(31)
    assert ((a == me) & (b != c))[:10].all()
    assert ((third[a] == 0) & (c == me))[10:].all()
    assert (b == me)[10:21].all()
    assert (third[b[21:]] == 1).all()
    a, b, c = np.transpose(donors(0.0))
    assert a.tolist() == np.array([0, 10, 21])[third].tolist()
    assert ((third[b] == third) & (third[c] == third) & (b != c)).all()


@pytest.mark.parametrize(
    ("limit", "expected"), [(70, [0, 1, 2, 3, -5, -4]), (0, [-5, -4, 0, 1, 2, 3])]
)
def test_selects_within_thirds_and_regroups_past_the_limit(form, limit, expected):
    parents, children = ([[v, v] for v in vs] for vs in ([0, 1, 2, 3, 4, 5], [6, 7, 8, 9, -4, -5]))
    algorithm = LMOMMDE(pop_size=6, regroup_above=limit)
    state = form(
        LMOMMDE.tell,
        algorithm,
        KEY,
        *(population(p, p) for p in (parents, children)),
        context(0, 1),
    )
    assert state.x[:, 0].tolist() == expected


@pytest.mark.parametrize(("as_printed", "changed"), [(False, 0.95), (True, 0.05 + 0.95 / 100)])
def test_as_printed_changes_few_variables(as_printed, changed):
    x = np.random.default_rng(0).random((60, 100), np.float32)
    ask = LMOMMDE(pop_size=60, as_printed=as_printed).ask
    batch, _ = run(ask, KEY, population(x, x[:, :2]), context([0] * 100, [1] * 100))
    assert np.median(np.mean(batch.x != x, axis=1)) == pytest.approx(changed, abs=0.012)


@pytest.mark.parametrize("n", [30, 31, 32])
@given(twins.generators)
def test_each_third_keeps_its_best_by_front_and_then_by_shifted_density(form, n, rng):
    f, violation = rng.random((2 * n, 2), np.float32), twins.violations(rng, 2 * n)
    violation[n:] = np.minimum(violation[n:], 2)  # enough are valid to fill each third
    merged, expected = population(range(2 * n), f, violation), []
    for third in np.split(np.arange(n), [n // 3, n - n // 3]):
        rows = np.append(third, third + n)
        ranks = twins.rank(f[rows], violation[rows])
        density = twins.by_group(twins.shifted_density, ranks, f[rows])
        expected += rows[np.lexsort((-density, ranks))[: len(third)]].tolist()
    state = form(LMOMMDE.tell, LMOMMDE(pop_size=n), KEY, merged[:n], merged[n:], context(0, 99))
    assert state.x[:, 0].tolist() == expected


def test_each_member_steps_by_a_scale_factor_of_its_own():
    x = np.where(np.arange(90) < 30, 0, 1)  # the middle third steps from 1 towards 0
    algorithm = LMOMMDE(pop_size=90, threshold=1.0, mutation_rate=0.0)
    batch, _ = run(algorithm.ask, KEY, population(x, np.zeros((90, 2))), context(-9, 9))
    scales = 1 - batch.x[30:60, 0]
    assert [scales.min(), scales.max()] == pytest.approx([0.3, 0.8], abs=0.07)


def test_the_printed_density_has_the_other_sign():
    f, feasible = np.float32([[0, 10], [1, 4], [2, 3], [10, 0]]), np.zeros(4, np.float32)
    for density, sign in (("source", 1), ("printed", -1)):
        found = run(LMOMMDE(density=density)._merit_order, f, feasible)[0]
        assert found.tolist() == np.argsort(-twins.shifted_density(sign * f), stable=True).tolist()
