"""Piton. All the runs are of one function with other numbers bound into it, to compile once."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from jax.tree_util import Partial

import jmmo
from jmmo.algorithms import Piton, Population
from jmmo.algorithms.large_scale.piton import interpolation, probing
from jmmo.engine import prepare
from tests import twins
from tests.algorithms.handmade import context

pytestmark = pytest.mark.xdist_group("piton")

N, POSITION, POP = 31, 17, 40
RNG = np.random.default_rng(0)
CENTRE, SLOPE = RNG.uniform(0.3, 0.7, N - 1), RNG.uniform(-0.4, 0.4, N - 1)
TURN = np.linalg.qr(RNG.normal(size=(N - 1, N - 1)))[0]
FRONT = np.linspace([0, 1], [1, 0], 400)
EVEN = 2**0.5 / POP / 4  # the IGD of an even spread


def values(rippled, steep, sets, walled, dense, x):
    rest = jnp.delete(x, POSITION)
    y = rest - CENTRE - SLOPE * (x[POSITION] - 0.5)
    y = (y - sets * 0.2 * jnp.sign(y.sum())) @ jnp.where(steep, TURN, jnp.eye(N - 1))
    g = jnp.sum(jnp.logspace(0, 3 * steep, N - 1) * y**2 + rippled * jnp.sin(10 * jnp.pi * y) ** 2)
    ends = jnp.stack([jnp.sum((rest - CENTRE - side * SLOPE / 2) ** 2) for side in (-1, 1)])
    f = jnp.where(
        dense, jnp.sqrt(ends / (SLOPE @ SLOPE)), jnp.stack([x[POSITION], 1 - x[POSITION]]) + g
    )
    return {"f": f, "g": walled * jnp.stack([0.1 - y @ TURN[0]])}


def solve(iterations, **traits):
    names = "rippled", "steep", "sets", "walled", "dense"
    numbers = (np.float32(traits.pop(name, 0)) for name in names)
    problem = jmmo.Problem(Partial(values, *numbers), np.zeros(N), 1)
    return jmmo.minimize(problem, Piton(pop_size=POP), max_evals=80 * iterations, runs=2, **traits)


def error(runs, behind=0):
    return max(jmmo.indicators.igd(run.f, FRONT + behind) for run in runs) / EVEN


def test_a_straight_set_is_predicted_from_a_few_searches():
    runs = solve(40)
    assert error(runs) < 1.3
    assert [(len(run.x), len(set(run.modes))) for run in runs] == [(POP, 1)] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trait", "iterations"), [("steep", 500), ("rippled", 300), ("dense", 200)]
)
def test_reaches_the_front_of_a_hard_problem(trait, iterations):
    assert error(solve(iterations, **{trait: 1})) < 1.3


def test_slides_along_a_constraint_that_binds_all_variables():
    runs = solve(60, walled=1)
    assert all(run.feasible.all() for run in runs)
    assert error(runs, behind=0.01) < 1.3


def test_restarts_find_the_other_set():
    for run in solve(400, sets=1):
        sides = np.sign((np.delete(run.x, POSITION, axis=1) - CENTRE).sum(axis=1))
        assert abs(sides.mean()) < 0.3
        assert len(set(run.modes)) == 2


@pytest.mark.quick
@pytest.mark.parametrize(("second", "held"), [(0.1, True), (0.6, False)])
def test_the_variable_of_most_conflict_is_held_if_it_stands_out(second, held):
    moved = np.float32([[9, 9], [second, -second], [1, -1], [-5, 0]])
    probed = Population(np.zeros((2, 4)), np.stack([moved, -moved]), np.zeros((2, 4)))
    blank = interpolation.Coordinates(np.zeros(1, int), False, np.zeros(2), np.ones(2), None)
    found = blank.with_variables(probed, Population(np.zeros(4), np.zeros(2), np.zeros(())))
    assert (found.variables.tolist(), bool(found.held)) == ([2], held)


@given(twins.generators)
def test_parabolas_equal_a_fit(form, rng):
    offsets = np.float32(rng.uniform(0.2, 1, (2, 6)) * [[-1], [1]])
    rises = rng.normal(size=(2, 6)).astype(np.float32)
    fits = np.array(
        [np.polyfit([0, *a], [0, *b], 2) for a, b in zip(offsets.T, rises.T, strict=True)]
    )
    offsets[0, 0], offsets[1, 1], offsets[:, 2] = 0, 0, 0
    fits[:3] = [[0, rises[1, 0] / offsets[1, 0], 0], [0, rises[0, 1] / offsets[0, 1], 0], [0, 0, 0]]
    found = form(probing.parabolas, offsets, rises)
    np.testing.assert_allclose(found, [fits[:, 1], 2 * fits[:, 0]], rtol=1e-3, atol=1e-4)


@given(twins.generators)
def test_combination_equals_least_squares(form, rng):
    directions, wanted = np.eye(3, 4) + 0.2 * rng.normal(size=(5, 3, 4)), rng.normal(size=(5, 4))
    directions[0, 1] = 0
    expected = [np.linalg.lstsq(a.T, b)[0] for a, b in zip(directions, wanted, strict=True)]
    found = form(interpolation.combination, np.float32(directions), np.float32(wanted))
    np.testing.assert_allclose(found, expected, rtol=1e-2, atol=1e-3)


def test_each_value_is_probed_once_though_batches_overlap():
    x, tried = jnp.zeros(5), []
    probes = probing.Probes.of(
        0, jnp.arange(10.0).reshape(2, 5), context([0] * 5, [9] * 5, n_obj=1)
    )
    for _ in range(3):
        rows, counts = probes.batch(x, 2)
        tried += rows[counts].sum(axis=1).tolist()
        probes = probes.after(Population(rows, (counts * rows.sum(1))[:, None], jnp.zeros(4)))
    assert sorted(tried) == list(range(1, 10))  # 0 is the first variable's own value
    np.testing.assert_array_equal(probes.probed.f[..., 0], probes.values)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("n_var", "budget", "noisy", "name"),
    [
        (50, 2999, False, "Atlas"),
        (51, 510, False, "Piton"),
        (51, 509, False, "Piton"),
        (200, 599, False, "LMOMMDE"),
        (51, 999, True, "LMOMMDE"),
    ],
)
def test_is_the_default_for_many_variables(n_var, budget, noisy, name):
    problem = jmmo.Problem(lambda x: x[:2], np.zeros(n_var), 1, noisy=noisy, traceable=False)
    assert prepare.resolve(problem, None, budget)[0].name == name


@pytest.mark.slow
def test_it_spreads_over_a_concave_front_whose_position_no_variable_sets():
    def arc(x):
        angle = np.pi / 2 * x[:100].mean()
        return (1 + 0.1 * ((x[100:] - 0.3) ** 2).sum()) * jnp.array(
            [jnp.cos(angle), jnp.sin(angle)]
        )

    angles = np.linspace(0, np.pi / 2, 200)
    front = np.column_stack([np.cos(angles), np.sin(angles)])
    runs = jmmo.minimize(jmmo.Problem(arc, np.zeros(200), 1), max_evals=20_000, runs=9)
    assert np.sum([jmmo.indicators.igd(run.f, front) < 0.02 for run in runs]) >= 7
