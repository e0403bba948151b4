import pandas
import pytest

import jmmo
from jmmo.engine.prepare import resolve
from jmmo.papers import literature, reproduction

pytestmark = pytest.mark.xdist_group("papers")

SOURCES = {
    "mmocl": "mmocl_2025",
    "mmode-icd": "mmode_icd_2021",
    "ts-mmode": "ts_mmode",
    "moead-as": "moead_as_2023",
    "lmommde": "lmommde_2024",
    "comparative-study": "comparative_study_2023",
}


@pytest.mark.parametrize("paper", SOURCES)
def test_every_figure_has_a_cell(paper):
    plan = literature.protocol(paper, extras=True)
    with_parameters = paper != "comparative-study"
    cells = plan.cells + (literature.protocol(paper, True).cells if with_parameters else [])
    covered = {(c.problem.name, c.algorithm_label, name) for c in cells for name in c.indicators}
    figures = jmmo.study.published(paper)
    keys = set(figures[["problem", "algorithm", "indicator"]].itertuples(index=False, name=None))
    assert keys <= covered
    assert {row["algorithm"] for row in literature.counts(paper)} <= {key[1] for key in covered}
    for cell in plan.cells:
        for name in set(cell.indicators) - {"hv_norm"}:  # of which the paper prints only counts
            assert literature.figure(paper, cell.problem.name, cell.algorithm_label, name)
        cell.algorithm.check(cell.problem.n_var, cell.problem.n_obj)
        assert cell.algorithm.min_evals(cell.problem.n_var, cell.problem.n_obj) <= cell.max_evals


@pytest.mark.parametrize("paper", SOURCES)
def test_the_figures_equal_their_transcription(shared, paper):
    source = pandas.read_csv(shared / "published" / f"{SOURCES[paper]}.csv")
    if paper == "comparative-study":
        source = source[source.algorithm.isin(["HREA", "CPDEA", "MMEA-WI", "MMOEA/DC"])]
        source = source[source.problem.str.startswith("MMF")]
    tables = source.replace({"rhv": "cec_rhv"}), jmmo.study.published(paper)
    keys = ["problem", "algorithm", "indicator"]
    theirs, ours = (table.set_index(keys).sort_index()[["mean", "std"]] for table in tables)
    pandas.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    ("paper", "problem", "algorithm", "expected"),
    [
        ("mmocl", "MMF13", "MMOCL", (31, 300, 15_000, "cec2019", True)),
        ("mmocl", "MMF11_l", "MMOCL", (31, 200, 10_000, "cec2020", True)),
        ("mmode-icd", "MMF11", "MMODE_ICD(code)", (21, 200, 10_000, "cec2019", True)),
        ("mmode-icd", "MMF11", "MMODE_ICD(radius)", (21, 200, 10_000, "cec2019", False)),
        ("ts-mmode", "MMF11", "TS-MMODE", (30, 800, 160_000, "cec2019", False)),
        ("moead-as", "Polygon_M6_D4", "moead-as", (30, 300, 100_000, "polygon", True)),
        ("lmommde", "LSMOP9_M3_D200", "LMOMMDE", (20, 496, 3_000_000, "lsmop", True)),
    ],
)
def test_the_protocols(paper, problem, algorithm, expected):
    (cell,) = reproduction.select(paper, problem, algorithm, False).cells
    sizes = cell.runs, cell.algorithm.pop_size, cell.max_evals
    assert (*sizes, cell.problem.suite, cell.scoring.local) == expected


def test_rivals_run_in_the_form_of_the_papers_column_and_other_forms_only_if_named():
    def column(paper, problem, names=None):
        cells = reproduction.select(paper, problem, names, False).cells
        return {cell.algorithm_label: cell.algorithm for cell in cells}

    assert column("mmocl", "MMF1")["MMODE_ICD"].form == "tables"
    assert len(usual := column("lmommde", "LSMOP1_M2_D100")) == 6
    assert usual["CCGDE3"].platemo_defect
    assert list(column("mmocl", "MMF1", "MMOCL")) == ["MMOCL"]
    assert column("mmocl", "MMF1", "MMOCL(printed)")["MMOCL(printed)"].marking == "alpha"


def test_far_better_than_published_is_no_match():
    assert reproduction.close([0.1, 0.79, 0.8, 1, 1.25, 1.26]) == 3


def test_selection_by_pattern_and_by_either_name():
    assert (
        len(reproduction.select("lmommde", ["*_m2_d100", "LSMOP1"], "lmommde", False).cells) == 14
    )
    assert len(reproduction.select("mmocl", "MMF1", "MMOCL", True).cells) == 5
    for name in ("mmo-clustering-pso", "MMO-CLRPSO"):
        (cell,) = reproduction.select("mmode-icd", "MMF1", name, False).cells
        assert next(literature.cells_with_figures(cell.problem, cell.algorithm))[1].mean == 0.0328
    with pytest.raises(ValueError, match="unknown problem 'MMF3'"):
        reproduction.select("mmocl", "MMF3", "MMOCL", False)


@pytest.mark.parametrize(
    ("name", "suite", "parameters", "budget", "local", "igdx"),
    [
        ("MMF11_l", None, {}, None, True, 0.00547),
        ("MMF1", "cec2020", {}, None, True, 0.0511),  # the same sets in both suites
        ("MMF10", "cec2019", {}, None, True, 0.0503),
        ("MMF10", "cec2020", {}, None, True, None),
        ("MMF11_l", None, {}, None, False, None),
        ("MMF11_l", None, {}, 20_000, True, None),
        ("MMF11_l", None, {"pop_size": 100}, None, True, None),
        ("MMF11_l", None, {"alpha": 0.2}, None, True, None),
    ],
)
def test_a_figure_is_comparable_only_under_its_conditions(
    name, suite, parameters, budget, local, igdx
):
    problem = jmmo.problems.get(name, suite=suite)
    algorithm, budget = resolve(problem, jmmo.algorithms.MMOCL(**parameters), budget)
    means = (
        figure.mean
        for cell, figure in literature.cells_with_figures(problem, algorithm)
        if literature.comparable(cell, problem, algorithm, budget, local)
    )
    assert next(means, None) == igdx


def test_best_known_names_benchmarks_and_papers():
    best = jmmo.study.best_known()
    assert set(best.paper) <= set(jmmo.study.papers())
    for row in best.itertuples():
        assert row.pop_size == 100 * jmmo.problems.get(row.problem, suite=row.suite).n_var
