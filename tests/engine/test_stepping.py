"""Looking inside a run: step by step, without `jit`, and through an algorithm's metrics."""

import random
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.algorithms import Algorithm, Batch, Population, recipe, shapes
from tests.engine import toy


class State(NamedTuple):
    population: Population
    scale: jax.Array


@recipe
class Shrinking(Algorithm):
    def init(self, key, population, context):
        return State(population, 1)

    def ask(self, key, state, context):
        x = state.population.x
        return Batch.of((x + state.scale * jax.random.normal(key, x.shape)).clip(0, 1)), state

    def tell(self, key, state, children, context):
        return State(children, state.scale / 2)

    def metrics(self, state, context):
        return {"scale": state.scale, "generation": context.generation}


ALGORITHM = Shrinking(pop_size=8)
EXPECTED = {"n_evals": [16, 32], "scale": [1 / 2, 1 / 8], "generation": [1, 3]}


def test_steps_give_what_evolve_does_and_change_nothing_past_the_budget():
    init, step, final = jmmo.stepper(toy.traced(), ALGORITHM, max_evals=35)

    def solve(key):
        run, spent = jax.lax.scan(lambda run, _: (step(run), run.n_evals), init(key), length=6)
        return run, spent

    keys = jax.random.split(jax.random.key(0), 2)
    runs, spent = jax.vmap(solve)(keys)
    assert spent.tolist() == [[8, 16, 24, 32, 32, 32]] * 2
    run = jax.tree.map(lambda a: a[1], runs)
    assert run.state.scale == 1 / 8
    jax.tree.map(np.testing.assert_array_equal, step(run), run)
    whole = jmmo.evolve(keys[1], toy.traced(), ALGORITHM, max_evals=35)
    jax.tree.map(np.testing.assert_array_equal, final(run), whole)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["cpu", "accelerator"])
def test_so_do_those_of_an_algorithm_with_phases(form, monkeypatch):
    monkeypatch.setenv("JMMO_FORM", form)
    algorithm = jmmo.algorithms.WOFNSGA2(pop_size=12, plain_evals=48, weight_evals=20)
    request, key = (jmmo.problems.get("ZDT1", n_var=4), algorithm), jax.random.key(0)
    init, step, final = jmmo.stepper(*request, max_evals=600)
    run = jax.lax.fori_loop(0, 600, lambda _, run: step(run), init(key))
    whole = jmmo.evolve(key, *request, max_evals=600)
    assert final(run).n_evals == whole.n_evals
    np.testing.assert_allclose(final(run).x, whole.x, atol=1e-5)


def test_a_stepper_needs_a_traceable_problem():
    with pytest.raises(ValueError, match="stepper needs a traceable problem"):
        jmmo.stepper(toy.plain())


@pytest.mark.slow
@pytest.mark.parametrize("problem", [toy.traced, toy.plain])
def test_without_jit_a_debugger_sees_numbers(problem):
    seen = []

    @recipe
    class Watched(Shrinking):
        def ask(self, key, state, context):
            seen.append(("ask", int(context.generation)))
            return super().ask(key, state, context)

        def tell(self, key, state, children, context):
            seen.append(("tell", int(context.n_evals), float(children.f.min()) >= 0))
            return super().tell(key, state, children, context)

    with jax.disable_jit():
        runs = toy.solve(problem(), Watched(pop_size=8), 35, history=2, runs=2)
    one = [step for g in (1, 2, 3) for step in (("ask", g), ("tell", 8 + 8 * g, True))]
    assert seen == [("ask", 1), *one, *one]  # the first call only learns the size of a batch
    np.testing.assert_allclose(runs[0].x, toy.solve(problem(), ALGORITHM, 35).x, atol=1e-5)
    assert runs[1].metrics.scale.tolist() == [1 / 4, 1 / 8]


@pytest.mark.parametrize(
    ("problem", "runs", "form"),
    [(toy.traced, 1, ""), (toy.plain, 1, ""), (toy.traced, 16, ""), (toy.traced, 2, "accelerator")],
)
def test_metrics_are_kept_with_each_snapshot(problem, runs, form, monkeypatch, tmp_path):
    monkeypatch.setenv("JMMO_FORM", form)
    toy.solve(problem(), ALGORITHM, 32, history=2, runs=runs).save(tmp_path / "runs.npz")
    stored = jmmo.load(tmp_path / "runs.npz")
    assert stored[-1].metrics.to_dict("list") == EXPECTED
    assert list(stored[-1].metrics) == list(EXPECTED)
    assert stored.metrics.run.tolist() == sorted([*range(runs)] * 2)


def test_metrics_survive_a_checkpoint(tmp_path):
    options = {"history": 2, "checkpoint": tmp_path / "run.npz"}
    toy.solve(toy.traced(), ALGORITHM, 32, callback=lambda r: r.n_evals > 16, **options)
    assert toy.solve(toy.traced(), ALGORITHM, 32, **options).metrics.to_dict("list") == EXPECTED


def test_an_algorithm_without_metrics_gives_only_the_evaluations():
    assert toy.solve(toy.traced(), history=2).metrics.to_dict("list") == {"n_evals": [1000, 2000]}


@pytest.mark.parametrize(
    "draw",
    [np.random.rand, random.random, lambda: np.random.default_rng().random()],
    ids=["np.random", "random", "a new generator"],
)
def test_random_numbers_from_outside_jax_are_refused(draw):
    @recipe
    class Frozen(Shrinking):
        def tell(self, key, state, children, context):
            return State(children, state.scale * draw())

    with pytest.raises(ValueError, match="Frozen draws random numbers outside JAX"):
        toy.solve(toy.traced(), Frozen(pop_size=8))


@pytest.mark.parametrize("problem", [toy.traced, toy.plain])
def test_rows_of_the_wrong_width_are_refused(problem):
    @recipe
    class Narrow(Shrinking):
        def ask(self, key, state, context):
            return Batch.of(jnp.zeros((8, 1))), state

    with pytest.raises(ValueError, match=r"Narrow.ask .* shape \(8, 2\).* shape \(8, 1\)"):
        toy.solve(problem(), Narrow(pop_size=8))


def test_a_plain_field_that_is_no_number_is_told_how_to_be_declared():
    @recipe
    class Worded(Shrinking):
        mode: str = "fast"

    with pytest.raises(ValueError, match=r"Worded's mode is 'fast'.* within static"):
        toy.solve(toy.traced(), Worded(pop_size=8))


def test_so_is_one_that_fixes_a_shape():
    @recipe
    class Counted(Shrinking):
        rows: int = 4

        def ask(self, key, state, context):
            return Batch.of(jax.random.uniform(key, (self.rows, 2))), state

    with pytest.raises(TypeError) as caught:
        toy.solve(toy.traced(), Counted(pop_size=8))
    assert [note for note in caught.value.__notes__ if "size()" in note] == [shapes.TRACING]
