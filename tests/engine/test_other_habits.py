"""What people bring from pandas, pymoo and Platypus is read as they mean it, or refused."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pymoo.core.problem import Problem as PymooProblem

import jmmo
from jmmo.engine import prepare, warm_start
from jmmo.problems.problem import spec_of
from tests.engine import toy

NAMES = {"var_names": ["width", "depth"], "obj_names": ["cost", "sag"]}
X, F = [[0.1, 0.9], [0.3, 0.8]], [[1.0, 2.0], [3.0, 4.0]]
DESIGNS = pd.DataFrame(X, columns=["width", "depth"]).iloc[:, ::-1]
VALUES = pd.DataFrame(F, columns=["cost", "sag"]).iloc[:, ::-1]


def start(*given, **options):
    return warm_start.read(spec_of(toy.plain(**NAMES | options)), *given)


def test_initial_designs_and_values_are_read_by_their_labels():
    for values in (VALUES, {"f": VALUES}):
        found = start(DESIGNS.assign(note="old"), values)
        assert (found.x.tolist(), found.f.tolist()) == (X, F)
    assert start(DESIGNS.iloc[0]).x.tolist() == X[:1]


@pytest.mark.parametrize("labels", [["a", "b"], [0, 1], ["width", "d"]])
def test_other_labels_leave_the_positions(labels):
    assert start(pd.DataFrame(X, columns=labels)).x.tolist() == X


def test_so_do_numbers_that_count_from_zero():
    assert start(pd.DataFrame(X, columns=["x0", "x1"]), var_names=None).x.tolist() == X


def test_labels_that_contradict_the_names_are_refused():
    with pytest.raises(ValueError, match=r"initial has the labels \['depth', 'w'\]"):
        start(DESIGNS.rename(columns={"width": "w"}))
    with pytest.raises(ValueError, match="initial_f has the rows of initial in another order"):
        start(DESIGNS, VALUES[::-1])
    with pytest.raises(ValueError, match=r"the initial result has the columns \('depth', 'width'"):
        start(toy.result_of(toy.plain(var_names=["depth", "width"]), X))


def test_options_may_be_given_by_name():
    table = pd.DataFrame({"width": ["oak", "ash"], "depth": [0.5, 0.25]})
    assert start(table, choices={0: ["ash", "oak"]}).x.tolist() == [[1, 0.5], [0, 0.25]]
    with pytest.raises(ValueError, match="initial has 'oak' for width"):
        start(table, choices={0: ["ash", "elm"]})


@pytest.mark.parametrize(
    ("fn", "batched"),
    [
        (lambda x: pd.Series({"sag": x[1], "cost": x[0]}), False),
        (lambda x: {"f": pd.Series({"sag": x[1], "cost": x[0]})}, False),
        (lambda x: pd.DataFrame({"sag": x[:, 1], "cost": x[:, 0]}), True),
    ],
)
def test_a_functions_values_are_read_by_their_labels(fn, batched):
    assert toy.plain(fn, batched=batched, **NAMES).evaluate(DESIGNS).tolist() == X


def test_so_are_reference_sets_and_what_is_scored():
    problem = toy.plain(**NAMES, pareto_set=DESIGNS, pareto_front=VALUES)
    assert (problem.pareto_set().tolist(), problem.pareto_front().tolist()) == (X, F)
    assert jmmo.indicators.score(problem, DESIGNS, VALUES, ["igdx", "igd"]) == {"igdx": 0, "igd": 0}


def test_so_are_bounds_flags_and_weights():
    lower, upper = pd.Series({"depth": 1, "width": 0}), pd.Series({"width": 2, "depth": 3})
    flags = {"maximize": pd.Series({"sag": True, "cost": False}), "integer": lower > 0}
    problem = toy.plain(lambda x: x, lower, upper, **NAMES, **flags)
    found = problem.lower, problem.upper, problem.integer, problem.maximize
    assert np.array(found).tolist() == [[0, 1], [2, 3], [0, 1], [0, 1]]
    assert toy.plain(lower=lower, upper=upper).upper.tolist() == [3, 2]
    result = toy.result_of(toy.plain(**NAMES), [[0, 0], [1, 0]])
    assert result.compromise(pd.Series({"sag": 1, "cost": 0})) == 1


@pytest.mark.parametrize("rows", [lambda table: table, lambda t: [row for _, row in t.iterrows()]])
def test_and_what_an_optimizer_is_told(rows):
    optimizer = jmmo.Optimizer(toy.LOWER, toy.UPPER, 2, toy.ALGORITHM, max_evals=2000, **NAMES)
    x = optimizer.ask()
    with pytest.raises(ValueError, match="give NaN"):
        optimizer.tell([False] * len(x))
    optimizer.tell(rows(pd.DataFrame({"sag": x[:, 1], "cost": x[:, 0]})))
    np.testing.assert_array_equal(optimizer.result().f, optimizer.result().x)


class Plate(PymooProblem):
    def __init__(self, stack):
        super().__init__(n_var=2, n_obj=3, xl=0, xu=1)
        self.stack, self.calls = stack, 0

    def _evaluate(self, x, out):
        self.calls += 1
        out["F"] = self.stack([x[:, 0], 10 + x[:, 1], 100 + x[:, 1]])


@pytest.mark.parametrize("stack", [np.vstack, np.concatenate, lambda c: list(np.column_stack(c))])
def test_a_pymoo_output_without_a_row_for_each_design_is_refused(stack):
    with pytest.raises(ValueError, match=r'out\["F"\] the shape .* np.column_stack'):
        jmmo.Problem.from_pymoo(Plate(stack)).evaluate(X)


@pytest.mark.parametrize("stack", [np.column_stack, list])
def test_one_with_such_rows_is_taken(stack):
    found = jmmo.Problem.from_pymoo(plate := Plate(stack)).evaluate(X)
    assert (found.tolist(), plate.calls) == ([[0.1, 10.9, 100.9], [0.3, 10.8, 100.8]], 1)


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize("batched", [True, False])
def test_constraints_may_come_in_pieces(traceable, batched):
    xp, x = jnp if traceable else np, np.array([[0, 1, 0.5, 0], [1, 1, 1, 1]])
    problem = jmmo.Problem(
        lambda x: {"f": x[..., :2], "g": (x[..., :2] - 0.5, 0.25 - x[..., 2:])},
        np.zeros(4),
        1,
        constraints=lambda x: (xp.diff(x), 0.125 - x[..., 3]),
        traceable=traceable,
        batched=batched,
    )
    assert problem.violation(x).tolist() == [0.5 + 0.25 + 1 + 0.125, 1]


@pytest.mark.parametrize("failure", [False, [False, False]])
def test_false_for_a_failure_is_refused(failure):
    with pytest.raises(ValueError, match="give NaN for a failed evaluation"):
        toy.plain(lambda x: failure).evaluate(X)


def test_but_a_comparison_may_be_an_objective():
    assert toy.plain(lambda x: [x[0] > 0.2, x[1] > 0]).evaluate(X).tolist() == [[0, 1], [1, 1]]


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize("count", [1, 2])
def test_objectives_beside_constraints_are_shown_the_dict(traceable, count):
    problem = jmmo.Problem(lambda x: ([x[0], x[1]], [x[1]] * count), 0, [1, 1], traceable=traceable)
    with pytest.raises(ValueError, match=r'write {"f": objectives, "g": constraints}'):
        problem.evaluate(X)


def test_numbers_as_choices_are_pointed_to_values():
    with pytest.warns(UserWarning, match="index.*values="):
        toy.plain(lower=[0, 0], upper=[1, 2], choices={1: [2.0, 4.0, 8.0]})


def test_pairs_of_bounds_are_shown_the_way():
    with pytest.raises(ValueError, match=r"zip\(\*pairs\)"):
        toy.plain(lower=[(0, 1), (0, 2)], upper=1)


def test_designs_before_their_values_get_a_warning():
    optimizer = jmmo.Optimizer(toy.LOWER, toy.UPPER, 2, toy.ALGORITHM, max_evals=80)
    x = optimizer.ask()
    with pytest.warns(UserWarning, match=r"not tell\(x, f\)"):
        optimizer.tell(x, x + 1)


def test_a_result_before_its_problem_is_refused():
    with pytest.raises(TypeError, match="Problem, and then"):
        jmmo.refine(toy.solve(toy.plain(), max_evals=40), toy.traced())


def test_a_tolerance_below_the_rounding_of_an_equality_gets_a_warning():
    problem = toy.traced(equalities=lambda x: 1e6 * x[0] - 2e5)
    with pytest.warns(UserWarning, match="float32 rounds the equalities.*equality_tol=0.0001"):
        prepare.job(problem, toy.ALGORITHM, 40)
