"""A subclass replaces the variation or the survival of one of our algorithms."""

import jax
import numpy as np
import pytest

from jmmo import algorithms, ops
from jmmo.algorithms import MMOCL, MOEADAS, NSGA2, recipe
from jmmo.engine import prepare
from jmmo.engine.core import steps
from jmmo.kernels import forms
from tests.algorithms.handmade import KEY, context, population, run
from tests.engine import toy

N, BOX = 24, context([0, 0], [1, 1], generation=2)
PARENTS, CHILDREN = (population(*rows) for rows in np.random.default_rng(0).random((2, 2, N, 2)))
PAPERS = {"NSGA-II", "MMOCL", "MMODE_ICD", "TS-MMODE", "LMOMMDE"}


def having(part):
    names = [name for name in algorithms.names() if hasattr(algorithms.get(name), part)]
    assert {*names} >= PAPERS
    marked = [pytest.param(n, marks=[pytest.mark.slow] * (n not in PAPERS)) for n in names]
    return pytest.mark.parametrize("name", marked)


def subclass(name, **methods):
    return recipe(type("Ablated", (type(algorithms.get(name)),), methods))(pop_size=N)


@having("vary")
def test_each_calls_the_vary_of_a_subclass_with_rows(name):
    shapes = []

    def vary(self, key, parents, context):
        shapes.append({rows.shape for rows in parents})
        return parents[0]

    with forms.using("cpu"):
        jax.eval_shape(
            steps.every_method, prepare.task(toy.plain(), subclass(name, vary=vary), 9000), KEY
        )
    assert shapes
    assert all(len(each) == 1 and min(each)[1:] == (2,) for each in shapes)


@having("survive")
def test_the_survivors_of_a_subclass_are_the_next_population(name):
    def survive(self, key, merged, context):
        return merged[merged.x[:, 0].argsort()[:N]]

    def generation(algorithm, parents, children):
        with forms.using("cpu"):
            state = algorithm.tell(KEY, algorithm.init(KEY, parents, BOX), children, BOX)
        return getattr(state, "population", state).x[:, 0]

    kept = run(generation, subclass(name, survive=survive), PARENTS, CHILDREN)
    assert sorted(kept) == sorted([*PARENTS.x[:, 0], *CHILDREN.x[:, 0]])[:N]


def test_without_variation_no_new_design_is_evaluated():
    @recipe
    class Cloning(NSGA2):
        def vary(self, key, parents, context):
            return parents[0]

    result = toy.solve(toy.traced(), Cloning(pop_size=8), 80, keep_evaluations=True)
    assert len(np.unique(result.evaluations.x, axis=0)) == 8


@pytest.mark.slow
def test_passing_both_on_changes_no_number():
    @recipe
    class Same(NSGA2):
        def vary(self, key, parents, context):
            return super().vary(key, parents, context)

        def survive(self, key, merged, context):
            return ops.survive(merged, self.pop_size)

    toy.assert_same(toy.solve(toy.traced(), Same(pop_size=40)), toy.solve(toy.traced()))


def test_a_step_that_would_never_be_called_is_refused():
    with pytest.raises(ValueError, match=r"MOEA/D-AS has no such step.* override tell"):
        toy.solve(toy.traced(), subclass(MOEADAS.name, survive=lambda *_: None))


def test_rows_are_no_survivors():
    with pytest.raises(TypeError, match=r"survive must return a Population, such as merged\[rows"):
        toy.solve(toy.traced(), subclass(MMOCL.name, survive=lambda _, k, m, c: np.arange(N)))
