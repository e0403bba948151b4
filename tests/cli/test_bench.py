import types
from dataclasses import replace
from pathlib import Path

import pytest

from jmmo import algorithms
from jmmo.cli import main
from jmmo.engine.xla import devices
from jmmo.sweeps import speed


@pytest.fixture(autouse=True)
def small_jobs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    jobs = [speed.StandardJob("NSGA-II", name, 20, 200) for name in ("MMF1", "MMF2")]
    monkeypatch.setattr(speed, "JOBS", jobs)
    monkeypatch.setattr(speed, "LARGE_POPULATION", speed.StandardJob("NSGA-II", "MMF3", 20, 400))
    monkeypatch.setattr(speed.algorithms, "names", lambda: ["NSGA-II"])


def table():
    lines = Path("results/bench.md").read_text("utf-8").splitlines()
    return [line.strip("| ").split(" | ") for line in lines if line.startswith("| ")]


def test_every_algorithm_is_checked(monkeypatch):
    monkeypatch.undo()
    assert {row.job.algorithm for row in speed.rows([1]) if row.checked} == {*algorithms.names()}


def test_times_each_width_and_passes_a_sound_device(capsys):
    assert main(["bench", "--algorithms", "nsga-ii"]) == 0
    assert "NSGA-II on MMF1" in capsys.readouterr().out
    header, *_, first, _, large = table()
    assert header[2:5] == ["1 run, ms", "31 runs, ms", "992 runs, ms"]
    assert ("–" in first, first[-1], large[3:5]) == (False, "ok", ["–", "–"])


def fail(run):
    raise RuntimeError("the card fell out")


@pytest.mark.parametrize(
    ("spoil", "verdict"),
    [
        (lambda run: replace(run, x=run.x[:1], f=run.f[:1]), "WORSE"),
        (lambda run: replace(run, f=run.f * 0.99), "WRONG"),
        (fail, "the card fell out"),
    ],
)
def test_a_bad_job_is_named_and_the_others_go_on(spoil, verdict, monkeypatch):
    solve = speed._solve

    def spoilt(job, runs, seed=0, whole=True):
        found = solve(job, runs, seed, whole)
        return found if seed or job.problem != "MMF1" else list(map(spoil, found))

    monkeypatch.setattr(speed, "_solve", spoilt)
    assert main(["bench", "--runs", "10"]) == 1
    *_, first, second, _ = table()
    assert verdict in first[-1]
    assert second[-1] == "ok"


def test_it_says_when_the_time_ran_out(capsys):
    assert main(["bench", "--minutes", "1e-9"]) == 0
    assert "The time ran out" in " ".join(capsys.readouterr().out.split())


def test_without_a_cpu_it_times_the_device_and_says_what_it_cannot_check(capsys, monkeypatch):
    monkeypatch.setattr(devices, "processors", lambda: [types.SimpleNamespace(platform="gpu")])
    assert main(["bench", "--runs", "8"]) == 0
    assert "add cpu to JAX_PLATFORMS" in " ".join(capsys.readouterr().out.split())


def test_too_few_runs_to_tell_are_refused(capsys):
    assert main(["bench", "--runs", "3"]) == 2
    assert "at least 8" in capsys.readouterr().err
