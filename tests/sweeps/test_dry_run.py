import itertools
import types

import pytest

import jmmo
from jmmo.cli import main
from jmmo.engine.run.driver import Driver
from jmmo.study import dry_run, run
from jmmo.sweeps import dry_run as module

pytestmark = pytest.mark.xdist_group("studies")


def files(folder):
    return {file: file.stat().st_mtime_ns for file in [folder, *folder.rglob("*")]}


def size(folder):
    return sum(file.stat().st_size for file in folder.rglob("*.*"))


@pytest.mark.parametrize("change", [{}, {"history": 10}, {"history": 10, "keep_designs": "none"}])
def test_it_counts_what_is_left_and_foresees_the_disk(small, tmp_path, computed, change):
    small |= change
    left = dry_run(small, tmp_path / "out")
    assert (left.cells, left.runs, left.evaluations) == (2, 10, 2000)
    assert not computed
    assert not (tmp_path / "out").exists()
    run(small, tmp_path / "out")
    assert 0.5 < left.bytes / size(tmp_path) < 2

    before = files(tmp_path)
    assert dry_run(small, tmp_path / "out").seconds == 0
    left = dry_run(small | {"indicators": ["igdx", "igd+"]}, tmp_path / "out")
    assert (left.cells, left.cells_to_score, left.seconds > 0) == (0, 2, True)
    left = dry_run(small | {"runs": 7, "problems": ["MMF1", "MMF2"]}, tmp_path / "out")
    rows = left.to_dataframe()[["problem", "runs", "evaluations"]]
    assert rows.values.tolist() == [["MMF1", 2, 400], ["MMF2", 7, 1400]]
    assert left.seconds == pytest.approx(left.compile_seconds + left.to_dataframe().seconds.sum())
    assert files(tmp_path) == before


def test_the_time_follows_the_function_and_compiling_counts_once(small, tmp_path, monkeypatch):
    clock = types.SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(module, "time", clock)
    monkeypatch.setenv("JMMO_CACHE", "off")
    calls = itertools.count()

    def simulate(x):  # 10 ms a call, and one of the first seems to wait for the compiler
        clock.now += 0.01 + 3 * (next(calls) == 20)
        return x

    problem = jmmo.Problem(simulate, [0, 0], [1, 1], traceable=False)
    left = dry_run(small | {"problems": problem, "max_evals": 2000}, tmp_path)
    assert (left.seconds, left.compile_seconds) == pytest.approx((103, 3), rel=0.01)
    assert next(calls) < 200


def test_a_cell_that_would_fail_is_named(small, tmp_path, monkeypatch):
    monkeypatch.setattr(Driver, "compile", lambda _: 1 / 0)
    with pytest.warns(UserWarning, match="failed, and adds nothing.*ZeroDivisionError"):
        assert dry_run(small, tmp_path).evaluations == 2000


def test_the_command_prints_it(tmp_path, capsys):
    (path := tmp_path / "study.toml").write_text(
        "runs = 5\npop_size = 20\nmax_evals = 200\nproblems = 'MMF1'\nalgorithms = 'NSGA-II'"
    )
    command = ["study", str(path), "--out", str(tmp_path / "out"), "--dry-run"]
    assert main(command) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "MMF1 NSGA-II 5 1,000" in shown
    assert "To do: 1 of 1 cells, 5 runs, 1,000 evaluations Time: about" in shown
    assert main([*command, "--scheduler", "tcp://127.0.0.1:1"]) == 2
    assert "leave --scheduler out" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]
