"""Curves without the designs behind them."""

import matplotlib.pyplot as plt
import pytest
from pandas.testing import assert_frame_equal

import jmmo
from jmmo.engine.run.records import RunRecord
from jmmo.study import run

pytestmark = pytest.mark.xdist_group("studies")


@pytest.fixture
def curved(small):
    return small | {"problems": "MMF11_l", "history": 3}


def assert_same(study, full):
    assert_frame_equal(study.to_dataframe(), full.to_dataframe(), check_exact=True)
    assert_frame_equal(study.curves(), full.curves(), check_exact=True)


@pytest.mark.parametrize(("kept", "columns"), [("final", 2), ("none", 0)])
def test_the_numbers_are_those_of_a_full_study(curved, tmp_path, computed, kept, columns):
    changes = [{"runs": 3}, {}, {"runs": 2}, {"indicators": ["rpsp", "igd+"]}]
    for change in changes:
        lean = run(curved | change | {"keep_designs": kept}, tmp_path / "lean")
        assert_same(lean, run(curved | change, tmp_path / "full"))
    assert computed.runs[::2] == [range(3), range(3, 5)]
    result = lean.runs("MMF11_l", "NSGA-II")[0]
    assert [answer.x.shape[1] for answer in (*result.history, result)] == [0, 0, 0, columns]
    assert "NSGA-II" in repr(result)
    assert len(result.to_dataframe()) == len(result.f)


def test_no_run_holds_the_designs_of_its_snapshots(curved, tmp_path, monkeypatch):
    describe, held = RunRecord.describe, []

    def watched(record, *args):
        held.extend(snapshot.x.size + (snapshot.x.base is not None) for snapshot in record.history)
        return describe(record, *args)

    monkeypatch.setattr(RunRecord, "describe", watched)
    run(curved | {"keep_designs": "final"}, tmp_path)
    assert held == [0] * 15


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"indicators": "igd"}, {}),
        ({}, {"local": False}),
        ({}, {"keep_designs": "all"}),
        ({"keep_designs": "none"}, {}),
    ],
)
def test_what_needs_the_dropped_designs_runs_again(curved, tmp_path, before, after):
    lean = curved | {"keep_designs": "final"}
    run(lean | before, tmp_path / "lean")
    with pytest.warns(UserWarning, match="has to run again: its designs were not kept"):
        study = run(lean | after, tmp_path / "lean")
    assert_same(study, run(curved | after, tmp_path / "full"))


def test_full_runs_serve_a_study_that_keeps_less(curved, tmp_path, computed):
    full = run(curved, tmp_path / "full")
    run(curved | {"runs": 3}, tmp_path / "mixed")
    run(curved | {"runs": 4, "keep_designs": "final"}, tmp_path / "mixed")
    assert_same(run(curved | {"keep_designs": "none"}, tmp_path / "mixed"), full)
    assert_same(run(curved | {"keep_designs": "none"}, tmp_path / "full"), full)
    assert computed.runs == [range(5), range(3), range(3, 4), range(4, 5)]


def test_plots_say_what_they_lack(curved, tmp_path):
    runs = run(curved | {"keep_designs": "none"}, tmp_path).runs("MMF11_l", "NSGA-II")
    problem = jmmo.problems.get("MMF11_l")
    jmmo.plot.objectives(runs[0], problem), jmmo.plot.convergence(runs, problem)
    with pytest.raises(ValueError, match="igdx needs designs"):
        jmmo.plot.convergence(runs, problem, "igdx")
    with pytest.raises(ValueError, match="designs were not kept"):
        jmmo.plot.designs(runs[0])
    plt.close("all")
    with pytest.raises(ValueError, match='keep_designs must be "all", "final" or "none"'):
        run(curved | {"keep_designs": False}, tmp_path)
