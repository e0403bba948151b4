from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.io import savemat

import jmmo
from jmmo.cli import main
from jmmo.reports.comparison import Ranking
from jmmo.sweeps.patterns import Pattern

pytestmark = pytest.mark.xdist_group("studies")

MMF1 = jmmo.problems.get("MMF1")
MINE = {"label": "Mine", "files": "runs/Mine_{problem}_{run}.mat"}


def designs(seed, rows=20):
    return np.random.default_rng(seed).uniform(MMF1.lower, MMF1.upper, (rows, 2))


def igdx(*seeds):
    return pytest.approx([jmmo.indicators.igdx(designs(s), MMF1.pareto_set()) for s in seeds])


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a study of these columns, in a folder with three runs of another program's."""
    monkeypatch.chdir(tmp_path)
    Path("runs").mkdir()
    for i in (1, 2, 3):
        savemat(f"runs/Mine_MMF1_{i}.mat", {"x": designs(i)})
    usual = {"runs": 3, "pop_size": 20, "max_evals": 200, "problems": "MMF1"}
    return lambda *columns, **more: jmmo.study.run(usual | {"algorithms": columns} | more, "out")


@pytest.mark.quick
@pytest.mark.filterwarnings("error")
def test_files_are_a_column_and_a_changed_one_is_scored_again(run):
    table = run(MINE).to_dataframe()
    assert (table.run.tolist(), table.igdx.tolist()) == ([1, 2, 3], igdx(1, 2, 3))
    savemat("runs/Mine_MMF1_2.mat", {"x": designs(7)})
    study = run(MINE)
    assert pandas.read_csv("out/results.csv").igdx.tolist() == igdx(1, 7, 3)
    np.testing.assert_array_equal(study.runs("MMF1", "Mine")[1].x, designs(7))


def test_a_column_of_files_is_compared_and_drawn_like_any_other(run):
    study = run(MINE, "NSGA-II", history=2, indicators=["igdx"])
    (table,) = Ranking(study).tables()
    assert (table.header[1:], table.footer[0][2]) == (["Mine", "NSGA-II"], "0/0/1")
    assert "Evaluations: not stated for Mine; 200 for NSGA-II" in table.note
    assert len(study.report(formats=["xlsx", "png"])) == 1 + 7
    assert study.cells().jmmo.notna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("numbers", "note"),
    [
        ([1, 3], "run 2 is missing"),
        ([0, 1], "run 2 is missing"),
        ([2], "runs 1, 3 are missing"),
        ([1, 2, 3, 7], "runs 4 to 6 are missing"),
        ([42, 1042], "there are 2 of 3 runs, numbered 42, 1042"),
    ],
)
def test_missing_runs_are_named_by_the_study_and_by_its_report(run, numbers, note):
    for i in numbers:
        np.savetxt(f"runs/s{i:03}.txt", designs(i), header="x1 x2")
    with pytest.warns(UserWarning, match=f"Mine on MMF1: {note}"):
        study = run(MINE | {"files": "runs/s{run}.txt"})
    assert study.to_dataframe().igdx.tolist() == igdx(*numbers)
    with pytest.warns(UserWarning, match=note):
        assert note in study.report(formats="md")[0].read_text("utf-8")


def test_a_problem_without_files_is_named_and_a_bad_file_stops_no_other_cell(run):
    Path("runs/Mine_MMF4_1.mat").write_bytes(Path("runs/Mine_MMF1_1.mat").read_bytes()[:150])
    with pytest.warns(UserWarning, match="no file fits|cut short") as caught:
        study = run(MINE, problems=["MMF1", "MMF2", "MMF4"])
    assert "Mine on MMF2: no file fits" in str(caught[-1].message)
    assert study.missing == [("MMF2", "Mine"), ("MMF4", "Mine")]
    assert "Mine_MMF4_1.mat: it is damaged" in study.failures["MMF4", "Mine"]


def test_other_populations_and_budgets_get_a_warning(run):
    with pytest.warns(UserWarning, match="differ on MMF1") as caught:
        run("NSGA-II", MINE | {"max_evals": "500*D", "pop_size": 50})
    assert [str(warning.message) for warning in caught] == [
        "populations differ on MMF1: 20 for NSGA-II; 50 for Mine",
        "budgets differ on MMF1: 200 for NSGA-II; 1,000 for Mine",
    ]


def test_objectives_alone_leave_the_indicators_of_designs_blank(run):
    f = [np.asarray(MMF1.evaluate(designs(i))) for i in range(3)]
    rows = pandas.concat(
        pandas.DataFrame(v, columns=["f1", "f2"]).assign(run=i) for i, v in enumerate(f)
    )
    rows.to_csv("MMF1.csv", index=False)
    study = run(MINE, {"label": "F", "files": "{problem}.csv"}, indicators=["igdx", "igd"])
    table = study.to_dataframe()[3:]
    assert (table.run.tolist(), table.igdx.isna().all()) == ([0, 1, 2], True)
    assert table.igd.tolist() == pytest.approx(
        [jmmo.indicators.igd(v, MMF1.pareto_front()) for v in f]
    )
    of_designs, of_objectives = Ranking(study).tables()
    assert (of_designs.header[1:], of_objectives.header[1:]) == (["Mine"], ["Mine", "F"])
    assert "Files of F hold objectives alone" in of_designs.note


def test_a_readers_advice_names_the_studys_key(run):
    Path("two.txt").write_text("1.5 0\n\n2 0.5\n2.5 0\n")
    with pytest.warns(UserWarning, match='say runs_by = "blank-lines" or runs_by = "none"'):
        run(column := {"label": "Mine", "files": "two.txt", "runs": 1})
    assert len(run(column | {"runs_by": "none", "read": "designs"}).runs("MMF1", "Mine")[0].x) == 3


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"files": "runs"}, "need a label"),
        (MINE | {"files": "run/{problem}_{run}.mat"}, "no file fits run/"),
        (MINE | {"files": "runs/{problme}_{run}.mat"}, "did you mean {problem}"),
        (MINE | {"files": "runs/Mine_{problem}{run}.mat"}, "nothing marks where"),
        (MINE | {"files": "runs/Mine_MMF1_{run}.mat"}, "fits both MMF1 and MMF2"),
        (MINE | {"files": "runs/Mine_{problem}_*.mat"}, "both pass for the same run"),
        (MINE | {"alpha": 1}, "unknown key 'alpha'"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(run, column, message):
    with pytest.raises(ValueError, match=message):
        run(column, problems=["MMF1", "MMF2"])
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("pattern", "problem", "found"),
    [
        ("d", "MMF1", {1: "A_MMF1_1.csv", 10: "A_MMF1_10.csv"}),
        ("d", "MMF1_e", {1: "A_MMF1_e_1.csv"}),
        ("d", "LSMOP1_M2_D100", {2: "A_LSMOP1_M2_D100_2.mat"}),
        ("d", "ZDT1", {3: "A_ZDT1_M2_D30_3.mat"}),
        ("d", "MMF2", {0: "FUN.MMF2.0.tsv"}),
        ("d/*_{problem}_M{M}_D{D}_{run}.mat", "LSMOP1_M2_D200", {2: "A_LSMOP1_M2_D200_2.mat"}),
        ("d\\A_{problem}_{run}.csv", "SYM_PART_simple", {5: "A_sym-part-simple_05.csv"}),
        ("d/A_{problem}_{run}.csv", "MMF11", {}),
    ],
)
def test_each_problem_finds_its_own_files(tmp_path, pattern, problem, found):
    names = """A_MMF1_1.csv A_MMF1_10.csv A_MMF1_e_1.csv A_MMF11_l_1.csv A_ZDT1_M2_D30_3.mat
        A_LSMOP1_M2_D100_2.mat A_LSMOP1_M2_D200_2.mat A_sym-part-simple_05.csv ~$A_MMF1_1.xlsx
        FUN.MMF2.0.tsv VAR.MMF2.0.tsv"""
    (folder := tmp_path / "[x]" / "d").mkdir(parents=True)
    for name in names.split():
        (folder / name).touch()
    files = Pattern(pattern, folder.parent).files(jmmo.problems.get(problem), problem)
    assert {number: path.name for number, path in files.items()} == found


def test_the_sample_study(shared, tmp_path, monkeypatch):
    study = shared.parent / "cases" / "files" / "with-files.toml"
    assert main(["study", str(study), "--out", str(tmp_path), "--quiet"]) == 0
    mine = pandas.read_csv(tmp_path / "results.csv").query("algorithm == 'Mine'")
    assert mine.igdx.tolist() == pytest.approx([0.354968, 0.458811, 0.506374], abs=1e-6)
