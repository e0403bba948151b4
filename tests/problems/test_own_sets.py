"""A user's problem with its true set and front."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jmmo
from jmmo import indicators
from jmmo.cli import main
from jmmo.engine import prepare

T = np.linspace(0, 1, 11)
PS, PF = np.column_stack([T, 0 * T + 0.3]), np.column_stack([T, 1 - T])
X = np.array([[0.0, 0.5], [0.5, 0.3], [0.9, 0.1]])


def fn(x):
    return jnp.array([x[0], 1 - x[0] + (x[1] - 0.3) ** 2])


def own(fn=fn, **options):
    return jmmo.Problem(fn, [0, 0], [1, 1], **options)


F = np.array([fn(x) for x in X], float)


@pytest.mark.parametrize("traceable", [True, False])
def test_each_set_brings_its_indicators(traceable):
    of_designs, of_objectives = (
        ["igdx", "cover_rate", "psp", "rpsp"],
        ["igd", "igd_plus", "hv", "rhv"],
    )
    assert indicators.applicable(own(pareto_set=PS, traceable=traceable)) == of_designs
    assert indicators.applicable(own(pareto_front=PF, traceable=traceable)) == of_objectives
    found = indicators.score(own(pareto_set=PS, pareto_front=PF, traceable=traceable), X, F)
    assert (found["igdx"], found["igd"]) == (indicators.igdx(X, PS), indicators.igd(F, PF))
    assert found["hv"] == pytest.approx(indicators.hypervolume(F, [1.1, 1.1]))
    with pytest.raises(ValueError, match="give the Problem a pareto_front"):
        indicators.score(own(pareto_set=PS, traceable=traceable), X, F, "igd")


def test_maximised_objectives_score_as_their_negatives_do():
    signs = np.array([1, -1])
    flipped = own(lambda x: signs * fn(x), maximize=[False, True], pareto_front=signs * PF)
    usual = indicators.score(own(pareto_front=PF), X, F)
    assert indicators.score(flipped, X, signs * F) == pytest.approx(usual)
    with pytest.raises(ValueError, match="minimised"):
        indicators.score(flipped, X, signs * F, "hv_norm")


def test_a_front_of_one_point_has_a_volume():
    assert indicators.score(own(pareto_front=[[0, 1]]), None, [[0, 1]], "hv")["hv"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pareto_set": PS.T}, r"pareto_set must have shape \(n, 2\).*\(2, 11\)"),
        ({"pareto_front": PF.T}, r"pareto_front must have shape \(n, 2\).*\(2, 11\)"),
        ({"pareto_front": PF.T, "traceable": False, "n_obj": 2}, "pareto_front must have shape"),
        ({"pareto_set": T}, "pareto_set must have a row for each point"),
        ({"pareto_front": PF[:0]}, "pareto_front must have a row for each point"),
        ({"pareto_front": [[0, 1], [np.inf, 0]]}, "pareto_front must be finite, but row 1"),
        ({"pareto_set": [[0, 1], [0]]}, "pareto_set must be a matrix of real numbers"),
        ({"pareto_set": [[0, "steel"]]}, "pareto_set must be a matrix of real numbers"),
    ],
)
def test_a_bad_set_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        own(**options)


def test_a_plain_functions_first_call_checks_the_front():
    problem = own(lambda x: x, traceable=False, pareto_front=np.eye(3))
    with pytest.raises(ValueError, match=r"pareto_front must have shape \(n, 2\)"):
        problem.evaluate(X)


def test_a_set_that_holds_no_designs_gets_a_warning():
    with pytest.warns(UserWarning, match="x2 is 1.3, which is outside its bounds"):
        own(pareto_set=PS + np.array([0, 1]))
    with pytest.warns(UserWarning, match="x2 is 0.3, which is not a whole number"):
        own(pareto_set=PS, choices={1: ["a", "b"]})


def test_the_sets_are_copied_and_never_reach_a_run():
    problem = own(pareto_set=(given := PS.copy()), pareto_front=PF)
    given[:] = problem.pareto_set()[:] = 0
    np.testing.assert_array_equal(problem.pareto_set(), PS)
    ours, bare = (prepare.job(p, "NSGA-II", 200) for p in (problem, own()))
    assert (ours.program, ours.definition) == (bare.program, bare.definition)
    assert ours.labels["witness"] == bare.labels["witness"]


def test_plots_show_the_sets_that_there_are():
    problem = own(pareto_set=PS)
    algorithm = jmmo.algorithms.NSGA2(pop_size=20)
    result = jmmo.minimize(jmmo.problems.get("MMF2"), algorithm, max_evals=200, history=2)
    figure = jmmo.plot.overview(result, problem)
    np.testing.assert_array_equal(figure.axes[0].collections[0].get_offsets(), PS)
    assert figure.legends[0].get_texts()[0].get_text() == "true global"
    drawn = jmmo.plot.objectives(result, own(pareto_front=PF)).collections[0]
    np.testing.assert_array_equal(drawn.get_offsets(), PF)
    curve = jmmo.plot.convergence(result, problem).lines[0].get_ydata()
    assert curve[-1] == indicators.igdx(result.x, PS)
    plt.close("all")


def test_the_score_command_uses_them(tmp_path, capsys, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "with_front.py").write_text(
        "import jmmo\nproblem = jmmo.Problem(lambda x: [x[0], x[0] - x[1]], [0, 0], [1, 1], "
        "traceable=False, maximize=[False, True], pareto_front=[[0, 0], [1, 1]])"
    )
    (tmp_path / "x.csv").write_text("x1,x2\n0,0\n")
    assert (
        main(["score", f"{tmp_path}/x.csv", "--problem", f"{tmp_path}/with_front.py:problem"]) == 0
    )
    shown = " ".join(capsys.readouterr().out.split())
    assert "IGD 0.707107 IGD+ 0.5" in shown
    assert "the given reference front; the reference point (1.1, -0.1)" in shown
