import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas
import pytest
from scipy import stats

import jmmo
from jmmo.reports import figure_list, formats
from jmmo.reports.comparison import Ranking

pytestmark = pytest.mark.xdist_group("studies")

AWKWARD = "=1+1 <script>x</script> a|b $\\frac_{ 50% #1 & ~^ [α] é 梁"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    algorithms = [
        "NSGA-II",
        {"name": "NSGA-II", "label": AWKWARD},
        {"name": "NSGA-II", "label": "*starved", "max_evals": 20},
    ]
    sizes = {
        "runs": 6,
        "pop_size": 20,
        "max_evals": 1000,
        "history": 3,
        "indicators": ["igd", "hv"],
    }
    problems = ["MMF1", {"name": "MMF4", "label": AWKWARD}]
    definition = {"title": AWKWARD, "algorithms": algorithms, "problems": problems, **sizes}
    return jmmo.study.run(definition, tmp_path_factory.mktemp("study"))


def test_marks_ranks_and_ties(study):
    for table in Ranking(study).tables():  # smaller is better in one, larger in the other
        _, first, twin, starved = table.rows[0]
        assert (twin, starved[-1]) == (f"{first} =", "−")
        assert [isinstance(e, formats.Bold) for e in (first, twin, starved)] == [True, True, False]
        assert table.footer == [
            ["+/−/=", "", "0/0/2", "0/2/0"],
            ["Mean rank", "1.50", "1.50", "3.00"],
        ]
    assert Ranking(study, "starved").tables()[0].footer[0][1:] == ["2/0/0", "2/0/0", ""]


@pytest.mark.parametrize(("holm", "factor"), [(False, 1), (True, 2)])
def test_the_csv_has_the_statistics_of_the_runs(study, tmp_path, holm, factor):
    (path,) = study.report(tmp_path, formats="csv", holm=holm)
    _, twin, starved = pandas.read_csv(path)[:3].itertuples()
    runs = study.to_dataframe().igd.to_numpy().reshape(6, 6)
    assert (twin.algorithm, twin.verdict, twin.p_value) == (f"'{AWKWARD}", "tie", 1)
    assert (starved.mean, starved.std) == pytest.approx((runs[2].mean(), runs[2].std(ddof=1)))
    assert starved.p_value == pytest.approx(factor * stats.mannwhitneyu(runs[0], runs[2]).pvalue)
    assert f"'{AWKWARD}" in set(pandas.read_csv(study.folder / "results.csv").problem)


def test_the_page_stands_alone_and_names_stay_text(study, tmp_path):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(study.report(tmp_path, formats="html")[0].read_text("utf-8"))
    assert AWKWARD in texts
    assert not {"script", "link"} & {tag for tag, _ in tags}
    images = [attributes["src"] for tag, attributes in tags if tag == "img"]
    assert len(images) == 2 * 2 + 2 * 5  # of each indicator, and of each problem
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in images)


def test_markdown_rows_keep_their_columns(study, tmp_path):
    text = study.report(tmp_path, formats="markdown")[0].read_text("utf-8")
    tables = [block.splitlines() for block in text.split("\n\n") if block.startswith("|")]
    bars = [{len(re.findall(r"(?<!\\)\|", row)) for row in rows} for rows in tables]
    assert bars == [{5}, {5}, {9}, {5}]  # two indicators, the signed ranks and the run times
    assert "<script>" not in text


def test_every_table_states_its_conditions(study, tmp_path):
    for path in study.report(tmp_path, formats=["md", "tex", "html"], indicators="hv", holm=True):
        text = path.read_text("utf-8").replace("{*}", "*").replace("\\*", "*")
        for words in (
            "deviation of 6 runs. Population: 20.",
            "Evaluations: 20 for *starved; 1,000 for NSGA-II and",
            "reference point (1.1, 1.1)",
            "rank-sum test at 0.05, with Holm",
            "Wilcoxon signed-rank tests of the means",
            "divided by its 6 runs",
        ):
            assert words in text, path
        assert "too few runs" not in text


def test_too_few_runs_get_a_warning_that_follows_alpha_and_holm(study):
    def warned(**options):  # six runs against six give 2/924 at best
        return "too few runs" in Ranking(study, **options).tables()[0].note

    assert [warned(alpha=0.003), warned(alpha=0.002), warned(alpha=0.003, holm=True)] == [0, 1, 1]


def test_a_hypervolume_of_nothing_is_explained_and_wins_nothing(tmp_path):
    sizes = {"runs": 3, "pop_size": 20, "max_evals": 40, "indicators": ["hv"]}
    problems = [{"name": "MMF1", "ref": [2.5, 3.5]}, {"name": "MMF4", "ref": [-1, -1]}]
    algorithms = [{"name": "NSGA-II", "grid": {"mutation_eta": [1, 2]}}]
    study = jmmo.study.run({"problems": problems, "algorithms": algorithms, **sizes}, tmp_path)
    (table,) = Ranking(study).tables()
    assert table.rows[1] == ["MMF4", "0 ± 0", "0 ± 0 ="]
    assert not any(isinstance(entry, formats.Bold) for entry in table.rows[1])
    assert "(2.5, 3.5) on MMF1; (-1, -1) on MMF4" in table.note
    assert "hypervolume of 0, as on MMF4, if no feasible solution dominates" in table.note
    assert "With 3 runs against 3, p cannot fall below 0.1" in table.note


def test_the_workbook_has_medians_as_text_and_as_numbers(study, tmp_path):
    (path,) = study.report(tmp_path, formats="xlsx", statistic="median")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["IGD", "Hypervolume", "Signed-rank tests", "Run time", "Numbers"]
    assert (book["IGD"]["C2"].value, book["IGD"]["C2"].data_type) == (AWKWARD, "s")
    low, middle, high = np.percentile(study.to_dataframe().igd[:6], [25, 50, 75])
    assert book["IGD"]["B3"].value == f"{middle:#.4g} ({high - low:#.2g})"
    assert "Median (interquartile range) of 6 runs" in book["IGD"]["A8"].value
    numbers = pandas.read_excel(path, "Numbers")
    assert numbers.loc[0, ["q1", "median", "q3"]].tolist() == pytest.approx([low, middle, high])


@pytest.mark.slow
def test_figures_come_as_files_and_replace_those_of_an_earlier_report(study, tmp_path):
    (folder := tmp_path / "report-figures").mkdir()
    for name in ("boxes-gone.pdf", "mine.pdf"):
        (folder / name).touch()
    paths = study.report(tmp_path, formats=["pdf", "svg"], indicators="igd")
    kinds = ("boxes", "convergence", "designs", "objectives", "attainment")
    assert {path.stem for path in paths} >= {"ranks-igd", *(f"{kind}-MMF1" for kind in kinds)}
    assert set(folder.iterdir()) == {*paths, folder / "mine.pdf"}
    assert len(paths) == 2 * (2 + 2 * 5)
    assert (folder / "critical-difference-igd.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(folder / "ranks-igd.svg").getroot().tag.endswith("svg")


def test_the_median_run_is_the_one_drawn(study):
    plate = next(one for one in figure_list.of(Ranking(study)) if one.name == "designs-MMF1")
    run = study.to_dataframe()[:6].sort_values("igd").run.iloc[2]
    drawn = plate.figure.axes[0].lines[-1].get_xydata()
    np.testing.assert_array_equal(drawn, study.runs("MMF1", "NSGA-II")[run].x)


def test_gd_epsilon_and_spacing_join_a_stored_study(tmp_path, monkeypatch):
    sizes = {
        "runs": 3,
        "pop_size": 20,
        "max_evals": 40,
        "problems": "MMF1",
        "algorithms": "NSGA-II",
    }
    assert jmmo.study.run(sizes, tmp_path).indicators == ["igdx", "igd", "psp", "hv"]
    monkeypatch.delattr("jmmo.sweeps.batches.compute")
    study = jmmo.study.run(sizes | {"indicators": ["gd", "epsilon", "spacing"]}, tmp_path)
    f, pf = study.runs("MMF1", "NSGA-II")[2].f, jmmo.problems.get("MMF1").pareto_front()
    expected = jmmo.indicators.gd(f, pf), jmmo.indicators.epsilon(f, pf), jmmo.indicators.spacing(f)
    assert tuple(study.to_dataframe().loc[2, study.indicators]) == expected
    gd, epsilon, spacing = Ranking(study).tables()
    assert "GD is measured against the cec2020 reference front" in gd.note
    assert epsilon.title == "Additive ε (smaller is better)"
    assert "measured against" not in spacing.note


def test_a_locked_file_gets_a_stand_in_until_it_is_free(study, tmp_path, locked):
    (path,) = study.report(tmp_path, formats="csv", indicators="igd")
    before = path.read_bytes()
    with locked(path), pytest.warns(UserWarning, match="report.csv is out of date"):
        (other,) = study.report(tmp_path, formats="csv")
    assert (path.read_bytes(), other.name) == (before, "report (new).csv")
    current = other.read_bytes()
    study.report(tmp_path, formats="csv")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == {path: current}


def test_a_narrow_terminal_gets_every_number_whole(study, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "40")
    formats.show(table := Ranking(study).tables()[0])
    printed = capsys.readouterr().out
    assert printed.count("Mean rank") == 3
    assert all(entry in printed for row in table.rows for entry in row)


def test_infinite_values_and_single_runs_have_no_deviation():
    samples = [[1, np.inf], [1234.56], [12345, 12347], [0.05, 0.07]]
    texts = [formats.spread(*formats.moments(sample)) for sample in samples]
    assert texts == ["inf", "1235", "12350 ± 1.4", "0.06000 ± 0.014"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "NSGA-3"}, "did you mean NSGA-II"),
        ({"indicators": "psp"}, "the study has no psp"),
        ({"formats": ["md", "docx"]}, "unknown format 'docx'"),
        ({"statistic": "mode"}, "unknown statistic 'mode'"),
    ],
)
def test_a_mistaken_option_writes_nothing(study, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        study.report(tmp_path, **options)
    assert not list(tmp_path.iterdir())
