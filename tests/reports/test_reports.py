import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas
import pytest
from scipy import stats

import jmmo
from jmmo.reports import formats
from jmmo.reports.comparison import Contest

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
    for table in Contest(study).tables():  # smaller is better in one, larger in the other
        _, first, twin, starved = table.rows[0]
        assert (twin, starved[-1]) == (f"{first} =", "−")
        assert [isinstance(e, formats.Bold) for e in (first, twin, starved)] == [True, True, False]
        assert table.footer == [
            ["+/−/=", "", "0/0/2", "0/2/0"],
            ["Mean rank", "1.50", "1.50", "3.00"],
        ]
    assert Contest(study, "starved").tables()[0].footer[0][1:] == ["2/0/0", "2/0/0", ""]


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
    assert len(images) == 2 * (1 + 1 + 3)  # boxes, curves and median runs
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in images)


def test_markdown_rows_keep_their_columns(study, tmp_path):
    text = study.report(tmp_path, formats="markdown")[0].read_text("utf-8")
    rows = [line for line in text.splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {5}
    assert "<script>" not in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(study, tmp_path):
    (path,) = study.report(tmp_path, formats="latex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", path.name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_a_narrow_terminal_gets_every_number_whole(study, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "40")
    formats.show(table := Contest(study).tables()[0])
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
        ({"formats": ["md", "pdf"]}, "unknown format 'pdf'"),
    ],
)
def test_a_mistaken_option_writes_nothing(study, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        study.report(tmp_path, **options)
    assert not list(tmp_path.iterdir())
