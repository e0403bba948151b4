import os
import shutil
import signal
import threading
import time

import pytest
from pandas.testing import assert_frame_equal

import jmmo
from jmmo.sweeps import definition, sweep

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("studies")

MODEL = """
import jmmo
from shipped_part import NAME
from jmmo.algorithms import NSGA2, number, recipe

problem = jmmo.problems.get(NAME)

@recipe
class Gentle(NSGA2):
    mutation_eta: float = number(50.0)
"""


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
