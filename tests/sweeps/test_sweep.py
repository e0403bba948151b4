import errno
import json
import shutil
import threading
from pathlib import Path

import numpy as np
import pandas
import pytest
from filelock import FileLock
from pandas.testing import assert_frame_equal

import jmmo
from jmmo.engine.run import driver
from jmmo.engine.run.driver import Driver
from jmmo.engine.xla import machine, program_cache
from jmmo.study import run
from jmmo.sweeps import batches, definition

pytestmark = pytest.mark.xdist_group("studies")

VARIANT = {"name": "NSGA-II", "mutation_eta": 5}


def test_a_study_holds_what_minimize_and_score_give(small, tmp_path):
    study = run(small | {"history": 4, "seed": 3}, tmp_path)
    problem, algorithm = jmmo.problems.get("MMF11_l"), jmmo.algorithms.NSGA2(pop_size=20)
    direct = jmmo.minimize(problem, algorithm, max_evals=200, seed=3, runs=5)[4]
    np.testing.assert_array_equal(study.runs("mmf11-l", "NSGA-II")[4].x, direct.x)
    table = study.to_dataframe()
    scores = jmmo.indicators.score(problem, direct.x, direct.f, ["igdx", "igd", "psp", "hv"])
    keys = {"problem": "MMF11_l", "algorithm": "NSGA-II", "run": 4, "n_evals": 200}
    assert list(table.iloc[-1].items()) == list((keys | scores).items())
    assert_frame_equal(pandas.read_csv(tmp_path / "results.csv"), table)
    curves = study.curves()
    assert curves.n_evals[:4].tolist() == [60, 100, 160, 200]
    assert_frame_equal(curves[3::4].reset_index(drop=True), table)
    assert (study.cells().seconds > 0).all()


def test_only_what_is_new_or_changed_runs(small, tmp_path, computed):
    first = run(small, tmp_path).to_dataframe()
    computed.clear()
    more = small | {"indicators": ["igd", "igd+"], "algorithms": ["NSGA-II", VARIANT]}
    assert run(more, tmp_path).to_dataframe().igd_plus.notna().sum() == 20
    assert computed == [f"NSGA-II(mutation_eta=5) on {name}" for name in small["problems"]]
    assert not run(small | {"seed": 1}, tmp_path).to_dataframe().igd.isin(first.igd).any()
    assert_frame_equal(run(small, tmp_path).to_dataframe(), first)
    assert len(computed) == 4


def test_an_interrupted_study_resumes_to_the_same_file(small, tmp_path, computed, monkeypatch):
    run(small, tmp_path / "whole")
    compute = batches.compute

    def interrupted(batch, *args):
        if batch[0].cell.problem_label == "MMF11_l":
            raise KeyboardInterrupt
        return compute(batch, *args)

    with monkeypatch.context() as patch:
        patch.setattr(batches, "compute", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(small, tmp_path / "cut")
    assert jmmo.study.load(tmp_path / "cut").missing == [("MMF11_l", "NSGA-II")]
    computed.clear()
    run(small, tmp_path / "cut")
    assert computed == ["NSGA-II on MMF11_l"]
    assert len({(tmp_path / name / "results.csv").read_text() for name in ("whole", "cut")}) == 1


@pytest.mark.parametrize(
    ("pattern", "reruns"), [("solutions/*", 1), ("scores/*", 0), ("study.json", 0)]
)
@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_file_is_named_and_made_again(small, tmp_path, computed, pattern, reruns, damage):
    first = run(small, tmp_path).to_dataframe()
    file = next(tmp_path.glob(pattern))
    data = bytearray(file.read_bytes())
    data[300] ^= 0xFF
    file.write_bytes(data[:200] if damage == "cut" else data)
    with pytest.warns(UserWarning, match=f"{file.name} is damaged"):
        assert_frame_equal(run(small, tmp_path).to_dataframe(), first)
    assert len(computed) == 2 + reruns


def test_a_full_disk_loses_nothing(small, tmp_path, monkeypatch):
    run(small, tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.npz")}
    savez = np.savez

    def overflow(stream, **arrays):
        savez(stream, **arrays)
        stream.truncate(100)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", overflow)
    with pytest.raises(OSError, match="No space"):
        run(small | {"algorithms": ["NSGA-II", VARIANT]}, tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.glob("*/*")} == before
    assert len(pandas.read_csv(tmp_path / "results.csv")) == 10


def test_a_second_study_waits_for_the_folder(small, tmp_path, computed):
    with pytest.warns(UserWarning, match="another study is using"):  # noqa: PT031
        with FileLock(tmp_path / ".lock"):
            (second := threading.Thread(target=run, args=(small, tmp_path))).start()
            second.join(1.5)
            assert not (tmp_path / "study.json").exists()
        second.join()
    assert len(computed) == 2


def test_files_of_other_origin_are_left_alone(small, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match="not from a jmmo study"):
        run(small, tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_cells_run_grouped_by_program_and_the_next_compiles_ahead(
    small, tmp_path, computed, monkeypatch
):
    ahead = []
    monkeypatch.setattr(driver, "_chunks", {})
    monkeypatch.setattr(machine, "cores", lambda: 2)
    monkeypatch.setattr(batches, "compile_ahead", lambda b: ahead.append(b[0].cell.problem_label))
    monkeypatch.setattr(Driver, "drive", lambda _: 1 / 0)
    with pytest.warns(UserWarning, match="failed: ZeroDivisionError"):
        study = run(small | {"problems": ["MMF1", "MMF14", "MMF2", "MMF15"]}, tmp_path)
    assert [name.split()[-1] for name in computed] == ["MMF1", "MMF2", "MMF14", "MMF15"]
    assert ahead == ["MMF14"]
    assert len(study.failures) == 4


def test_compiling_ahead_succeeds(small, monkeypatch):
    monkeypatch.setattr(driver, "_chunks", {})
    program_cache.clear()
    first, second = definition.read(small).cells
    assert batches.needs_compiling(second)
    batches.compile_ahead([batches.Part.whole(first)])
    monkeypatch.setattr(program_cache, "_new", lambda *_: pytest.fail("compiled"))
    assert len(batches.compute([batches.Part.whole(second)])[0][0]) == 5


@pytest.mark.slow
def test_an_accelerator_batches_the_cells_of_a_program(small, tmp_path, monkeypatch):
    small |= {"algorithms": ["NSGA-II", {"name": "NSGA-II", "mutation_eta": 5}], "max_evals": 60}
    apart = run(small, tmp_path / "apart")
    monkeypatch.setenv("JMMO_FORM", "accelerator")
    drive, widths = Driver.drive, []
    monkeypatch.setattr(Driver, "drive", lambda d: (widths.append(len(d.records)), drive(d)))
    together = run(small, tmp_path / "together")
    assert widths == [20]
    assert_frame_equal(together.to_dataframe(), apart.to_dataframe(), rtol=1e-3)
    assert together.to_dataframe().igd.nunique() > 15


def test_a_study_stored_in_format_1_opens(tmp_path):
    """Never make this fixture again: it stands for what users have on their disks."""
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "study")
    study = jmmo.study.load(folder)
    assert_frame_equal(study.to_dataframe(), pandas.read_csv(folder / "results.csv"))
    result = study.runs("MMF1", "NSGA-II")[1]
    igd = jmmo.indicators.igd(result.f, jmmo.problems.get("MMF1").pareto_front())
    assert study.to_dataframe().igd[1] == pytest.approx(igd)
    assert (len(study.curves()), study.cells().jmmo[0]) == (4, "0.1.0")
    assert len(jmmo.load(next(folder.glob("solutions/*.npz")))) == 2
    assert len(study.report()) == 4

    index = json.loads((folder / "study.json").read_text())
    (folder / "study.json").write_text(json.dumps(index | {"format": 99}))
    with pytest.raises(ValueError, match="upgrade jmmo"):
        jmmo.study.load(folder)
