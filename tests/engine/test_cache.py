"""The program cache, in memory and on disk."""

import gc
import os
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import pytest
from jax.tree_util import Partial

import jmmo
from jmmo import _jit, _originals
from jmmo.algorithms import NSGA2, Batch, recipe
from jmmo.engine import prepare
from jmmo.engine.run import scheduler
from jmmo.engine.xla import devices, disk_cache, program_cache
from jmmo.kernels import ordering
from jmmo.operators import variation
from jmmo.problems.benchmarks import formulas
from jmmo.problems.problem import spec_of
from jmmo.results import storage
from tests.engine import toy

X = np.float32([[0.25, 0.5], [1, 0]])


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("JMMO_CACHE", str(tmp_path / "programs"))
    program_cache.clear()
    return tmp_path / "programs"


@pytest.fixture
def compilations(monkeypatch):
    """The name of each step that is compiled."""
    names, usual = [], jax.stages.Traced.lower
    monkeypatch.setattr(jax.stages.Traced, "lower", lambda a: names.append(a.fun_name) or usual(a))
    return names


def through_the_cache(fn, *args):
    """As a new process would."""
    program_cache.clear()
    return program_cache.get(devices.Placement.here(), fn, *args)(*args)


def shifted(by):
    return jmmo.Problem(lambda x: toy.objectives(x, jnp) + by, toy.LOWER, toy.UPPER)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("problem", "expected"),
    [(lambda: jmmo.problems.get("ZDT1_D2"), set()), (toy.plain, set()), (toy.traced, {"evaluate"})],
)
def test_a_second_process_compiles_only_the_users_function(problem, expected, compilations):
    settings = dict(jax.config.values)
    first = toy.solve(problem(), max_evals=200)
    program_cache.clear()
    compilations.clear()
    toy.assert_same(toy.solve(problem(), max_evals=200), first)
    assert set(compilations) == expected
    assert settings.items() <= jax.config.values.items()


def test_an_edit_compiles_only_the_function_and_the_same_code_again_nothing(compilations):
    toy.solve(shifted(1.0), max_evals=80)
    compilations.clear()
    toy.solve(shifted(1.0), max_evals=80)
    assert compilations == []
    assert toy.solve(shifted(2.0), max_evals=80).f.min() >= 2
    assert set(compilations) == {"evaluate"}


@recipe
class Own(NSGA2):
    pass


@pytest.mark.slow
def test_nothing_of_a_users_is_stored(home):
    def solve_all(by):
        benchmark = jmmo.problems.get("ZDT1_D2")
        toy.solve(benchmark, recipe(type("Own", (NSGA2,), {}))(pop_size=40), max_evals=80)
        toy.solve(shifted(by), max_evals=80)
        toy.solve(shifted(by), max_evals=80, runs=16)
        benchmark.fn = Partial(lambda x: by * x)
        result = toy.solve(benchmark, max_evals=80)
        np.testing.assert_array_equal(result.f, by * result.x)
        return set(home.iterdir())

    assert solve_all(1.0) == solve_all(2.0)


@pytest.mark.quick
def test_all_of_jmmo_has_a_name_and_nothing_else_has():
    assert _originals.patches() == ()
    for name in jmmo.algorithms.names():
        assert _originals.name_of(jax.tree.structure(jmmo.algorithms.get(name)))
    for name in jmmo.problems.names():
        assert spec_of(jmmo.problems.get(name)).jax_functions().traces == [], name
    for foreign in (
        Own,
        shifted,
        lambda: 0,
        jax.tree.structure(spec_of(shifted(1.0)).jax_functions()),
    ):
        assert _originals.name_of(foreign) is None


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (NSGA2, "tell", lambda self, key, state, *_: state),
        (NSGA2, "sample", lambda self, key, context: jnp.full((40, 2), 0.5)),  # an inherited one
        (formulas, "root", None),
        (variation, "_SPARSE_FROM", 1),
    ],
)
def test_a_patch_is_seen_and_its_end_too(owner, name, value):
    with mock.patch.object(owner, name, value):
        assert [patch[:2] for patch in _originals.patches()] == [(owner, name)]
        assert _originals.name_of(NSGA2) is None
    assert _originals.patches() == ()


@pytest.mark.slow
@pytest.mark.parametrize("problem", [lambda: jmmo.problems.get("ZDT1_D2"), toy.traced, toy.plain])
def test_a_patched_method_runs_only_while_it_is_patched(problem, home):
    usual, start = toy.solve(problem(), max_evals=400), toy.solve(problem(), max_evals=40)
    stored = set(home.iterdir())
    with mock.patch.object(NSGA2, "tell", lambda self, key, state, *_: state):
        np.testing.assert_array_equal(toy.solve(problem(), max_evals=400).x, start.x)
    assert set(home.iterdir()) == stored
    toy.assert_same(toy.solve(problem(), max_evals=400), usual)


AIM, AIMS = 0.25, np.array([0.0, 0.0])


def aimed(x):
    return jnp.full_like(x, AIM) + AIMS


@recipe
class Aiming(jmmo.algorithms.Algorithm):
    def ask(self, key, state, context):
        return Batch.of(aimed(state.x)), state

    def tell(self, key, state, children, context):
        return children


def by_evolve(problem, algorithm, max_evals):
    return jmmo.evolve(jax.random.key(0), problem, algorithm, max_evals=max_evals)


@pytest.mark.slow
@pytest.mark.parametrize("solve", [toy.solve, by_evolve])
def test_a_users_algorithm_follows_its_helpers_and_constants(solve, monkeypatch):
    def found():
        return float(solve(toy.traced(), Aiming(pop_size=4), 8).x[0, 0])

    monkeypatch.setitem(globals(), "AIMS", np.zeros(2))
    assert found() == 0.25
    monkeypatch.setitem(globals(), "AIM", 0.5)
    assert found() == 0.5
    AIMS[0] = 0.25
    assert found() == 0.75
    monkeypatch.setitem(globals(), "aimed", jnp.ones_like)
    assert found() == 1


@pytest.mark.slow
@pytest.mark.parametrize("runs", [1, 16])
def test_old_functions_are_let_go(runs, monkeypatch):
    monkeypatch.setattr(program_cache, "_MOST_PROGRAMS", 8)
    algorithm, traces = Aiming(pop_size=4) if runs > 1 else toy.ALGORITHM, []
    for by in range(_jit._MOST_SHARED + 2):
        toy.solve(problem := shifted(float(by)), algorithm, max_evals=80, runs=runs)
        traces.append(weakref.ref(*spec_of(problem).jax_functions().traces))
    gc.collect()
    assert traces[0]() is None
    assert len(program_cache._programs) == 8


def test_large_programs_are_let_go_sooner(monkeypatch):
    monkeypatch.setattr(program_cache, "_MOST_BYTES", 1e6)
    for n in range(9):
        table = np.full(10**5, n, np.float32)
        program_cache.call(
            devices.Placement.here(), lambda x, table=table: x + table, np.float32(0)
        )
    assert len(program_cache._programs) == 4


def test_the_users_own_compilations_stay(caplog):
    theirs, data = jax.jit(lambda x: x + 1), np.zeros(300)
    theirs(0)
    problem = jmmo.Problem(lambda x: x + (x[0] * data).sum(), toy.LOWER, toy.UPPER)
    for value in range(2):
        data[:] = value
        toy.solve(problem, max_evals=40)
    with jax.log_compiles():
        theirs(0)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(
    ("algorithm", "n_var", "max_evals", "runs", "fused"),
    [
        (None, 2, 10_000, 1, False),
        (None, 100, 50_000, 1, False),
        (None, 2, 10_000, 31, True),
        ("NSGA-II", 2, 10**7, 1, True),
        ("MOEA/D", 2, 20_000, 1, True),
    ],
)
def test_long_jobs_and_batches_are_fused(algorithm, n_var, max_evals, runs, fused):
    job = prepare.job(jmmo.Problem(lambda x: x[:2], [0] * n_var, 1), algorithm, max_evals)
    assert scheduler.fuses(job, runs) == fused


@pytest.mark.slow
def test_a_run_is_the_same_fused_and_apart():
    problem = toy.traced(equalities=lambda x: x[1] - 0.25 * x[0])
    options = {"max_evals": 400, "keep_evaluations": True, "history": 2}
    fused, apart = toy.solve(problem, runs=16, **options)[0], toy.solve(problem, **options)
    toy.assert_same(fused, apart)
    np.testing.assert_array_equal(fused.evaluations.x, apart.evaluations.x)


@pytest.mark.quick
def test_a_program_that_factorises_a_matrix_runs_in_a_second_process():
    code = """
import jmmo
problem = jmmo.Problem(lambda x: x[:2] ** 2, [0] * 3, [1] * 3, equalities=lambda x: x.sum() - 1)
print(jmmo.minimize(problem, "NSGA-II", max_evals=2000).f.tolist())
"""
    assert toy.python(code) == toy.python(code)


@pytest.mark.quick
@pytest.mark.filterwarnings("error")
def test_xla_has_every_option_and_pass_that_we_name(monkeypatch):
    devices._unknown_options.__wrapped__()  # which warns otherwise
    libraries = Path(jaxlib.__file__).parent.glob("*jax*.*")
    code = max(filter(Path.is_file, libraries), key=lambda file: file.stat().st_size).read_bytes()
    assert [name for name in devices._UNWANTED_PASSES if name.encode() not in code] == []

    monkeypatch.setitem(devices.OPTIONS, "quick", {"xla_cpu_withdrawn": True})
    with pytest.warns(UserWarning, match="no longer has the XLA options xla_cpu_withdrawn"):
        assert "xla_cpu_withdrawn" in devices._unknown_options.__wrapped__()


def test_other_settings_versions_or_sources_get_another_entry(home, monkeypatch):
    through_the_cache(ordering.count, X > 0)
    with jax.default_matmul_precision("bfloat16"):
        through_the_cache(ordering.count, X > 0)
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_ftz=false")
    through_the_cache(ordering.count, X > 0)
    monkeypatch.setattr(disk_cache, "_installation", disk_cache._installation.__wrapped__)
    monkeypatch.setattr(jax, "__version__", "99")
    through_the_cache(ordering.count, X > 0)
    monkeypatch.setattr(_originals, "SOURCE_HASH", "older")
    through_the_cache(ordering.count, X > 0)
    assert len(list(home.iterdir())) == 4  # as the files are no longer those that were imported
    monkeypatch.setattr(_originals, "source_hash", lambda: "older")
    through_the_cache(ordering.count, X > 0)
    assert len(list(home.iterdir())) == 5


@pytest.mark.parametrize("damage", [lambda b: b[:500], lambda b: b[:900] + b"\xff" * 9 + b[909:]])
def test_a_damaged_entry_is_written_anew(home, compilations, damage):
    through_the_cache(ordering.count, X > 0)
    (file,) = home.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    for _ in range(2):
        assert through_the_cache(ordering.count, X > 0).tolist() == [2, 1]
    assert len(compilations) == 2


def test_another_users_entry_is_not_loaded(compilations, monkeypatch):
    through_the_cache(ordering.count, X > 0)
    monkeypatch.setattr(os, "getuid", lambda: -1, raising=False)
    through_the_cache(ordering.count, X > 0)
    assert len(compilations) == 2


@pytest.mark.filterwarnings("error")
def test_a_folder_that_takes_nothing_costs_only_the_compilation(home, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert through_the_cache(ordering.count, X > 0).tolist() == [2, 1]
    home.rmdir()  # no part was left
    home.write_text("not a folder")
    assert through_the_cache(ordering.count, X > 0).tolist() == [2, 1]


def test_writers_at_the_same_time_leave_one_whole_entry(home, compilations):
    through_the_cache(ordering.count, X > 0)
    (file,) = home.iterdir()
    stored = jax.jit(ordering.count).lower(X > 0).compile(), 0
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: disk_cache.store(file, *stored), range(4)))
    assert through_the_cache(ordering.count, X > 0).tolist() == [2, 1]
    assert (len(compilations), list(home.iterdir())) == (2, [file])


def test_pruning_takes_the_oldest_entry_and_no_other_file(home, monkeypatch):
    through_the_cache(ordering.count, X > 0)
    (old,) = home.iterdir()
    theirs = [home / "copy.program", home / f"{'0' * 64}.program", home / f"{'1' * 64}.program"]
    theirs[0].write_bytes(old.read_bytes())
    theirs[1].write_text("notes")
    storage.write(theirs[2], "result", {}, {})
    for file in (old, *theirs):
        os.utime(file, (0, 0 if file in theirs else 1))
    monkeypatch.setattr(disk_cache, "_MOST_BYTES", 1.5 * old.stat().st_size)
    through_the_cache(ordering.count, X[:1] > 0)
    assert not old.exists()
    assert len(set(home.iterdir()) - {*theirs}) == 1
    assert all(file.exists() for file in theirs)


def test_it_is_on_by_default_and_can_be_turned_off(monkeypatch):
    monkeypatch.delenv("JMMO_CACHE")
    assert disk_cache.folder().parts[-1] == "programs"
    monkeypatch.setenv("JMMO_CACHE", "off")
    assert disk_cache.folder() is None
