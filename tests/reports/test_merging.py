import pandas
import pytest
from scipy import stats

import jmmo
from jmmo.cli import main
from jmmo.reports.comparison import Ranking

pytestmark = pytest.mark.xdist_group("studies")

SMALL = {"runs": 5, "pop_size": 20, "max_evals": 200, "indicators": ["igd", "hv"]}
GENTLE = {"name": "NSGA-II", "label": "Gentle", "mutation_eta": 90}


@pytest.fixture
def study(tmp_path):
    usual = SMALL | {"problems": ["MMF1", "MMF11_l"], "algorithms": ["NSGA-II"]}
    return lambda name, **changes: jmmo.study.run(usual | changes, tmp_path / name)


def test_two_studies_give_the_report_of_one_that_has_both(study, tmp_path, capsys):
    both = study("both", algorithms=["NSGA-II", GENTLE])
    a, b = study("a"), study("b", algorithms=[GENTLE, "NSGA-II"])
    line = ["report", str(a.folder), str(b.folder), "--format", "csv"]
    assert main(line) == 2
    assert "give --out" in capsys.readouterr().err
    assert main([*line, "--out", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().err == ""
    merged = tmp_path / "out" / "report.csv"
    assert merged.read_text() == both.report(formats="csv")[0].read_text()
    igd = both.to_dataframe().igd
    expected = stats.mannwhitneyu(igd[:5], igd[5:10]).pvalue
    assert pandas.read_csv(merged).p_value[1] == pytest.approx(expected)


def test_other_budgets_and_populations_get_a_warning_and_a_column(study, tmp_path):
    a, b = study("a"), study("b", max_evals=400, pop_size=24, problems="MMF1")
    with pytest.warns(UserWarning, match="differ on MMF1") as caught:
        (path,) = a.report(tmp_path, formats="md", others=[b.folder])
    messages = [str(warning.message) for warning in caught]
    assert messages == [
        "populations differ on MMF1: 20 for NSGA-II [a]; 24 for NSGA-II [b]",
        "budgets differ on MMF1: 200 for NSGA-II [a]; 400 for NSGA-II [b]",
    ]
    assert all(message in path.read_text("utf-8").replace("\\", "") for message in messages)


@pytest.mark.parametrize(
    "change", [{"local": False}, {"ref": [9, 9]}, {"name": "MMF2", "label": "MMF11_l"}]
)
def test_values_against_other_references_never_share_a_row(study, change):
    a = study("a", problems="MMF11_l")
    b = study("b", problems={"name": "MMF11_l"} | change, algorithms=GENTLE)
    with pytest.warns(UserWarning, match="the references of MMF11_l differ"):
        table = Ranking([a, b]).tables()[0]
    assert [row[0] for row in table.rows] == ["MMF11_l [a]", "MMF11_l [b]"]
    assert table.rows[0][2] == table.rows[1][1] == "–"
    assert "There are no mean ranks" in table.note


def test_an_algorithm_on_other_problems_stays_one_column(study):
    ranking = Ranking([study("a", problems="MMF1"), study("b", problems="MMF2")])
    assert (ranking.algorithms, len(ranking.tables()[0].rows)) == (["NSGA-II"], 2)
