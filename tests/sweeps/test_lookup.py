"""Stored runs serve again: for more runs, in a later release, and on another machine."""

import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from pandas.testing import assert_frame_equal

import jmmo
from jmmo.algorithms.base import settings
from jmmo.cli import main
from jmmo.reports.comparison import Ranking
from jmmo.study import run
from jmmo.sweeps import cells, definition
from jmmo.sweeps.lookup import CellLookup
from jmmo.sweeps.store import Store

pytestmark = pytest.mark.xdist_group("studies")

HERE = Path(__file__).parent


@pytest.fixture
def release(monkeypatch):
    def become(version):
        for module in ("_version", "sweeps.cells", "sweeps.batches", "sweeps.lookup"):
            monkeypatch.setattr(f"jmmo.{module}.__version__", version)

    return become


@pytest.fixture
def another_jax(monkeypatch):
    """From the call on, JAX has another version, whose traces read differently."""

    def install():
        trace = cells._trace
        monkeypatch.setattr(jax, "__version__", f"{jax.__version__}.1")
        monkeypatch.setattr(cells, "_trace", lambda *args: trace(*args) + jax.__version__)

    return install


def own(shift=0.3, limit=0.2, **options):
    def fn(x):
        return jnp.array([x[0], 1 - x[0] + (x[1] - shift) ** 2])

    problem = jmmo.Problem(fn, [0, 0], [1, 1], constraints=lambda x: limit - x[0], **options)
    return {"name": problem, "ref": [2, 2]}


def test_raising_runs_computes_only_the_new_ones(small, tmp_path, computed):
    small |= {"problems": "MMF1", "history": 2}
    fresh = run(small | {"runs": 7}, tmp_path / "fresh")
    run(small | {"runs": 3}, tmp_path / "grown")
    grown = run(small | {"runs": 7}, tmp_path / "grown")
    assert computed.runs == [range(7), range(3), range(3, 7)]
    assert_frame_equal(grown.to_dataframe(), fresh.to_dataframe(), check_exact=True)
    assert_frame_equal(grown.curves(), fresh.curves(), check_exact=True)
    assert [result.run for result in grown.runs("MMF1", "NSGA-II")] == list(range(7))
    fewer = run(small, tmp_path / "grown")
    assert_frame_equal(fewer.to_dataframe(), fresh.to_dataframe()[:5], check_exact=True)
    assert (len(computed), fewer.cells().runs[0]) == (3, 5)


def test_a_new_release_recomputes_only_if_asked(small, tmp_path, computed, release):
    small |= {"problems": "MMF1", "runs": 2}
    release("7.0")
    first = run(small, tmp_path).to_dataframe()
    release("8.0")
    study = run(small, tmp_path)
    assert_frame_equal(study.to_dataframe(), first)
    assert (len(computed), study.cells().jmmo[0]) == (1, "7.0")
    study = run(small | {"runs": 5}, tmp_path)
    assert study.cells().jmmo[0] == "7.0; 8.0"
    assert "jmmo 7.0 and JAX" in study.report(formats="md")[0].read_text("utf-8")
    with pytest.warns(UserWarning, match="out of date"):
        assert run(small | {"runs": 1}, tmp_path).cells().jmmo[0] == "7.0"
    for _ in range(2):
        assert run(small | {"runs": 5}, tmp_path, recompute=True).cells().jmmo[0] == "8.0"
    assert computed.runs == [range(2), range(2, 5), range(5)]


def test_the_command_says_which_release_made_the_cells(tmp_path, release, capsys, monkeypatch):
    release("8.0")
    folder = shutil.copytree(HERE / "format_1", tmp_path / "study")
    (path := tmp_path / "study.toml").write_text(
        "runs = 2\npop_size = 20\nmax_evals = 200\nhistory = 2\nproblems = 'MMF1'\n"
        "algorithms = 'NSGA-II'"
    )
    (folder / "report.md").write_text("current")
    before = {file: file.read_bytes() for file in folder.rglob("*.[ncm]*")}
    assert main(["study", str(path), "--out", str(folder)]) == 0
    assert "1 of the cells have runs of jmmo 0.1.0; --recompute" in capsys.readouterr().out
    assert {file: file.read_bytes() for file in folder.rglob("*.[ncm]*")} == before


@pytest.mark.quick
def test_the_defaults_of_the_first_release_still_find_their_cells():
    """The file has that release's defaults. If one changes, the shelf must learn the old one."""
    for name, stored in json.loads((HERE / "defaults_1.json").read_text()).items():
        now = settings(jmmo.algorithms.get(name))
        assert {key: now[key] for key in stored} == stored, name


def test_a_new_parameter_changes_a_cell_only_if_it_is_set(small, tmp_path, computed, monkeypatch):
    def older(algorithm):
        return {key: value for key, value in settings(algorithm).items() if key != "mutation_eta"}

    small |= {"problems": "MMF1"}
    with monkeypatch.context() as patch:
        patch.setattr(cells, "settings", older)
        run(small, tmp_path)
    run(small | {"algorithms": ["NSGA-II", {"name": "NSGA-II", "mutation_eta": 5}]}, tmp_path)
    assert computed == ["NSGA-II on MMF1", "NSGA-II(mutation_eta=5) on MMF1"]


@pytest.mark.filterwarnings("error")
def test_a_users_problem_is_known_again_under_another_jax(small, tmp_path, computed, another_jax):
    first = run(small | {"problems": own()}, tmp_path)
    run(small | {"problems": own(shift=0.3 + 1e-6)}, tmp_path)  # here, the least edit shows
    another_jax()
    again = run(small | {"problems": own()}, tmp_path)
    assert (len(computed), again.cells().jax[0]) == (2, first.cells().jax[0])


SHIFT = 0.3


@jax.jit
def jitted(x):
    return jnp.array([x[0], 1 - x[0] + (x[1] - SHIFT) ** 2])


def calling_back(x):
    return jax.pure_callback(lambda x: np.asarray(x) + SHIFT, x, x, vmap_method="sequential")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:result.f is not what fn gives now")
@pytest.mark.parametrize("fn", [jitted, calling_back])
def test_a_global_behind_a_jit_or_callback_outdates_a_cell(
    fn, small, tmp_path, computed, monkeypatch
):
    for shift, count in ((0.3, 1), (0.3, 1), (0.6, 2)):
        monkeypatch.setitem(globals(), "SHIFT", shift)
        problem = {"name": jmmo.Problem(fn, [0, 0], [1, 1]), "ref": [2, 2]}
        run(small | {"problems": problem, "runs": 1}, tmp_path)
        assert len(computed) == count


def test_but_not_if_it_has_changed(small, tmp_path, another_jax):
    run(small | {"problems": own()}, tmp_path)
    another_jax()

    def found(**change):
        (cell,) = definition.read(small | {"problems": own(**change)}).cells
        return CellLookup(Store(tmp_path), False).find(cell) is not None

    changes = [{"shift": 0.31}, {"limit": 0.1}, {"maximize": [False, True]}, {}]
    assert [found(**change) for change in changes] == [False, False, False, True]


def test_a_users_problem_of_the_first_release_is_known_by_its_solutions(
    small, tmp_path, computed, another_jax
):
    """Never make this fixture again: jmmo 0.1.0 stored it, with `own()` as it stands."""
    folder = shutil.copytree(HERE / "format_1_own", tmp_path / "study")
    stored = jmmo.study.load(folder)
    assert "that was not recorded" in Ranking(stored).tables()[0].note
    another_jax()
    with pytest.warns(UserWarning, match="from another JAX or device, and are kept"):
        again = run(small | {"runs": 2, "problems": own()}, folder)
    assert_frame_equal(again.to_dataframe(), stored.to_dataframe())
    assert not computed
    (cell,) = definition.read(small | {"runs": 2, "problems": own(shift=0.5)}).cells
    assert CellLookup(Store(folder), False).find(cell) is None


@pytest.mark.slow
def test_a_study_of_an_accelerator_resumes_on_a_cpu(small, tmp_path, computed, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("JMMO_FORM", "accelerator")
        run(small | {"problems": "MMF1"}, tmp_path)
    assert len(run(small, tmp_path).to_dataframe()) == 10
    assert computed == ["NSGA-II on MMF1", "NSGA-II on MMF11_l"]


def test_a_report_is_put_aside_when_its_study_changes(small, tmp_path):
    paths = run(small, tmp_path).report(formats=["md", "xlsx"])
    (figure := tmp_path / "report-figures" / "ranks-igd.pdf").parent.mkdir()
    figure.touch()
    run(small, tmp_path)
    assert all(path.exists() for path in [*paths, figure])
    with pytest.warns(UserWarning, match="the report is out of date, and is now in"):
        run(small | {"runs": 4}, tmp_path)
    assert not any(path.exists() for path in [*paths, figure])
    assert "5 runs" in (tmp_path / "outdated-report" / "report.md").read_text("utf-8")


def test_files_that_a_spreadsheet_has_open_lose_nothing(small, tmp_path, locked):
    (report,) = run(small | {"runs": 3}, tmp_path).report(formats="xlsx")
    results = tmp_path / "results.csv"
    with locked(results, report), pytest.warns(UserWarning, match="out of date") as caught:
        study = run(small, tmp_path)
    assert {str(w.message).split()[0] for w in caught} == {str(results), "report.xlsx"}
    assert_frame_equal(pandas.read_csv(tmp_path / "results (new).csv"), study.to_dataframe())
    with pytest.warns(UserWarning, match="the report is out of date, and is now in"):
        run(small, tmp_path)
    assert_frame_equal(pandas.read_csv(results), study.to_dataframe())
    assert [path.name for path in tmp_path.glob("results*")] == ["results.csv"]
