import os
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.algorithms import NSGA2, recipe
from jmmo.engine import cache, devices, entry, layouts, steps, storage
from jmmo.engine.fingerprint import fingerprint
from jmmo.engine.workshop import Workshop
from jmmo.kernels import dominance, ordering
from jmmo.operators import variation
from tests.engine import toy

X = np.float32([[0.25, 0.5], [1, 0]])
OFFSET, TABLE = 1.0, np.zeros(5000, np.float32)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("JMMO_CACHE", str(tmp_path / "programs"))
    return tmp_path / "programs"


@pytest.fixture
def compilations(monkeypatch):
    calls, usual = [], jax.stages.Lowered.compile
    devices.compiled(abs), devices._cpu_options("hot")  # which probe the compiler once
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda self: calls.append(1) or usual(self))
    return calls


def through_the_cache(fn, *args):
    return cache.draft(fn, *args).compile()(*args)


def values(fn, **options):
    task = entry.prepare(jmmo.Problem(fn, [0, 0], [1, 1], **options), toy.ALGORITHM, 100)
    return np.asarray(through_the_cache(steps.evaluate, task, X)[0])


@pytest.mark.parametrize("problem", [toy.traced, toy.plain])
def test_a_second_process_neither_traces_nor_compiles_the_steps(problem, monkeypatch):
    settings = dict(jax.config.values)
    Workshop.common.cache_clear()
    first = toy.solve(problem(), max_evals=200)
    Workshop.common.cache_clear()
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *_: pytest.fail("compiled"))
    lower = jax.stages.Traced.lower

    def only_the_problem(traced, **options):
        assert traced.fun_name == "parts"
        return lower(traced, **options)

    monkeypatch.setattr(jax.stages.Traced, "lower", only_the_problem)
    toy.assert_same(toy.solve(problem(), max_evals=200), first)
    assert settings.items() <= jax.config.values.items()


@pytest.mark.parametrize("batched", [False, True])
def test_a_change_in_what_a_function_reads_is_never_served_the_old_program(
    batched, monkeypatch, compilations
):
    def making(factor):
        return lambda x: factor * x + OFFSET + jnp.asarray(TABLE)[2500]

    np.testing.assert_array_equal(values(making(2), batched=batched), 2 * X + 1)
    np.testing.assert_array_equal(values(making(2), batched=batched), 2 * X + 1)
    assert len(compilations) == 1
    np.testing.assert_array_equal(values(making(3), batched=batched), 3 * X + 1)
    monkeypatch.setitem(globals(), "OFFSET", 2.0)
    np.testing.assert_array_equal(values(making(3), batched=batched), 3 * X + 2)
    monkeypatch.setitem(globals(), "TABLE", np.float32(np.arange(5000) == 2500))
    np.testing.assert_array_equal(values(making(3), batched=batched), 3 * X + 3)


def test_a_program_that_factorises_a_matrix_runs_in_a_second_process():
    code = """
import jmmo
problem = jmmo.Problem(lambda x: x[:2] ** 2, [0] * 3, [1] * 3, equalities=lambda x: x.sum() - 1)
print(jmmo.minimize(problem, "NSGA-II", max_evals=2000).f.tolist())
"""
    assert toy.python(code) == toy.python(code)


def test_a_function_with_a_callback_is_not_stored(home):
    def doubled(x):
        return jax.pure_callback(lambda a: 2 * np.asarray(a), x, x, vmap_method="sequential")

    np.testing.assert_array_equal(values(doubled), 2 * X)
    assert not home.exists()


def test_other_settings_versions_or_sources_get_another_entry(home, monkeypatch):
    through_the_cache(ordering.count, X > 0)
    with jax.default_matmul_precision("bfloat16"):
        through_the_cache(ordering.count, X > 0)
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_ftz=false")
    through_the_cache(ordering.count, X > 0)
    monkeypatch.setattr(cache, "_installation", cache._installation.__wrapped__)
    monkeypatch.setattr(jax, "__version__", "99")
    through_the_cache(ordering.count, X > 0)
    monkeypatch.setattr(cache, "__file__", toy.__file__)
    through_the_cache(ordering.count, X > 0)
    assert len(list(home.iterdir())) == 5


def test_the_fingerprint_covers_all_of_jmmo_and_sees_what_was_replaced(monkeypatch):
    algorithms = [jmmo.algorithms.get(name) for name in jmmo.algorithms.names()]
    models = [jmmo.problems.get(name)._model() for name in ("MMF1", "ZDT1", "LSMOP1", "RE21")]
    assert fingerprint(layouts.Queued().lift(layouts.advance), steps.start, algorithms, models)
    seen = [fingerprint(NSGA2()), fingerprint(NSGA2(pop_size=4))]
    monkeypatch.setattr(variation, "_SPARSE_FROM", 3)
    seen.append(fingerprint(NSGA2()))
    monkeypatch.setattr(dominance.bitsets, "meets", dominance.bitsets.overlaps)
    seen.append(fingerprint(NSGA2()))
    assert len(set(seen) - {None}) == 4

    @recipe
    class Own(NSGA2):
        pass

    assert fingerprint(Own()) is None
    monkeypatch.setattr(NSGA2, "tell", lambda self, key, state, *_: state)
    assert fingerprint(NSGA2()) is None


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
    drafts = [cache.draft(ordering.count, X > 0) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda draft: draft.compile(), drafts))
    assert through_the_cache(ordering.count, X > 0).tolist() == [2, 1]
    assert (len(compilations), len(list(home.iterdir()))) == (4, 1)


def test_pruning_takes_the_oldest_entry_and_no_other_file(home, monkeypatch):
    through_the_cache(ordering.count, X > 0)
    (old,) = home.iterdir()
    theirs = [home / "copy.program", home / f"{'0' * 64}.program", home / f"{'1' * 64}.program"]
    theirs[0].write_bytes(old.read_bytes())
    theirs[1].write_text("notes")
    storage.write(theirs[2], "result", {}, {})
    for file in (old, *theirs):
        os.utime(file, (0, 0 if file in theirs else 1))
    monkeypatch.setattr(cache, "_MOST_BYTES", 1.5 * old.stat().st_size)
    through_the_cache(ordering.count, X[:1] > 0)
    assert not old.exists()
    assert len(set(home.iterdir()) - {*theirs}) == 1
    assert all(file.exists() for file in theirs)


def test_it_is_on_by_default_and_can_be_turned_off(monkeypatch):
    monkeypatch.delenv("JMMO_CACHE")
    assert cache.folder().parts[-1] == "programs"
    monkeypatch.setenv("JMMO_CACHE", "off")
    assert cache.folder() is None
