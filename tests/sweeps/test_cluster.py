import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import jax
import pytest
from pandas.testing import assert_frame_equal

import jmmo
from jmmo.sweeps import cells, definition, sweep

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")

MODEL = """
import jmmo
from shipped_part import NAME
from jmmo.algorithms import NSGA2, number, recipe

problem = jmmo.problems.get(NAME)

@recipe
class Gentle(NSGA2):
    mutation_eta: float = number(50.0)
"""


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(small, tmp_path, monkeypatch):
    code = tmp_path / "code"
    code.mkdir()
    (code / "shipped.py").write_text(MODEL)
    (code / "shipped_part.py").write_text("NAME = 'MMF4'")
    study = small | {
        "problems": ["MMF1", "MMF2", f"{code}/shipped.py:problem"],
        "algorithms": [{"name": f"{code}/shipped.py:Gentle", "grid": {"crossover_eta": [5, 20]}}],
    }
    local, plan = jmmo.study.run(study, tmp_path / "local"), definition.read(study)
    shutil.rmtree(code)  # as if the workers had no access to it
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    monkeypatch.chdir(tmp_path)
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        (victim,) = client.run(os.getpid).values()
        stored_at_kill = []

        def kill_midway():
            deadline = time.monotonic() + 120
            while not list(tmp_path.glob("dask/solutions/*.npz")) and time.monotonic() < deadline:
                time.sleep(0.002)
            os.kill(victim, signal.SIGKILL)
            stored_at_kill.extend(tmp_path.glob("dask/solutions/*.npz"))

        (killer := threading.Thread(target=kill_midway)).start()
        sweep.execute(plan, tmp_path / "dask", cluster.scheduler_address, False)
        remote = jmmo.study.load(tmp_path / "dask")
        killer.join()
        assert victim not in client.run(os.getpid).values()
    assert 0 < len(stored_at_kill) < 6
    assert not remote.missing
    assert_frame_equal(remote.to_dataframe(), local.to_dataframe(), check_exact=True)


POOLED = """
import concurrent.futures, multiprocessing, operator
import jmmo

pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
problem = jmmo.Problem(operator.neg, [0, 0], [1, 1], traceable=False, executor=pool, n_obj=2)
"""
# A scheduler that cannot import jmmo or JAX.
SCHEDULER = """
import asyncio, sys
sys.modules["jmmo"] = sys.modules["jax"] = None
from distributed import Scheduler

async def serve():
    async with Scheduler(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0") as s:
        print(s.address, flush=True)
        await asyncio.to_thread(sys.stdin.read)

asyncio.run(serve())
"""
# The command, on a machine with an accelerator that says when its backend is started.
SUBMITTER = """
import sys
from jax.extend import backend
import jmmo.cli

def start():
    print("the accelerator was started", flush=True)
    raise RuntimeError("a stand-in")

backend.register_backend_factory("standin", start, priority=500, fail_quietly=True)
sys.exit(jmmo.cli.main(sys.argv[1:]))
"""


@pytest.fixture(scope="module")
def client():
    """Of that scheduler and one worker, which as usual is a daemon process."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], **pipes) as scheduler:
        address = scheduler.stdout.readline().strip()
        with distributed.Client(address, set_as_default=False) as client:

            async def start():
                local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
                return await distributed.Nanny(address, nthreads=1, dashboard=False, **local)

            nanny = client.sync(start)
            try:
                assert all(client.run(lambda: multiprocessing.current_process().daemon).values())
                yield client
            finally:
                client.sync(nanny.close)


@pytest.mark.slow
def test_the_scheduler_needs_no_jmmo_and_a_cluster_adds_runs(small, tmp_path, client):
    jmmo.study.run(small | {"runs": 2}, tmp_path / "dask", scheduler=client)
    remote = jmmo.study.run(small, tmp_path / "dask", scheduler=client)
    local = jmmo.study.run(small, tmp_path / "local")
    assert_frame_equal(remote.to_dataframe(), local.to_dataframe(), check_exact=True)
    assert [record["first_run"] for record in remote._records.values()] == [2, 2]


@pytest.mark.slow
def test_a_worker_takes_objects_and_drops_designs(small, tmp_path, client):
    @jmmo.algorithms.recipe
    class Gentle(jmmo.algorithms.NSGA2):
        mutation_eta: float = jmmo.algorithms.number(50.0)

    problem = jmmo.Problem(lambda x: x, [0, 0], [1, 1], traceable=False, pareto_set=[[0, 0]])
    small |= {"problems": problem, "algorithms": Gentle(crossover_eta=5), "runs": 2, "history": 2}
    remote = jmmo.study.run(small | {"keep_designs": "none"}, tmp_path / "dask", scheduler=client)
    assert not remote.missing
    local = jmmo.study.run(small, tmp_path / "local")
    assert_frame_equal(remote.curves(), local.curves(), check_exact=True)


def test_a_worker_can_start_a_process_pool(small, tmp_path, client):
    (tmp_path / "pooled.py").write_text(POOLED)
    small |= {"problems": f"{tmp_path}/pooled.py:problem", "runs": 1, "max_evals": 40}
    study = jmmo.study.run(small, tmp_path / "out", scheduler=client)
    client.run(lambda: sys.modules["pooled"].pool.shutdown())
    assert not study.failures
    assert study.to_dataframe().n_evals.tolist() == [40]


def test_a_worker_with_another_jax_is_named_and_recorded(small, tmp_path, client, monkeypatch):
    def fn(x):
        return x * 2

    real, trace = jax.__version__, cells._trace
    monkeypatch.setattr(jax, "__version__", "0.0.1")
    monkeypatch.setattr(cells, "_trace", lambda *args: f"{trace(*args)}, as 0.0.1 has it")
    small |= {"problems": jmmo.Problem(fn, [0, 0], [1, 1]), "runs": 1}
    with pytest.warns(UserWarning, match=f"a worker has JAX {real}, not 0.0.1"):
        study = jmmo.study.run(small, tmp_path, scheduler=client)
    assert study.cells().jax.tolist() == [real]


@pytest.mark.slow
def test_the_submitting_command_starts_no_accelerator(tmp_path, client):
    (tmp_path / "tabled.py").write_text(
        "import jmmo, jax.numpy as jnp\nproblem = jmmo.problems.get('MMF1')\nTABLE = jnp.ones(2)"
    )
    (tmp_path / "s.toml").write_text(
        "runs = 2\npop_size = 20\nmax_evals = 200\nalgorithms = 'NSGA-II'\n"
        "problems = 'tabled.py:problem'"
    )
    env = {key: value for key, value in os.environ.items() if key != "JAX_PLATFORMS"}
    env["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    command = [sys.executable, "-c", SUBMITTER, "study", "s.toml", "--quiet", "--scheduler"]
    out = subprocess.check_output(
        [*command, client.scheduler.address], cwd=tmp_path, env=env, text=True
    )
    assert "Saved" in out
    assert "accelerator was started" not in out
