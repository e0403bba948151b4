"""What every registered algorithm promises, in both forms.

Compiling is what takes time. So all cases are one function with other numbers bound into it, and
each algorithm has one program in each form.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from jax.tree_util import Partial

import jmmo
from jmmo.algorithms import Population
from jmmo.engine import prepare
from jmmo.engine.core.task import FINISHED
from jmmo.engine.run import compiled, scheduler
from jmmo.engine.xla import batching, devices
from jmmo.kernels import forms

LOWER, UPPER = np.array([0.0, -1, 2]), np.array([1.0, 1, 6])
BEST, FRONT = np.float32([0, 3]), np.linspace([0, 1], [1, 0], 101)
POP, RUNS, SHORT, LONG = 48, 2, 1501, 6001

SETTINGS = {
    # So that every stage comes within a short budget.
    "TS-MMODE": {"stage": 15},
    "Surrogate": {"samples": 30, "handover": 40},
    "MP-MMEA": {"period": 10},
    "S3-CMA-ES": {"samples": 8},
    "WOF-NSGA-II": {"plain_evals": 300, "weight_evals": 50},
    # So that a batch is smaller than two populations.
    "DGEA": {"directions": 4},
    "LMOEA-DS": {"samples": 3},
    # So that the swarms fill the population.
    "MMO-CLRPSO": {"swarm_size": 4},
    # Shorter archives only save time.
    "MOEA/D-AD": {"capacity": 6},
    "MO_Ring_PSO_SCD": {"personal_size": 3, "neighbourhood_size": 6},
    # Crossing all variables at once soon collapses a population as small as this.
    "DN-NSGA-II": {"crossover_rate": 0.5},
    "Omni-optimizer": {"crossover_rate": 0.5},
}
SLOW = {"DN-NSGA-II", "Omni-optimizer", "MMOCL"}  # to converge, by their design

# Its deletion compares sums in which two near copies differ only by rounding.
OFTEN_TIED = {"MMOEA/DC"}
# Its covariances magnify the last bit of a float32 far beyond the tolerance, so it gets float64.
ILL_CONDITIONED = {"Surrogate"}

# A user's own `vmap` on a CPU takes a third program, so it is tried on these alone.
OF_EVERY_KIND = ["NSGA-II", "MMOCL", "MMODE_ICD", "TS-MMODE", "MOEA/D-AS", "LMOMMDE", "Atlas"]


class Case(NamedTuple):
    """The first variable trades, and the other two have a steep optimum at `BEST`."""

    weight: float = 1.0
    fails_below: float = -9.0  # in the first variable, with NaN
    fails_above: float = 9.0  # in the second, with minus infinity
    spoilt: np.ndarray = np.full(2 * POP, 9.0)  # values of the second that fail
    feasible_from: np.ndarray = np.full(2, -9.0)  # in the second and third

    def __call__(self, x, xp=jnp):
        on_grid = xp.round(x * 1024) / 1024  # so that the objectives are exact in any program
        g = 128 * xp.abs(on_grid[:, 1:] - BEST).sum(axis=-1)
        f = self.weight * xp.stack([g + on_grid[:, 0], g + 1 - on_grid[:, 0]], axis=-1)
        fails = (x[:, 0] < self.fails_below) | (x[:, 1:2] == self.spoilt).any(axis=-1)
        f = xp.where(fails[:, None], xp.nan, xp.where(x[:, 1:2] > self.fails_above, -xp.inf, f))
        return {"f": f, "g": self.feasible_from - x[:, 1:]}

    def objectives(self, x):
        return self(x, np)["f"]

    def problem(self):
        numbers = jax.tree.map(lambda a: np.asarray(a, np.float32), self)
        return jmmo.Problem(Partial(Case.__call__, numbers), LOWER, UPPER, batched=True)


def marked(name):
    pace = {"NSGA-II": [pytest.mark.quick], "MMOCL": []}.get(name, [pytest.mark.slow])
    return pytest.param(name, marks=[pytest.mark.xdist_group(name), *pace])


@jmmo.algorithms.recipe
class NichingAtlas(jmmo.algorithms.Atlas):
    """Atlas as it is with more variables."""

    def _is_dense(self, n_var):
        return False


@pytest.fixture(params=list(map(marked, [*jmmo.algorithms.names(), "NichingAtlas"])))
def algorithm(request):
    if request.param == "NichingAtlas":
        return NichingAtlas(pop_size=POP)
    return jmmo.algorithms.get(request.param, pop_size=POP, **SETTINGS.get(request.param, {}))


@pytest.fixture(autouse=True)
def share_programs(monkeypatch):
    monkeypatch.setattr(scheduler, "fuses", lambda *_: True)
    monkeypatch.setattr(prepare, "_one_design_a_step", lambda *_: False)  # as `evolve` runs them


@pytest.fixture(params=forms.FORMS)
def form(request, monkeypatch):
    monkeypatch.setenv("JMMO_FORM", request.param)
    return request.param


@pytest.fixture
def solve(algorithm, form):
    """`minimize`, checking what holds for every run."""

    def checked(case, max_evals=SHORT, algorithm=algorithm):
        options = {"max_evals": max_evals, "runs": RUNS, "keep_evaluations": True}
        runs = jmmo.minimize(case.problem(), algorithm, **options)
        for run in runs:
            asked = run.evaluations.x
            assert run.n_evals == len(asked) <= max_evals - run.n_gradient_evals
            assert ((asked >= LOWER) & (asked <= UPPER)).all()
            assert set(map(bytes, run.x)) <= set(map(bytes, asked))
            assert len(np.unique(run.x, axis=0)) == len(run.x) > 0
            assert np.isfinite(run.f).all()
            np.testing.assert_array_equal(run.f, case.objectives(run.x))
            assert run.n_failed == np.sum(~np.isfinite(case.objectives(asked)).all(axis=1))
        return runs

    return checked


def error(runs):
    return np.mean([jmmo.indicators.igd(run.f, FRONT) for run in runs])


@functools.cache
def error_of_random_search(budget):
    """With all that is non-dominated among its points."""
    samples = np.random.default_rng(0).uniform(LOWER, UPPER, (20, budget, 3))
    fronts = (moocore.filter_dominated(Case().objectives(x)) for x in samples)
    return np.mean([jmmo.indicators.igd(f, FRONT) for f in fronts])


def test_meets_the_public_contract(algorithm):
    jmmo.testing.check_algorithm(algorithm)


def test_beats_random_search_by_far(algorithm, solve):
    runs, margin = solve(Case(), LONG), 3 if algorithm.name in SLOW else 10
    assert error(runs) < error_of_random_search(LONG) / margin
    assert not np.array_equal(runs[0].x, runs[1].x)
    assert min(run.n_evals + run.n_gradient_evals for run in runs) > LONG - 2 * POP  # a batch


def test_failed_evaluations_are_counted_and_left_out(algorithm, solve):
    runs = solve(Case(fails_below=0.25, fails_above=0.5))
    assert all(run.n_failed > 0 for run in runs)
    assert error(runs) < error_of_random_search(SHORT)


def test_recovers_when_the_whole_first_batch_fails(algorithm, solve):
    first = solve(Case(), algorithm.min_evals(3, 2) + 2 * POP)[0].evaluations.x[: 2 * POP]
    assert solve(Case(spoilt=first[:, 1]))[0].n_failed >= algorithm.population_size(2)


def test_follows_violation_into_a_small_feasible_region(algorithm, solve):
    corner = np.float32([0.8, 5.6])
    for run in solve(Case(feasible_from=corner)):
        assert run.feasible.all()
        assert (run.x[:, 1:] >= corner).all()


def test_other_rates_and_budgets_compile_nothing(algorithm, solve, monkeypatch):
    least = algorithm.min_evals(3, 2)
    solve(Case(), least)
    monkeypatch.setattr(jax.stages.Traced, "lower", lambda *_: pytest.fail("lowered"))
    solve(Case(), least + POP, algorithm=jax.tree.map(lambda rate: rate * 0.99, algorithm))


class Loop:
    """The compiled steps for a few runs: one after the other, or under `vmap`."""

    def __init__(self, algorithm, case, form, stacked):
        job = prepare.job(case.problem(), algorithm, SHORT, logged=True)
        job = dataclasses.replace(job, placement=job.placement._replace(form=form))
        devices = job.placement.devices[:1]
        self.layout = layout = batching.Stacked(devices, RUNS) if stacked else batching.Queued()
        self.task = layout.share([job.task] * RUNS)
        seeds = layout.stack([job.seed_words(i) for i in range(RUNS)])
        self.steps = compiled.fused(job, layout, self.task, seeds)
        self.started = self.each(self.steps.start(self.task, seeds))

    def each(self, stacked):
        return self.layout.unstack(self.layout.rows(stacked), RUNS)

    def advance(self, runs, until):
        return self.each(self.steps.advance((self.task, np.int32(until)), self.layout.stack(runs)))

    def finish(self, runs):
        return self.each(self.steps.finish(self.task, self.layout.stack(runs)))


def each_population(change, runs):
    def is_population(part):
        return isinstance(part, Population)

    return jax.tree.map(lambda a: change(a) if is_population(a) else a, runs, is_leaf=is_population)


def test_constant_objectives_and_a_collapsed_population_give_no_nan(algorithm, form):
    loop = Loop(algorithm, Case(weight=0.0), form, stacked=form == "accelerator")
    collapsed = each_population(lambda p: dataclasses.replace(p, x=0 * p.x + 0.5), loop.started)
    for final in loop.finish(loop.advance(collapsed, SHORT)):
        assert (final.n_failed, final.valid.any()) == (0, True)
        assert np.isfinite(final.x).all()


def test_runs_under_vmap_take_the_very_steps_of_single_runs_on_a_cpu(algorithm, monkeypatch):
    monkeypatch.setenv("JMMO_FORM", "accelerator")
    with devices.precision(algorithm.name in ILL_CONDITIONED):
        compare_step_by_step(algorithm, "accelerator")


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", list(map(marked, OF_EVERY_KIND)), indirect=True)
def test_so_do_those_under_a_vmap_of_the_cpu_form(algorithm, monkeypatch):
    monkeypatch.setenv("JMMO_FORM", "cpu")
    compare_step_by_step(algorithm, "cpu")


def compare_step_by_step(algorithm, form):
    """Each step starts from equal states, so that no rounding adds up.

    The compiler fuses multiplications and additions otherwise in each program. That last bit
    decides a tie in a few steps.
    """
    close = functools.partial(np.allclose, rtol=1e-4, atol=1e-5, equal_nan=True)

    def emptied(p):  # what an empty row holds is arbitrary
        x, f = (np.where(np.isfinite(p.violation)[..., None], a, 0) for a in (p.x, p.f))
        return Population(x, f, p.violation)

    def comparable(runs):
        return each_population(emptied, [run._replace(log=None) for run in runs])

    case, agreed = Case(fails_above=0.75), []
    single, batched = Loop(algorithm, case, "cpu", False), Loop(algorithm, case, form, True)
    runs, stacked = single.started, batched.started
    for _ in range(60):
        agreed.append(jax.tree.all(jax.tree.map(close, comparable(stacked), comparable(runs))))
        if not (going := [run.spent for run in runs if run.phase != FINISHED]):
            break
        runs, stacked = [loop.advance(runs, min(going) + 1) for loop in (single, batched)]
    assert agreed.count(False) <= len(agreed) // (2 if algorithm.name in OFTEN_TIED else 15)
    for ours, theirs in zip(batched.finish(runs), single.finish(runs), strict=True):
        np.testing.assert_allclose(ours.x[ours.valid], theirs.x[theirs.valid], rtol=1e-6)
