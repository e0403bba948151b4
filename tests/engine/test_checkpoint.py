import errno
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jmmo
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("engine")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.mark.parametrize("mishap", [KeyboardInterrupt, ZeroDivisionError])
def test_resumes_after_the_function_raises_and_repeats_only_that_call(path, mishap):
    calls = []

    def fn(x):
        calls.append(x)
        if len(calls) == 1010:
            raise mishap
        return toy.objectives(x)

    with pytest.raises(mishap):
        toy.solve(toy.plain(fn), checkpoint=path, history=3)
    resumed = toy.solve(toy.plain(fn), checkpoint=path, history=3)
    toy.assert_same(resumed, toy.solve(toy.plain(), history=3))
    toy.assert_same(resumed, toy.solve(toy.plain(fn), checkpoint=path, history=3))
    assert len(calls) == 2001 + 2  # and one on each resuming, to check the function


def test_many_traced_runs_resume_after_an_interrupt(path):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    options = {"runs": 4, "history": 5}
    with pytest.raises(KeyboardInterrupt):
        toy.solve(toy.traced(), checkpoint=path, progress=interrupt, **options)
    resumed = toy.solve(toy.traced(), checkpoint=path, **options)
    for a, b in zip(resumed, toy.solve(toy.traced(), **options), strict=True):
        toy.assert_same(a, b)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_resumes_after_a_kill(path):
    code = f"""
import itertools, os, signal, time
from tests.engine import toy
calls = itertools.count()
def fn(x):
    call = next(calls)
    time.sleep(3 * (call == 500))
    if call == 700:
        os.kill(os.getpid(), signal.SIGKILL)
    return toy.objectives(x)
toy.solve(toy.plain(fn), checkpoint={str(path)!r})
"""
    killed = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2])
    assert killed.returncode == -signal.SIGKILL
    calls = []
    resumed = toy.solve(
        toy.plain(lambda x: (calls.append(x), toy.objectives(x))[1]), checkpoint=path
    )
    toy.assert_same(resumed, toy.solve(toy.plain()))
    assert 1301 <= len(calls) <= 1501


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0, is now 1"),
        ({"max_evals": 3000}, "max_evals was 2000"),
        ({"algorithm": jmmo.algorithms.NSGA2(pop_size=40, crossover_eta=5)}, "crossover_eta"),
        ({"problem": toy.traced(upper=[1, 2])}, "upper"),
        ({"problem": toy.traced(0.5)}, "other values"),
        ({"initial": [0, 0]}, "initial"),
    ],
)
def test_a_checkpoint_of_other_settings_is_refused_and_kept(path, change, message):
    toy.solve(toy.traced(), checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match=f"other settings: .*{message}"):
        toy.solve(**{"problem": toy.traced(), "checkpoint": path} | change)
    assert path.read_bytes() == saved


def test_a_damaged_or_foreign_file_is_named_and_kept(path):
    toy.solve(toy.traced(), checkpoint=path)
    for content in (path.read_bytes()[:-50], b"my notes"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"run\.npz is damaged"):
            toy.solve(toy.traced(), checkpoint=path)
        assert path.read_bytes() == content


def test_a_full_disk_leaves_the_old_file_whole(path, monkeypatch):
    result = toy.solve(toy.traced())
    result.save(path)

    def full(stream, **_):
        stream.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(OSError, match="No space"):
        result.save(path)
    toy.assert_same(jmmo.load(path), result)
    assert list(path.parent.iterdir()) == [path]
