"""What a GPU or TPU gets, run on the CPU: one `vmap` over runs, its memory, and several devices."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jmmo
from jmmo.engine import prepare
from jmmo.engine.run import driver, memory, scheduler
from jmmo.engine.run.compiled import TracedGroup
from jmmo.engine.run.records import RunRecord
from jmmo.engine.xla import devices, machine, program_cache
from jmmo.engine.xla.batching import Stacked
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("accelerator")


@pytest.fixture(autouse=True)
def accelerator(monkeypatch):
    monkeypatch.setenv("JMMO_FORM", "accelerator")


def sizes(runs, room, n_devices=1, form="accelerator"):
    job = prepare.job(toy.traced(), toy.ALGORITHM, 400)
    place = job.placement._replace(devices=job.placement.devices * n_devices, form=form)
    job = type(job)(job.task, 0, place, job.labels, job.definition, None)
    runner = scheduler.Scheduler.of(job, runs, room)
    groups = runner.groups([RunRecord(job, i) for i in range(runs)])
    assert [track.index for _, group in groups for track in group] == [*range(runs)]
    return [layout.width if isinstance(layout, Stacked) else len(g) for layout, g in groups]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("runs", "room", "n_devices", "widths"),
    [
        (31, 100, 1, [31]),
        (31, 30, 1, [16, 16]),
        (31, 4, 1, [4] * 8),
        (31, 100, 8, [32]),
        (3, 2, 1, [2, 1]),
        (5, 100, 4, [4, 1]),
        (3, 100, 8, [3]),
    ],
)
def test_all_runs_go_in_one_vmap_if_they_fit_with_little_padding(runs, room, n_devices, widths):
    assert sizes(runs, room, n_devices) == widths


@pytest.mark.parametrize(("runs", "cores"), [(17, 1), (6, 4), (31, 2), (100, 3)])
def test_on_a_cpu_every_thread_gets_as_many_runs(runs, cores, monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: cores)
    monkeypatch.setattr(scheduler, "fuses", lambda *_: True)
    groups = sizes(runs, 100, form="cpu")
    assert (sum(groups), len(groups) % cores) == (runs, 0)
    assert max(groups) - min(groups) <= 1


@pytest.mark.quick
def test_stacked_runs_resume_and_draw_the_numbers_of_the_cpu(monkeypatch, tmp_path):
    options = {"runs": 4, "history": 3, "max_evals": 240}
    whole, saving = toy.solve(toy.traced(), **options), {"checkpoint": tmp_path / "c.npz"}
    cut = toy.solve(toy.traced(), callback=lambda r: r.n_evals > 60 * r.run, **options | saving)
    assert [run.n_evals for run in cut] == [40, 80, 160, 200]
    for a, b in zip(whole, toy.solve(toy.traced(), **options | saving), strict=True):
        toy.assert_same(a, b)
    monkeypatch.setenv("JMMO_FORM", "cpu")
    for a, b in zip(whole, toy.solve(toy.traced(), **options), strict=True):
        np.testing.assert_allclose(a.x, b.x, atol=1e-5)


@pytest.mark.slow
def test_no_more_than_the_budget_is_computed_however_the_run_is_watched(tmp_path):
    rows = []

    def fn(x):
        jax.debug.callback(lambda x: rows.append(len(x)), x)
        return toy.objectives(x.T, jnp).T

    problem = jmmo.Problem(fn, toy.LOWER, toy.UPPER, batched=True)
    for options in ({}, {"history": 20}, {"checkpoint": tmp_path / "c.npz", "progress": max}):
        rows.clear()
        runs = toy.solve(problem, runs=3, **options)
        jax.effects_barrier()
        assert sum(run.n_evals for run in runs) == 6000 <= sum(rows) <= 6000 * 1.01


def test_bound_data_is_held_once_and_products_ask_for_full_precision():
    table = np.ones((1237, 2), np.float32)
    problem = jmmo.Problem(Partial(lambda a, x: (a @ x)[:2], table), toy.LOWER, toy.UPPER)
    job = prepare.job(problem, toy.ALGORITHM, 400)
    text = scheduler.lowered(job, 31, job.placement.devices[0]).as_text()
    assert "<1237x2xf32>" in text
    assert "31x1237x2x" not in text
    products = [line for line in text.splitlines() if "dot_general" in line and "1237" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


def hungry(x):
    grid = jnp.sort(jnp.outer(jnp.arange(20_000.0), x), axis=0)
    return toy.objectives(x, jnp) + 0 * grid[-1]


@pytest.mark.slow
def test_batches_follow_the_compiled_figure_with_the_function_in_it(monkeypatch):
    job = prepare.job(jmmo.Problem(hungry, toy.LOWER, toy.UPPER), toy.ALGORITHM, 80)
    monkeypatch.setattr(machine, "memory", lambda: 25e6)
    assert memory.runs_that_fit(job, 8) > 8
    runner = driver.Driver([RunRecord(job, i) for i in range(8)], print).compile()
    assert runner.most <= 3  # the function takes 6.4 MB for each run
    monkeypatch.setattr(machine, "memory", lambda: 5e6)
    with pytest.raises(MemoryError, match="its function included, needs about"):
        driver.Driver([RunRecord(job, 0)], print).compile()


def run_out():
    raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")


@pytest.mark.slow
def test_a_device_that_runs_out_goes_on_with_half_the_batch(monkeypatch):
    options = {"runs": 4, "history": 3, "max_evals": 240}
    whole, advance, legs = toy.solve(toy.traced(), **options), TracedGroup.advance, []

    def cramped(group, *args, most=2):
        legs.append((len(group.members), int(group.spent().min())))
        if len(legs) > 1 and len(group.members) > most:
            group._call(run_out)
        advance(group, *args)

    monkeypatch.setattr(TracedGroup, "advance", cramped)
    for a, b in zip(whole, toy.solve(toy.traced(), **options), strict=True):
        np.testing.assert_allclose(a.x, b.x, atol=1e-5)
        assert [s.n_evals for s in b.history] == [80, 160, 240]
    assert legs == [(4, 40), (4, 80), (2, 80), (2, 160), (2, 80), (2, 160)]
    monkeypatch.setattr(TracedGroup, "advance", lambda *args: cramped(*args, most=0))
    with pytest.raises(MemoryError, match=r"one run of NSGA-II.*ran out"):
        toy.solve(toy.traced(), **options)


@pytest.mark.slow
def test_refine_splits_its_runs_to_fit(monkeypatch):
    runs, widths = toy.solve(toy.traced(), runs=4, max_evals=80), []
    footprint = memory.footprint
    program_cache.clear()

    def inflated(program):
        assert footprint(program) > 0
        widths.append(program.out_info[0].shape[0])
        return widths[-1] * 0.3 * machine.memory()

    monkeypatch.setattr(memory, "footprint", inflated)
    refined = jmmo.refine(toy.traced(), runs, steps=60)
    assert widths == [4, 2]
    for old, new in zip(runs, refined, strict=True):
        assert new.f.sum() < old.f.sum()
        np.testing.assert_allclose(new.f, toy.objectives(new.x.T).T, atol=1e-6)
    program_cache.clear()  # with their false footprints


def test_an_algorithm_of_one_design_a_step_goes_to_the_cpu():
    with pytest.warns(UserWarning, match="MOEA/D evaluates one design a step.*runs on the CPU"):
        job = prepare.job(toy.traced(), jmmo.algorithms.get("MOEA/D", pop_size=40), 400)
    assert not job.placement.accelerated
    assert prepare.job(toy.traced(), toy.ALGORITHM, 400).placement.accelerated


@pytest.mark.slow
@pytest.mark.parametrize(("form", "count"), [("accelerator", 2), ("cpu", 4)])
def test_runs_are_sharded_over_devices(form, count, tmp_path, monkeypatch):
    code = f"""
from jmmo.engine.run.compiled import TracedGroup
from tests.engine import toy
hold = TracedGroup._hold
def spy(group, runs):
    print(len(runs.key.sharding.device_set), len(runs.key))
    hold(group, runs)
TracedGroup._hold = spy
options = dict(max_evals=200, runs=31, keep_evaluations=True)
saving = dict(checkpoint={str(tmp_path / "c.npz")!r})
toy.solve(toy.traced(), callback=lambda r: r.n_evals > 40, **options, **saving)
resumed = toy.solve(toy.traced(), **options, **saving)
for a, b in zip(resumed, toy.solve(toy.traced(), **options), strict=True):
    toy.assert_same(a, b)
resumed.save({str(tmp_path / "runs.npz")!r})
"""
    shown = toy.python(code, JAX_NUM_CPU_DEVICES=str(count), JMMO_FORM=form)
    assert set(shown.splitlines()) == {"2 32" if form == "accelerator" else "4 4"}
    monkeypatch.setenv("JMMO_FORM", "cpu")
    here = toy.solve(toy.traced(), max_evals=200, runs=31, keep_evaluations=True)
    for a, b in zip(here, jmmo.load(tmp_path / "runs.npz"), strict=True):
        # Another program rounds otherwise, which may send a run elsewhere after a generation.
        np.testing.assert_allclose(a.evaluations.x[:80], b.evaluations.x[:80], atol=1e-5)


def test_a_card_that_jax_cannot_see_gets_one_line(monkeypatch, tmp_path):
    (tmp_path / "dev").mkdir()
    (tmp_path / "dev/nvidia0").touch()
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    devices._mention_unseen_card.cache_clear()
    with pytest.warns(UserWarning, match=re.escape('pip install "jax[cuda13]==')) as caught:
        [devices._mention_unseen_card() for _ in range(2)]
    assert len(caught) == 1


@pytest.mark.quick
@pytest.mark.parametrize(
    ("listing", "files"),
    [
        ("0::/job/step", {"job/memory.max": "1000000", "job/step/cpu.max": "100000 100000"}),
        (
            "4:memory:/slurm/job_1/step_0\n3:cpu,cpuacct:/slurm/job_1",
            {
                "memory/slurm/job_1/memory.limit_in_bytes": "1000000",
                "memory/slurm/job_1/step_0/memory.limit_in_bytes": "9223372036854771712",
                "cpu,cpuacct/slurm/job_1/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/slurm/job_1/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_the_limits_of_control_groups_of_both_versions(listing, files, monkeypatch, tmp_path):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": listing}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    assert (machine.cores(), machine.memory()) == (1, 1_000_000)


def test_the_limits_that_slurm_states(monkeypatch):
    for name, value in {"CPUS_PER_TASK": 1, "CPUS_ON_NODE": 2, "MEM_PER_CPU": 50}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert (machine.cores(), machine.memory()) == (1, 100 * 2**20)
