"""A cell that is stopped keeps its finished runs, and the bar's estimate leaves compiling out."""

import subprocess
import sys
import time

import pytest
from pandas.testing import assert_frame_equal

import jmmo
from jmmo.engine.run import driver
from jmmo.engine.run.driver import Driver
from jmmo.engine.xla import machine
from jmmo.study import run
from jmmo.sweeps import batches, definition, progress

pytestmark = pytest.mark.xdist_group("studies")


@pytest.fixture
def stopped(monkeypatch):
    """Runs a study whose runs seem long, and ends it as run `at` begins."""
    run_group = Driver._run_group

    def stop(study, folder, at, killed=True):
        def dying(self, scheduler, layout, members, turns):
            if at in [record.index for record in members]:
                self.report(0)
                if killed:  # nothing is written from now on
                    patch.setattr(batches._Work, "_keep_ended", lambda _: None)
                raise KeyboardInterrupt
            run_group(self, scheduler, layout, members, turns)

        with monkeypatch.context() as patch:
            patch.setattr(Driver, "_run_group", dying)
            patch.setattr(machine, "cores", lambda: 1)
            patch.setattr(driver, "_chunks", {})
            patch.setattr(driver, "_QUEUE_SECONDS", 0)
            patch.setattr(batches, "_KEEP_SECONDS", 0 if killed else 1e9)
            patch.setattr(batches, "_KEEP_SHARE", 1e9)
            with pytest.raises(KeyboardInterrupt):
                run(study, folder)

    return stop


@pytest.mark.parametrize(("killed", "kept"), [(True, "all"), (False, "all"), (True, "none")])
def test_a_cell_stopped_twice_ends_as_an_unbroken_one(
    small, tmp_path, computed, stopped, killed, kept
):
    small |= {"problems": "MMF1", "history": 2, "keep_designs": kept}
    whole = run(small, tmp_path / "whole")
    for at in (2, 4):
        stopped(small, tmp_path / "cut", at, killed)
        assert jmmo.study.load(tmp_path / "cut").missing == [("MMF1", "NSGA-II")]
    resumed = run(small, tmp_path / "cut")
    assert computed.runs[1:] == [range(5), range(2, 5), range(4, 5)]
    assert_frame_equal(resumed.to_dataframe(), whole.to_dataframe(), check_exact=True)
    assert_frame_equal(resumed.curves(), whole.curves(), check_exact=True)
    assert len(list(tmp_path.glob("cut/solutions/*"))) == 1


def test_finished_runs_serve_any_count_of_runs(small, tmp_path, computed, stopped):
    small |= {"problems": "MMF1"}
    stopped(small, tmp_path, 2)
    parts = [{"runs": n, "algorithms": {"name": "NSGA-II", "label": f"{n}"}} for n in (2, 5, 6)]
    table = run(small | {"parts": parts}, tmp_path).to_dataframe()
    assert computed.runs[1:] == [range(2, 5), range(2, 6)]
    assert table.igd.tolist() == [*table.igd[-6:-4], *table.igd[-6:-1], *table.igd[-6:]]
    assert not list(tmp_path.glob("solutions/*unfinished*"))


@pytest.mark.slow
def test_a_killed_process_resumes(small, tmp_path, computed):
    small |= {"problems": "MMF1", "runs": 31, "max_evals": 400_000}
    code = f"import jmmo; jmmo.study.run({small}, 'cut')"
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path) as process:
        while process.poll() is None and not list(tmp_path.glob("cut/solutions/*.npz")):
            time.sleep(0.01)
        process.kill()
    resumed = run(small, tmp_path / "cut")
    assert 0 < computed.runs[0].start < 31
    whole = run(small, tmp_path / "whole")
    assert_frame_equal(resumed.to_dataframe(), whole.to_dataframe(), check_exact=True)


def test_the_time_left_leaves_compiling_out(small, monkeypatch):
    clock = [0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    parts = [batches.Part.whole(cell) for cell in definition.read(small).cells]

    def left(after, done):
        clock[0] += after
        report(done, 1000)
        return bar.bar.format_dict["left"]

    with progress.Progress(parts, 2, True) as bar:
        report = bar.start(parts[:1])
        assert [left(600, 100), left(1, 200), left(8, 1000)] == ["?", "00:18", "00:10"]
        bar.finish(parts[0])
        report = bar.start(parts[1:])
        assert [left(600, 100), left(1, 200)] == ["00:09", "00:08"]
