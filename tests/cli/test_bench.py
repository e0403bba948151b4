import types

import pytest

from jmmo.cli import main
from jmmo.engine.xla import devices
from jmmo.sweeps import speed


@pytest.fixture(autouse=True)
def small_job(monkeypatch):
    monkeypatch.setattr(speed, "JOBS", [speed.StandardJob("NSGA-II", "MMF1", 20, 200)])


def test_times_a_job_and_passes_a_sound_device(capsys):
    assert main(["bench", "--runs", "8", "--algorithms", "nsga-ii"]) == 0
    assert "NSGA-II on MMF1" in capsys.readouterr().out


def test_fails_a_device_that_gives_worse_results(capsys, monkeypatch):
    timed = speed._timed

    def spoilt(job, runs, seed):
        *seconds, igd = timed(job, runs, seed)
        return *seconds, [value * (1 if seed else 10) for value in igd]

    monkeypatch.setattr(speed, "_timed", spoilt)
    assert main(["bench", "--runs", "10"]) == 1
    assert "WORSE" in capsys.readouterr().out


def test_without_a_cpu_it_times_the_device_and_says_what_it_cannot_check(capsys, monkeypatch):
    monkeypatch.setattr(devices, "processors", lambda: [types.SimpleNamespace(platform="gpu")])
    assert main(["bench", "--runs", "8"]) == 0
    assert "add cpu to JAX_PLATFORMS" in " ".join(capsys.readouterr().out.split())


def test_too_few_runs_to_tell_are_refused(capsys):
    assert main(["bench", "--runs", "3"]) == 2
    assert "at least 8" in capsys.readouterr().err
