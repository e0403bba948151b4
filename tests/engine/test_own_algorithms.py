"""What the engine does for an algorithm that a user wrote."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.algorithms import NSGA2, Algorithm, Batch, Population, recipe
from jmmo.algorithms.base import static
from jmmo.engine import prepare
from jmmo.engine.core import steps
from jmmo.engine.core.task import Values
from tests.engine import toy


@recipe
class Wanderer(Algorithm):
    """Gaussian steps that nothing keeps inside the box. Every child survives."""

    shape: Callable = static(jnp.positive)

    def ask(self, key, state, context):
        return Batch.of(state.x + self.shape(jax.random.normal(key, state.x.shape))), state

    def tell(self, key, state, children, context):
        return children


@pytest.mark.quick
def test_it_cannot_leave_a_benchmarks_box():
    problem = jmmo.problems.get("ZDT1", n_var=3)
    result = jmmo.minimize(problem, Wanderer(pop_size=8), max_evals=80, keep_evaluations=True)
    for x in (result.x, result.evaluations.x):
        assert ((x >= 0) & (x <= 1)).all()
    np.testing.assert_allclose(result.f, problem.evaluate(result.x), atol=1e-6)


@pytest.mark.quick
def test_its_keys_serve_jax_random_whatever_the_default_generator():
    usual = toy.solve(toy.traced(), Wanderer(pop_size=8), 80)
    with jax.default_prng_impl("rbg"):
        toy.assert_same(toy.solve(toy.traced(), Wanderer(pop_size=8), 80), usual)


def test_a_setting_may_be_a_function(tmp_path):
    results = [
        toy.solve(toy.traced(), Wanderer(pop_size=8, shape=shape), 80)
        for shape in (jnp.abs, lambda step: -jnp.abs(step))
    ]
    assert [result.x.tolist() for result in results] == [[toy.UPPER], [toy.LOWER]]
    results[1].save(tmp_path / "r.npz")
    assert jmmo.load(tmp_path / "r.npz").settings["shape"].endswith("<lambda>")


def test_a_subclass_without_the_decorator_is_told_so():
    class Bare(NSGA2):
        pass

    with pytest.raises(TypeError, match=r"Bare lacks its decorator.*recipe"):
        toy.solve(toy.traced(), Bare())


def test_a_population_ends_when_iterated():
    rows = jnp.arange(3.0)
    members = Population(rows[:, None], rows[:, None], rows)
    assert [float(member.violation) for member in members] == [0, 1, 2]
    with pytest.deprecated_call():
        assert members.set_aside(0, 2) is members


def test_further_outputs_stay_with_their_points():
    task = prepare.task(toy.traced(), NSGA2(pop_size=8), 80)
    key = np.uint32([1, 2])

    def values(x):
        return Values(x, 0 * x[:, 0], aux={"sum": x.sum(axis=1)})

    @jax.jit
    def generation(x):
        run = steps.begin(task, key, x, values(x), jnp.ones(8, bool))
        proposal = steps.propose(task, run, 0)
        return steps.accept(task, run, proposal, values(proposal.batch.x), 0).state.population

    kept = generation(np.random.default_rng(0).random((8, 2), np.float32))
    np.testing.assert_allclose(kept.aux["sum"], kept.x.sum(axis=1))


@pytest.mark.parametrize(("accepts", "evaluated"), [(True, 8), (False, 4)])
def test_it_says_whether_a_known_design_may_give_way_to_a_new_one(accepts, evaluated):
    @recipe
    class HalfIdle(Wanderer):
        accepts_other_points = accepts

    algorithm = HalfIdle(pop_size=8, shape=lambda step: 1e-3 * step.at[:4].set(0))
    optimizer = jmmo.Optimizer(toy.LOWER, toy.UPPER, 2, algorithm, max_evals=80)
    optimizer.tell([toy.objectives(x) for x in optimizer.ask()])
    assert len(optimizer.ask()) == evaluated


def test_an_algorithm_is_known_by_the_operators_that_it_calls_and_their_arguments():
    def traced(call):
        @recipe
        class Mine(NSGA2):
            def survive(self, key, merged, context):
                return merged[jnp.argsort(call(merged.f))[: self.pop_size]]

        return prepare.identified(prepare.task(toy.traced(), Mine(pop_size=8), 80)).trace.digest

    ops = jmmo.ops
    calls = [ops.rank, lambda f: ops.rank(-f), lambda f: ops.rank(f, enough=3), ops.nondominated]
    assert len({traced(call) for call in [*calls, ops.rank]}) == len(calls)
