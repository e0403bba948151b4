import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.algorithms import MMOCL, NSGA2
from jmmo.engine import prepare
from jmmo.engine.core import loop, steps
from jmmo.engine.run import driver, scheduler
from jmmo.engine.xla import machine, program_cache
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("engine")


def test_a_run_does_not_depend_on_how_many_there_are():
    five, three = (toy.solve(toy.traced(), seed=7, runs=n) for n in (5, 3))
    for a, b in zip([*three, toy.solve(toy.traced(), seed=7)], [*five[:3], five[0]], strict=True):
        toy.assert_same(a, b)
    assert len({run.x.tobytes() for run in [*five, toy.solve(toy.traced(), seed=8)]}) == 6
    assert [run.run for run in five] == [0, 1, 2, 3, 4]
    assert five[0].x.dtype == five[0].f.dtype == np.float32


@pytest.mark.parametrize(("budget", "spent"), [(40, 40), (79, 40), (80, 80), (1e3, 1000)])
def test_the_budget_is_never_exceeded(budget, spent):
    assert toy.solve(toy.traced(), max_evals=budget).n_evals == spent


def test_new_seeds_rates_budgets_bounds_and_bound_arguments_compile_nothing(caplog):
    toy.solve(toy.traced())
    with jax.log_compiles():
        algorithm = NSGA2(pop_size=40, crossover_eta=5, crossover_rate=0.9)
        toy.solve(toy.traced(2.0, upper=[3, 3]), algorithm, max_evals=900, seed=2**40, runs=7)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(0)
        assert "Compiling" in caplog.text


def test_progress_and_history_change_no_number(capsys):
    calls, quiet = [], toy.solve(toy.traced(), runs=3)
    loud = toy.solve(toy.traced(), runs=3, history=4, progress=lambda *a: calls.append(a))
    np.testing.assert_array_equal(loud[2].x, quiet[2].x)
    assert calls == sorted(set(calls))
    assert calls[-1] == (6000, 6000)
    assert [s.n_evals for s in loud[0].history] == [520, 1000, 1520, 2000]
    halfway = toy.solve(toy.traced(), max_evals=1000)
    assert sorted(loud[0].history[1].x.tolist()) == sorted(halfway.x.tolist())

    assert capsys.readouterr().err == ""
    toy.assert_same(toy.solve(toy.traced(), progress=True), quiet[0])
    shown = capsys.readouterr().err
    assert "compiling" in shown
    assert "100%" in shown


@pytest.mark.slow
def test_evolve_is_pure_under_jit_and_vmap_over_a_rate():
    def final(eta, problem):
        algorithm = NSGA2(pop_size=40, crossover_eta=eta)
        return jmmo.evolve(jax.random.key(0), problem, algorithm, max_evals=400)

    batch = jax.jit(jax.vmap(final, (0, None)))(jnp.array([2.0, 20.0, 2.0]), toy.traced())
    assert batch.x.shape == (3, 40, 2)
    assert batch.n_evals.tolist() == [400] * 3
    np.testing.assert_array_equal(batch.x[0], batch.x[2])
    assert not np.array_equal(batch.x[0], batch.x[1])


@pytest.mark.parametrize(
    ("problem", "algorithm", "expected"),
    [
        (jmmo.problems.get("MMF13"), None, ("Atlas", 300, 15_000)),
        (jmmo.problems.get("LSMOP1_M3_D100"), None, ("Piton", 496, 1_500_000)),
        (toy.plain(lower=[0] * 60, upper=1, integer=True), None, ("Atlas", 300, 300_000)),
        (toy.traced(), "nsga2", ("NSGA-II", 200, 10_000)),
    ],
)
def test_what_is_left_out_follows_the_protocol(problem, algorithm, expected):
    algorithm, budget = prepare.resolve(problem, algorithm, None)
    assert (algorithm.name, algorithm.pop_size, budget) == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jmmo.algorithms.get("MMOLC"), "did you mean MMOCL"),
        (lambda: jmmo.algorithms.get("MMOCL", alpah=1), "did you mean alpha"),
        (lambda: toy.solve(toy.traced(), max_evals=39), "below one population of 40"),
        (lambda: toy.solve(toy.traced(), max_evals=100.5), "max_evals must be a whole number"),
        (lambda: toy.solve(toy.traced(), MMOCL(pop_size=20)), "at least 21"),
        (lambda: toy.solve(toy.traced(), MMOCL(pop_size=50.0)), "pop_size must be a whole"),
        (lambda: toy.solve(toy.traced(), MMOCL(crossover_rate=2)), "from 0 to 1, got 2"),
        (lambda: toy.solve(toy.traced(), MMOCL(scale=np.nan)), "scale must be a number"),
        (lambda: toy.solve(toy.traced(), MMOCL(grouping="clusters")), "did you mean cluster"),
        (lambda: toy.solve(toy.traced(), MMOCL), "an instance"),
        (lambda: toy.solve(toy.objectives), "jmmo.Problem"),
        (lambda: toy.solve(toy.traced(), verify="no"), "verify must be"),
        (lambda: toy.solve(toy.traced(), runs=0), "runs must be"),
        (lambda: toy.solve(toy.traced(), seed=-1), "seed must be"),
        (lambda: toy.solve(toy.traced(), progress="yes"), "progress must be"),
        (lambda: toy.solve(toy.traced(), initial=[[0, 0], [0, 2]]), "design 1 .* variable 1"),
        (lambda: toy.solve(toy.traced(), initial=[[0, 0, 0]]), r"\(n, 2\), got shape \(1, 3\)"),
        (lambda: toy.solve(toy.traced(integer=True), initial=[0.5, 0]), "integer variable 0"),
        (lambda: toy.solve(toy.traced(maximize=[True] * 3)), "2 such flags"),
        (lambda: toy.solve(toy.traced(lower=[1e9, 0], upper=[1e9 + 1, 1])), "index 0.*x64"),
        (lambda: toy.traced(lower=[0, 2]), r"lower\[1\] = 2 is above upper\[1\] = 1"),
        (lambda: toy.traced(upper=[1, np.inf]), "index 1"),
        (lambda: toy.traced(lower=[np.nan, 0]), "index 0"),
        (lambda: toy.traced(lower=[0, 0, 0]), r"\(3,\) and \(2,\)"),
        (lambda: toy.traced(integer=[0, 1]), "one per variable"),
        (lambda: toy.traced(var_names=["a", "a"]), "2 different names"),
        (lambda: toy.traced(executor=object()), "traceable=False"),
        (lambda: toy.solve(jmmo.Problem(lambda x: x[None], [0, 0], 1)), r"got shape \(1, 2\)"),
        (lambda: toy.solve(jmmo.Problem(lambda x: x.T, [0, 0], 1, batched=True)), "must return"),
        (lambda: toy.solve(jmmo.Problem(toy.objectives, [0, 0], 1)), "traceable=False"),
        (lambda: toy.solve(jmmo.Problem(lambda x: x if x[0] else -x, 0, 1)), "traceable=False"),
        (lambda: jmmo.evolve(None, toy.plain()), "traceable problem"),
        (lambda: toy.solve(toy.traced(), MMOCL(pop_size=10**6), 10**7), "GB.*lower pop_size"),
        (lambda: toy.solve(toy.traced(), runs=10**9), "GB.*lower runs"),
    ],
)
def test_mistakes_are_named_before_anything_compiles(call, message, monkeypatch):
    monkeypatch.setattr(program_cache, "get", lambda *_, **__: pytest.fail("compiled"))
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        call()


def test_a_call_within_a_call_finds_threads_of_its_own(monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 2)
    inner = []
    outer = toy.solve(
        toy.traced(), runs=2, progress=lambda *_: inner.append(toy.solve(toy.traced(), runs=2))
    )
    toy.assert_same(inner[-1][1], outer[1])


@pytest.mark.slow
def test_queued_runs_agree_with_single_ones_and_resume(monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "cores", lambda: 1)  # so that saved and new runs share a queue
    monkeypatch.setattr(scheduler, "fuses", lambda *_: True)
    options = {"max_evals": 200, "history": 2}
    toy.solve(toy.traced(), runs=2, checkpoint=tmp_path / "c.npz", **options)
    queued = toy.solve(toy.traced(), runs=9, checkpoint=tmp_path / "c.npz", **options)
    monkeypatch.setattr(scheduler, "_SMALL", 0)
    for a, b in zip(toy.solve(toy.traced(), runs=9, **options), queued, strict=True):
        np.testing.assert_allclose(a.x, b.x, atol=1e-5)
        np.testing.assert_allclose(a.history[0].x, b.history[0].x, atol=1e-5)


@pytest.mark.slow
def test_each_form_of_the_loop_stops_at_the_pause_and_at_the_budget(form):
    def spent(prepared, until):
        run = loop.advance(prepared, steps.start(prepared, np.uint32([1, 2])), until)
        return run.generation, run.n_evals

    prepared = prepare.task(toy.traced(), toy.ALGORITHM, 830)
    found = [tuple(form(spent, prepared, until)) for until in (0, 41, 400, 10**6)]
    assert found == [(0, 40), (1, 80), (9, 400), (19, 800)]


def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import sys, jmmo.cli
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
from jmmo import algorithms, problems, minimize, evolve, Optimizer, indicators, plot
assert not {"matplotlib", "pandas", "optax"} & set(sys.modules)
from jmmo import *
print(all(jax.config.values[name] == value for name, value in before.items()))
jax.config.update("jax_num_cpu_devices", 2)  # refused once a backend runs
"""
    assert toy.python(code).split() == ["True"]


def test_where_a_run_pauses_changes_no_number(monkeypatch):
    results, pauses = [], []
    for seconds in (1e-9, 1e6):
        monkeypatch.setattr(driver, "_CHUNK_SECONDS", seconds)
        monkeypatch.setattr(driver, "_chunks", {})  # or it starts with what suited an earlier call
        pauses.append([])
        results.append(toy.solve(toy.traced(), progress=lambda done, _: pauses[-1].append(done)))
    assert len(pauses[0]) > 5 * len(pauses[1])
    toy.assert_same(*results)
