"""Log scales, unordered choices, equalities, noise and pymoo's problems, wherever they go."""

import dataclasses

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jmmo
from jmmo.problems.problem import spec_of
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("variables")

METALS = ["steel", "alu", "wood", "gold"]
SPACE = {"lower": [1e-6, 0], "upper": [1, 3], "log_scale": [True, False], "choices": {1: METALS}}


def beam(x, xp=np):
    """Steel and wood are equally good, and the others worse."""
    decades, penalty = -xp.log10(x[0]), 10 * (x[1] % 2)
    return xp.stack([decades + penalty, 6 - decades + penalty])


@pytest.mark.slow
@pytest.mark.parametrize("traceable", [True, False])
def test_decades_and_options_get_equal_shares_and_tables_show_names(traceable, tmp_path):
    problem = jmmo.Problem(
        lambda x: beam(x, jnp if traceable else np), traceable=traceable, **SPACE
    )
    result = toy.solve(problem, jmmo.algorithms.NSGA2(pop_size=600), 1800, keep_evaluations=True)
    first = result.evaluations.x[:600]
    assert abs(np.histogram(np.log10(first[:, 0]), range(-6, 1))[0] - 100).max() < 35
    assert abs(np.bincount(first[:, 1].astype(int)) - 150).max() < 40

    result.save(tmp_path / "r.npz")
    loaded = jmmo.load(tmp_path / "r.npz")
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(result))
    assert sorted(loaded.summary().x2) == ["steel", "wood"]
    assert set(loaded.to_dataframe().x2) == {"steel", "wood"}
    assert set(loaded.evaluations.to_dataframe().x2) == set(METALS)
    ax = jmmo.plot.designs(loaded)
    assert ax.get_xscale() == "log"
    assert [label.get_text() for label in ax.get_yticklabels()] == METALS
    plt.close(ax.figure)


@pytest.mark.quick
def test_the_order_of_options_means_nothing():
    box = spec_of(jmmo.Problem(beam, **SPACE)).box(np.float64)
    rng = np.random.default_rng(0)
    start = box.encode(np.tile([1e-3, 0], (6000, 1)))
    moved = box.decode(np.clip(start + rng.normal(0, 0.2, start.shape), 0, 1))
    others = np.bincount(moved[:, 1].astype(int))[1:]
    assert others.min() > 0.85 * others.max()


def test_an_optimizer_takes_them_all_and_gives_what_minimize_gives(tmp_path):
    def simulate(x):
        return {"f": beam(x), "g": [x[0] - 0.1], "h": [x[1] - 2]}

    options = {"algorithm": toy.ALGORITHM, "max_evals": 200, "keep_evaluations": True}
    options |= {"initial": [[0.01, 2]], "initial_f": {"f": [[2, 4]], "g": [-1], "h": [0]}}
    optimizer, path = jmmo.Optimizer(n_obj=2, **SPACE, **options), tmp_path / "o.npz"
    while not optimizer.done:
        optimizer.tell([simulate(x) for x in optimizer.ask()])
        optimizer.save(path)
        optimizer = jmmo.Optimizer.load(path)
    expected = jmmo.minimize(jmmo.Problem(simulate, traceable=False, **SPACE), **options)
    for result in (optimizer.result(), jmmo.load(path)):
        toy.assert_same(result, expected)
        np.testing.assert_array_equal(result.evaluations.f, expected.evaluations.f)
        assert set(result.to_dataframe().x2) == {"wood"}


@pytest.mark.slow
@pytest.mark.parametrize(("traceable", "power"), [(True, 1), (False, 1), (False, 2)])
def test_an_equality_is_met_all_along_the_front(traceable, power, tmp_path):
    def fn(x):
        return toy.objectives(x, jnp if traceable else np)

    options = {"equalities": lambda x: (x**power).sum() - 1, "traceable": traceable}
    problem, saving = jmmo.Problem(fn, [0, 0, 0], 1, **options), {"checkpoint": tmp_path / "c.npz"}
    result = toy.solve(problem)
    assert result.feasible.all()
    assert abs((result.x**power).sum(axis=1) - 1).max() < 1.01e-4
    front = np.column_stack([np.linspace(0, 1, 50), np.linspace(1, 0, 50)])
    assert jmmo.indicators.igd(result.f, front) < 0.03  # blind points give over 0.1
    toy.solve(problem, callback=lambda r: r.n_evals > 400, **saving)
    toy.assert_same(toy.solve(problem, **saving), result)


@pytest.mark.parametrize("kind", ["traced", "batched", "plain"])
def test_each_noisy_evaluation_has_a_key_of_its_own(kind):
    def fn(x, key):
        if kind == "plain":
            return x + np.random.default_rng(key).random(2)
        return x + jax.random.uniform(key, x.shape)

    options = {"batched": kind == "batched", "traceable": kind != "plain"}
    problem = jmmo.Problem(fn, toy.LOWER, toy.UPPER, noisy=True, **options)
    runs, again = (toy.solve(problem, max_evals=200, runs=2, keep_evaluations=True) for _ in "ab")
    noise = np.concatenate([run.evaluations.f - run.evaluations.x for run in runs])
    assert len(np.unique(noise.round(4), axis=0)) == 400
    assert noise.std() == pytest.approx(12**-0.5, rel=0.1)
    toy.assert_same(runs[1], again[1])


@pytest.mark.slow
def test_pymoo_problems_carry_over():
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.variable import Binary, Choice, Integer, Real
    from pymoo.problems import get_problem

    class Mixed(ElementwiseProblem):
        def __init__(self):
            kinds = Real(bounds=(0, 1)), Integer(bounds=(1, 5)), Binary(), Choice(options=METALS)
            super().__init__(vars=dict(zip("rnbm", kinds, strict=True)), n_obj=2, n_eq_constr=1)

        def _evaluate(self, x, out):
            assert [type(x[name]) for name in "rnbm"] == [float, int, bool, str]
            out["F"], out["H"] = [x["r"], 1 - x["r"] + x["b"] + len(x["m"])], [x["n"] - 3]

    table = toy.solve(jmmo.Problem.from_pymoo(Mixed())).to_dataframe()
    assert table[["n", "b", "m"]].drop_duplicates().to_numpy().tolist() == [[3, 0, "alu"]]

    theirs = get_problem("tnk")
    ours = jmmo.Problem.from_pymoo(theirs)
    result = toy.solve(ours)
    f, g = theirs.evaluate(result.x)
    np.testing.assert_array_equal(result.f, f)
    np.testing.assert_array_equal([ours.lower, ours.upper], [theirs.xl, theirs.xu])
    assert g.max() <= 0 < ours.violation([0.1, 0.1])
