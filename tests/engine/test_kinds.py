"""Angles, listed values, orders, repairs, cheap constraints, pytrees and info, on every path."""

import contextlib
import itertools
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.algorithms import NSGA2
from tests.engine import toy

SMALL = NSGA2(pop_size=24)
SIZES = [0.1, 0.2, 0.7, 3.0]
TARGET = np.array([3, 0, 4, 1, 5, 2])
PATHS = pytest.mark.parametrize("traceable", [False, pytest.param(True, marks=pytest.mark.slow)])


def on_tenths(x):
    xp = x.__array_namespace__()
    return xp.concat([x[:2], xp.floor(10 * x[2:]) / 10])


def mixed_fn(x):
    """Best at the bounds of the angle, and with the least size that meets `mixed_limit`."""
    xp = x.__array_namespace__()
    rest = 1 + xp.cos(x[0]) + x[1]
    info = {"sum": x.sum(), "both": x[:2], "odd": x[2] > 0.5}
    return {"f": xp.stack([x[2] + rest, 1 - x[2] + rest]), "info": info}


def mixed_limit(x):
    return 0.15 - x[1]


MIXED = {"periodic": [True, False, False], "values": {1: SIZES}, "repair": on_tenths}
MIXED |= {"constraints": mixed_limit, "constraints_first": True}
BOUNDS = [-np.pi, 0.1, 0], [np.pi, 3, 1]


def misplaced(order):
    assert order.dtype.kind == "i"
    xp = order.__array_namespace__()
    return {"f": xp.abs(order - TARGET).sum(), "info": {"first": order[0]}}


def on_tree(p):
    xp = p["w"].__array_namespace__()
    assert (p["w"].shape, p["head"]["n"].shape) == ((2, 1), ())
    return xp.stack([p["w"][0, 0], 1 - p["w"][0, 0] + p["w"][1, 0] + (p["head"]["n"] - 2) ** 2])


def made(kind, traceable, **options):
    options |= {"traceable": traceable, "name": kind}
    if kind == "mixed":
        return jmmo.Problem(mixed_fn, *BOUNDS, **MIXED | options)
    if kind == "order":
        return jmmo.Problem.of_permutations(misplaced, 6, **options)
    lower, upper = {"w": np.zeros((2, 1)), "head": {"n": 0}}, {"w": 1, "head": {"n": 4}}
    return jmmo.Problem.from_pytree(
        on_tree, lower, upper, integer={"w": False, "head": True}, **options
    )


def assert_same(a, b):
    toy.assert_same(a, b)
    np.testing.assert_equal(a.info, b.info)
    assert (a.periodic, a.values, a.permutation) == (b.periodic, b.values, b.permutation)


@PATHS
def test_every_kind_at_once(traceable):
    result = toy.solve(made("mixed", traceable), SMALL, 1200, keep_evaluations=True)
    x, log = result.x, result.evaluations
    assert set(log.x[:, 1]) == set(np.array(SIZES, x.dtype))
    assert (x[:, 1] == x.dtype.type(0.2)).all()
    assert set((10 * log.x[:, 2]).round(4)) - {10} == set(range(10))
    assert abs(x[:, 0]).min() > 3
    assert np.isnan(log.f[:, 0]).tolist() == (log.x[:, 1] < 0.15).tolist()
    assert result.n_failed == 0
    np.testing.assert_allclose(result.f, [mixed_fn(row)["f"] for row in x], atol=1e-6)
    np.testing.assert_allclose(result.info["sum"], x.sum(axis=1), atol=1e-6)
    np.testing.assert_array_equal(result.info["both"], x[:, :2])
    assert result.info["odd"].tolist() == (x[:, 2] > 0.5).tolist()
    assert {"sum", "both[0]", "both[1]", "odd"} <= set(result.to_dataframe())
    assert log.to_dataframe()["sum"].isna().tolist() == (log.x[:, 1] < 0.15).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("traceable", [False, True])
@pytest.mark.parametrize("kind", ["mixed", "order", "tree"])
def test_each_is_saved_resumed_continued_drawn_and_studied(kind, traceable, tmp_path):
    problem, file = made(kind, traceable), tmp_path / "run.npz"
    whole = toy.solve(problem, SMALL, 240, history=2)
    options = {"checkpoint": file, "history": 2}
    part = toy.solve(problem, SMALL, 240, callback=lambda r: r.n_evals > 60, **options)
    assert part.n_evals < 240
    assert_same(toy.solve(problem, SMALL, 240, **options), whole)
    whole.save(tmp_path / "r.npz")
    assert_same(jmmo.load(tmp_path / "r.npz"), whole)
    more = toy.solve(problem, SMALL, 240, initial=whole)
    np.testing.assert_allclose(problem.evaluate(more.x), more.f, atol=1e-5)
    assert all(np.isfinite(rows).all() for rows in more.info.values())
    jmmo.plot.overview(more).savefig(tmp_path / "picture.png")
    ref = [20.0] * whole.f.shape[1]
    sizes = {"pop_size": 24, "max_evals": 240, "runs": 2}
    cells = {"problems": [{"name": problem, "ref": ref}], "algorithms": ["NSGA-II"]}
    assert not jmmo.study.run(cells | sizes, tmp_path / "study").failures
    (stored,) = (tmp_path / "study" / "solutions").iterdir()
    np.testing.assert_array_equal(jmmo.load(stored)[0].x, whole.x)
    np.testing.assert_equal(jmmo.load(stored)[0].info, whole.info)


@pytest.mark.parametrize("kind", ["mixed", pytest.param("order", marks=pytest.mark.slow)])
def test_an_optimizer_that_is_saved_at_each_step_gives_what_minimize_gives(kind, tmp_path):
    problem, options = made(kind, False, n_obj=1 + (kind == "mixed")), {"max_evals": 120}
    if kind == "mixed":
        optimizer = jmmo.Optimizer(*BOUNDS, 2, SMALL, **MIXED, **options)
        functions = {"repair": on_tenths, "constraints": mixed_limit}
    else:
        optimizer, functions = jmmo.Optimizer.of_permutations(6, 1, SMALL, **options), {}
    while not optimizer.done:
        x = optimizer.ask()
        assert kind == "order" or x[:, 1].min() > 0.15
        optimizer.save(tmp_path / "o.npz")
        optimizer = jmmo.Optimizer.load(tmp_path / "o.npz", **functions)
        optimizer.tell([problem.fn(row) for row in x])
    assert_same(optimizer.result(), toy.solve(problem, SMALL, 120))
    with pytest.raises(ValueError, match="pass the same ones"):
        jmmo.Optimizer.load(tmp_path / "o.npz", repair=on_tenths)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["in turn", "batched", "executor", "traced", "traced batch"])
def test_fn_never_gets_a_design_that_breaks_a_cheap_constraint(how):
    seen, traced = [], "traced" in how

    def fn(x):
        jax.debug.callback(seen.append, x) if traced else seen.append(x)
        return x[..., :2] * np.array([1, -1])

    options = {"traceable": traced, "batched": "batch" in how, "constraints_first": True}
    with ThreadPoolExecutor(2) if how == "executor" else contextlib.nullcontext() as pool:
        limit = {"constraints": lambda x: abs(x - 0.7).max(axis=-1) - 0.05, "executor": pool}
        result = toy.solve(jmmo.Problem(fn, [0] * 3, 1, **limit, **options), SMALL, 720)
    assert abs(np.vstack(seen) - 0.7).max() <= 0.05 + 1e-6
    assert (result.feasible.all(), result.n_failed, result.n_evals) == (True, 0, 720)


def test_constraints_that_no_design_meets_are_named_as_the_cause():
    problem = toy.plain(constraints=lambda x: 1 + x[0], constraints_first=True, n_obj=2)
    with pytest.raises(ValueError, match=r"none of the 48 designs .* met the constraints"):
        toy.solve(problem, SMALL, 48)


@pytest.mark.slow
def test_a_repair_by_chance_is_not_repeated_and_a_space_that_it_uses_up_ends_the_run():
    rng = np.random.default_rng(0)

    def at_most_two(x):
        while x.sum() > 2:
            x[rng.choice(np.flatnonzero(x))] = 0
        return x

    weights = np.random.default_rng(1).random((2, 16))
    options = {"lower": [0] * 16, "upper": 1, "integer": True, "repair": at_most_two}
    problem, calls = toy.counted(lambda x: -weights @ x, **options)
    result = toy.solve(problem, SMALL, 5000)
    assert result.stopped == "exhausted"
    assert 120 <= len(calls) == len(set(calls)) <= 1 + 16 + 120
    np.testing.assert_allclose(result.f, -result.x @ weights.T)


def test_a_plain_function_sees_each_order_once():
    calls = []
    problem = jmmo.Problem.of_permutations(
        lambda order: (calls.append(tuple(order)), order[0] - order[3])[1], 4, traceable=False
    )
    result = toy.solve(problem, NSGA2(pop_size=8), 400)
    assert sorted(calls) == list(itertools.permutations(range(4)))
    assert (result.stopped, result.x.dtype.kind) == ("exhausted", "i")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Atlas", "NSGA-II", "MMOCL", "Piton"])
def test_a_set_across_the_bounds_of_an_angle_is_found_whole_and_is_one_mode(name):
    def fn(x):
        along = jnp.sin(jnp.radians(x[0]))
        return jnp.array([along, -along]) + (x[1] - 0.5) ** 2 + 9 * (abs(x[0] - 180) < 150)

    result = jmmo.minimize(jmmo.Problem(fn, [0, 0], [360, 1], periodic=[True, False]), name)
    angles = result.x[result.is_global, 0]
    assert ((angles >= 0) & (angles < 360)).all()
    assert min((angles > 330).mean(), (angles < 30).mean()) > 0.25
    assert len(set(result.modes[result.is_global])) == 1
    assert result.summary()["x1 min"][0] > result.summary()["x1 max"][0]


def test_igdx_goes_the_short_way_round():
    problem = toy.plain(upper=[360, 1], periodic=[True, False], pareto_set=[[1, 0]], n_obj=2)
    assert jmmo.indicators.score(problem, [[358, 4]], [[0, 0]], "igdx") == {"igdx": 5}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Atlas", "NSGA-II"])
def test_tours_beat_those_of_order_crossover_and_inversion(name):
    """pymoo's NSGA-II with those operators gets a hypervolume of 0.335."""
    places = np.random.RandomState(0).rand(2, 30, 2)
    cost = jnp.asarray(np.linalg.norm(places[:, :, None] - places[:, None], axis=-1))
    problem = jmmo.Problem.of_permutations(lambda o: cost[:, o, jnp.roll(o, 1)].sum(axis=1), 30)
    algorithm = jmmo.algorithms.get(name, pop_size=100)
    runs = jmmo.minimize(problem, algorithm, max_evals=20_000, runs=3)
    assert (np.sort(runs[0].x, axis=1) == np.arange(30)).all()
    assert np.mean([jmmo.indicators.hypervolume(r.f / 16, [1, 1]) for r in runs]) > 0.35


@pytest.mark.parametrize("name", jmmo.algorithms.names())
def test_an_algorithm_without_moves_for_orders_says_so(name):
    algorithm, problem = jmmo.algorithms.get(name, pop_size=60), made("order", True)
    two = jmmo.Problem.of_permutations(lambda o: jnp.stack([o[0], problem.fn(o)["f"]]), 6)
    genetic = {"NSGA-II", "NSGA-III", "HREA", "MMOGA", "CPDEA", "MMEA-WI", "MMOEA/DC", "Atlas"}
    genetic |= {"CoMMEA", "RVEA", "SMS-EMOA"}
    takes = name in genetic or name.startswith("MOEA/D")
    with contextlib.nullcontext() if takes else pytest.raises(ValueError, match="no moves for"):
        jmmo.engine.prepare.task(two, algorithm, 6000)


@pytest.mark.slow
def test_pymoos_orders_are_taken_over():
    from pymoo.problems.single.traveling_salesman import create_random_tsp_problem

    theirs = create_random_tsp_problem(8, 100, 100, seed=1)
    result = jmmo.minimize(jmmo.Problem.from_pymoo(theirs), max_evals=2000)
    tours = [(0, *rest) for rest in itertools.permutations(range(1, 8))]
    assert result.f.min() == pytest.approx(min(map(theirs.get_route_length, map(np.array, tours))))
    assert result.permutation


def test_pymoos_integers_that_look_like_an_order_get_a_warning():
    from pymoo.core.problem import Problem

    theirs = Problem(n_var=5, xl=0, xu=4, vtype=int)
    with pytest.warns(UserWarning, match="permutation=True"):
        assert not jmmo.Problem.from_pymoo(theirs).permutation
    assert jmmo.Problem.from_pymoo(theirs, permutation=True).permutation


def test_a_pytree_has_names_and_is_put_back_together():
    problem = made("tree", False)
    assert problem.var_names == ("head.n", "w[0,0]", "w[1,0]")
    assert (problem.integer.tolist(), problem.upper.tolist()) == ([True, False, False], [4, 1, 1])
    np.testing.assert_equal(problem.unravel([2, 0.5, 0]), {"head": {"n": 2}, "w": [[0.5], [0]]})
    assert problem.unravel(np.zeros((7, 3)))["w"].shape == (7, 2, 1)
    for each in (problem, made("tree", True)):
        np.testing.assert_array_equal(each.evaluate([3, 0.25, 1]), [0.25, 2.75])


def test_info_may_be_text_and_missing():
    def fn(x):
        note = {"file": f"{x[0]!r}.vtk"} if x[0] > 0.5 else {}
        return {"f": toy.objectives(x), "info": note | {"x1": None if x[0] > 0.5 else 1}}

    result = toy.solve(toy.plain(fn), max_evals=80)
    assert result.info["file"].tolist() == [f"{a!r}.vtk" * bool(a > 0.5) for a in result.x[:, 0]]
    assert result.to_dataframe()["x1_"].isna().tolist() == (result.x[:, 0] > 0.5).tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periodic": [True]}, "periodic must be True, False or 2"),
        ({"periodic": [0, 1]}, "periodic must be True, False or 2"),
        ({"periodic": True, "values": {0: [0, 1]}}, "periodic needs .* has a list"),
        ({"periodic": True, "choices": {0: ["a", "b"]}}, "periodic needs .* choices"),
        ({"values": [0, 1]}, "values must be a dict"),
        ({"values": {2: [0, 1]}}, "values has the key 2"),
        *[({"values": {0: v}}, r"values\[0\] must be") for v in ([], [1, 1], ["a"], [np.nan], 3)],
        ({"values": {0: [0, 0.5, 1]}, "integer": True}, "is an integer, but its values"),
        ({"values": {0: [0, 1]}, "choices": {0: ["a", "b"]}}, "both choices and values"),
        ({"repair": 3}, "repair must be"),
        ({"repair": lambda x: x[:1]}, r"repair must return shape \(2,\)"),
        ({"repair": lambda x: None}, "repair must return a design"),
        ({"repair": lambda x: x + 5}, "from repair is outside the bounds"),
        ({"repair": lambda x: x / 3, "integer": True}, "from repair has .* for the integer"),
        ({"constraints_first": True}, "constraints_first needs"),
        ({"fn": lambda x: {"f": x, "info": 3}}, '"info" must be a dict'),
        ({"fn": lambda x: {"f": x, "info": {"a": {"b": 1}}}}, "\"info\" must have .* for 'a'"),
    ],
)
@pytest.mark.parametrize("traceable", [False, True])
def test_nonsense_is_refused_by_name(options, message, traceable):
    arguments = {"fn": lambda x: x, "lower": toy.LOWER, "upper": toy.UPPER} | options
    with pytest.raises((TypeError, ValueError), match=message):
        toy.solve(jmmo.Problem(**arguments, traceable=traceable), max_evals=40)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jmmo.Problem.of_permutations(sum, 1), "n must be"),
        (lambda: jmmo.Problem.of_permutations(sum, 3, periodic=True), "takes no periodic"),
        (lambda: jmmo.Problem.from_pytree(sum, {"a": 0}, {"b": 1}), "one structure"),
        (lambda: jmmo.Problem.from_pytree(sum, [np.zeros(2)], [np.ones(3)]), "the shapes"),
        (lambda: jmmo.Problem.from_pytree(sum, {"a": 0}, {"a": 1}, integer=[True]), "integer must"),
        (lambda: toy.solve(made("order", True), initial=[0, 1, 2, 3, 4, 4]), "is no order"),
        (lambda: toy.solve(made("mixed", True), initial=[0, 0.5, 0]), "not one of its values"),
        (lambda: toy.solve(made("order", True), NSGA2(mutation_eta=5)), "mutation_eta has no"),
    ],
)
def test_so_is_a_wrong_order_or_pytree(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mixed", "order"])
def test_with_noise_too_in_the_accelerators_form(kind, monkeypatch):
    monkeypatch.setenv("JMMO_FORM", "accelerator")
    exact = made(kind, True)

    def fn(x, key):
        return exact.fn(x)["f"] + 0.01 * jax.random.normal(key)

    mixed = jmmo.Problem(fn, *BOUNDS, **MIXED, noisy=True)
    problem = mixed if kind == "mixed" else jmmo.Problem.of_permutations(fn, 6, noisy=True)
    for run in toy.solve(problem, jmmo.algorithms.Atlas(pop_size=24), 1500, runs=2):
        assert run.n_evals == 1500
        assert abs((run.f - exact.evaluate(run.x)) / run.f_error).max() < 5
        assert run.f.sum(axis=1).min() < (1.5 if kind == "mixed" else 0.1)
