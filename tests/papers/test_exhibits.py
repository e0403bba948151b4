import numpy as np
import pytest
from PIL import Image

import jmmo
from jmmo.algorithms.evidence import EVIDENCE
from jmmo.cli import main
from jmmo.engine import prepare
from jmmo.papers import radii, reproduction
from jmmo.reports import figure_list, pictures
from jmmo.reports.comparison import Ranking
from jmmo.sweeps import sweep

pytestmark = pytest.mark.xdist_group("papers")


@pytest.mark.slow
def test_reproduce_draws_the_stages_and_says_what_the_code_rests_on(tmp_path, monkeypatch, capsys):
    line = f"reproduce mmode-icd --runs 1 --problems MMF3 --algorithms MMODE_ICD --out {tmp_path}"
    assert main([*line.split(), "--no-figures"]) == 0
    folder = tmp_path / "paper-figures"
    assert not folder.exists()
    assert main(line.split()) == 0
    assert "checked against original code" in capsys.readouterr().out
    names = {"designs-MMF3.png", "objectives-MMF3.png", "stages-MMF3.png", "stages-MMF3.gif"}
    assert {path.name for path in folder.iterdir()} == names
    with Image.open(folder / "stages-MMF3.gif") as animation:
        assert animation.n_frames == 40


@pytest.fixture(scope="module")
def shortened(tmp_path_factory):
    """MOEA/D-AS's study of c, with budgets so unequal that every test is decided."""
    labels, folder = ["MOEA/D-AS", "MOEA/D-AS(c=0.1)"], tmp_path_factory.mktemp("study")
    cells = []
    for label, budget in zip(labels, (6000, 30), strict=True):
        plan = reproduction.select(
            "moead-as", "MMF1", label, True, runs=4, pop_size=30, max_evals=budget
        )
        cells += plan.cells
    sweep.execute(plan._replace(table=cells), folder, None, False, False)
    return jmmo.study.load(folder), cells[0]


@pytest.mark.slow
def test_counts_of_wins_stand_beside_the_papers(shortened):
    (table,) = reproduction.tallies(shortened[0], ["igdx"])
    assert table.rows == [["MOEA/D-AS(c=0.1)", "1", "4 runs", "0/1/0", "3/2/15"]]
    assert reproduction.tallies(shortened[0], ["igd"]) == []


def test_the_best_run_is_the_one_drawn(shortened):
    own = Ranking(shortened[0]).findings[:1]
    _, caption, figure = next(
        figure_list.of_runs(own, ["igdx"], pictures.looks(["MOEA/D-AS"]), True)
    )
    best = shortened[0].runs("MMF1", "MOEA/D-AS")[int(own[0].scores["igdx"].argmin())]
    np.testing.assert_array_equal(figure.axes[0].lines[-1].get_xydata(), best.x)
    assert "best run" in caption


@pytest.mark.slow
def test_the_radius_is_followed_through_a_run(shortened):
    spent, radius = radii.course(shortened[1])
    assert (spent[0], spent[-1]) == (30, 6000)
    assert 0 < radius.min() < radius.max() < np.hypot(2, 2)


@pytest.mark.quick
def test_every_algorithm_states_its_basis_and_warns_beyond_its_range(capsys, recwarn):
    assert set(EVIDENCE) == set(jmmo.algorithms.names())
    assert main(["list", "MMOGA"]) == 0
    assert "a guess from second-hand accounts" in capsys.readouterr().out
    limit = EVIDENCE["TS-MMODE"].weak_from
    prepare.job(jmmo.problems.get("ZDT1", n_var=limit - 1), "TS-MMODE", 2000)
    prepare.job(jmmo.problems.get("ZDT1", n_var=100), "S3-CMA-ES", 1_500_000)
    assert not recwarn
    with pytest.warns(UserWarning, match=f"TS-MMODE does little better .* has {limit}"):
        prepare.job(jmmo.problems.get("ZDT1", n_var=limit), "TS-MMODE", 2000)
