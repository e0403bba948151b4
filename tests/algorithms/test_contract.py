"""What every registered algorithm promises. Each compiles three times, so cases share shapes."""

import dataclasses
import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.engine import devices, task

LOWER, UPPER = np.array([0.0, -1.0, 2.0]), np.array([1.0, 1.0, 5.0])
POP, BUDGET = 60, 6001


def objectives(x, xp=np):
    g = x[..., 1] ** 2 + (x[..., 2] - 3) ** 2
    return xp.stack([x[..., 0] + g, 1 - x[..., 0] + g], axis=-1)


def distance_to_set(x):
    return np.hypot(x[:, 1], x[:, 2] - 3)


@pytest.fixture(
    params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in jmmo.algorithms.names()]
)
def algorithm(request):
    return jmmo.algorithms.get(request.param, pop_size=POP)


@functools.cache
def unoptimised(fn, static, hot, cpu):
    options = devices._cpu_options(quick=not hot) | {"xla_backend_optimization_level": 0}
    return jax.jit(fn, static_argnames=static, compiler_options=options)


@pytest.fixture(autouse=True)
def compile_quickly(monkeypatch):
    """The same kernels without LLVM's optimiser, which takes far longer than these runs do."""
    monkeypatch.setattr(devices, "_jit", unoptimised)


def hosted(algorithm, fn, constraints=None, **options):
    """Run on a NumPy function. Returns the result and every batch that it was given."""
    batches = []
    problem = jmmo.Problem(
        lambda x: (batches.append(x), fn(x))[1],
        LOWER,
        UPPER,
        constraints=constraints,
        traceable=False,
        batched=True,
        n_obj=2,
    )
    result = jmmo.minimize(problem, algorithm, max_evals=BUDGET, **options)
    asked = np.concatenate(batches)
    assert ((asked >= LOWER) & (asked <= UPPER)).all()
    assert result.n_evals == len(asked) <= BUDGET
    return result, batches


def test_counts_every_evaluation_and_returns_evaluated_points(algorithm):
    result, batches = hosted(algorithm, objectives)
    assert BUDGET - result.n_evals < max(POP, *map(len, batches))
    assert {x.tobytes() for x in result.x} <= {x.tobytes() for x in np.concatenate(batches)}
    np.testing.assert_allclose(result.f, objectives(result.x), rtol=1e-6)
    assert len(np.unique(result.x, axis=0)) == len(result.x) > 1
    # By the best few, since niching algorithms keep isolated points on purpose.
    first, last = (np.sort(distance_to_set(x))[:3].mean() for x in (batches[0], result.x))
    assert last < 0.4 * first


def test_failed_evaluations_are_counted_and_left_out(algorithm):
    def failing(x):
        f = objectives(x)
        f[x[:, 0] < 0.2, 0], f[x[:, 1] > 0.5, 1] = np.nan, -np.inf
        return f

    result, batches = hosted(algorithm, failing)
    assert result.n_failed == (~np.isfinite(failing(np.concatenate(batches))).all(axis=1)).sum() > 0
    np.testing.assert_allclose(result.f, failing(result.x), rtol=1e-6, equal_nan=False)
    assert distance_to_set(result.x).min() < 0.2


def test_recovers_when_the_whole_first_batch_fails(algorithm):
    spoilt = iter([np.nan])
    result, _ = hosted(algorithm, lambda x: objectives(x) + next(spoilt, 0))
    np.testing.assert_allclose(result.f, objectives(result.x), rtol=1e-6)


def test_follows_violation_into_a_small_feasible_region(algorithm):
    def outside(x):
        return np.column_stack([0.8 - x[:, 1], 4.6 - x[:, 2]])

    result, _ = hosted(algorithm, objectives, outside)
    assert result.feasible.all()
    assert (outside(result.x) <= 0).all()


def test_constant_objectives_and_a_collapsed_population_give_no_nan(algorithm):
    same = np.tile([0.5, 0.0, 3.0], (POP, 1))
    result, _ = hosted(algorithm, lambda x: np.zeros((len(x), 2)), initial=same)
    assert result.n_failed == 0
    assert len(result.x) >= 1
    assert np.isfinite(result.x).all()


def test_traces_once_and_vmap_agrees_with_single_runs(algorithm):
    traces = []
    problem = jmmo.Problem(lambda x: (traces.append(1), objectives(x, jnp))[1], LOWER, UPPER)
    budget = algorithm.min_evals(3, 2) + 5 * POP
    with devices.precision(
        True
    ):  # where rounding seldom sends two compilations down different paths
        runs = jmmo.minimize(problem, algorithm, max_evals=budget, seed=3, runs=3)
        traces.clear()
        retuned = jax.tree.map(lambda value: value * 0.99, algorithm)
        jmmo.minimize(problem, retuned, max_evals=budget + 50, seed=4, runs=2)
        assert not traces

        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(3), jnp.arange(3))
        batch = jax.vmap(lambda key: jmmo.evolve(key, problem, algorithm, max_evals=budget))
        final = jax.device_get(devices.compiled(batch)(keys))
    assert final.x.dtype == final.f.dtype == runs[0].x.dtype == np.float64
    agreeing = 0
    for i, run in enumerate(runs):
        gaps = np.abs(run.x[:, None] - final.x[i][final.valid[i]]).max(axis=-1)
        same_points = max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-6
        agreeing += same_points and final.n_evals[i] == run.n_evals
    assert agreeing >= 2  # objectives differ in their last bit between compilations, and ties flip
    assert not np.array_equal(runs[0].x, runs[1].x)


def test_lowers_for_accelerators_without_callbacks_float64_or_rounded_products(algorithm):
    algorithm = dataclasses.replace(algorithm, pop_size=60)
    problem = jmmo.problems.get("LSMOP4", n_obj=2, n_var=41)
    batch = jax.jit(jax.vmap(lambda key: jmmo.evolve(key, problem, algorithm, max_evals=10**5)))
    keys = jax.random.split(jax.random.PRNGKey(0), 2)
    text = jax.export.export(batch, platforms=["cuda", "tpu"])(keys).mlir_module()
    text = re.sub(r"(?m)^#loc.*$", "", text)
    assert "callback" not in text
    assert not re.search(r"[x<]f64>", text)
    for product in re.findall(r"stablehlo\.dot_general.*", text):
        assert "xf32>" not in product or "[HIGHEST, HIGHEST]" in product
    assert not re.search(r"<2x(60|120)x(60|120)x41x", text)  # members × members × variables


@pytest.mark.parametrize(("n_var", "n_obj"), [(1, 1), (2, 5)])
def test_keeps_shapes_and_dtypes_at_any_number_of_objectives(algorithm, n_var, n_obj):
    problem = jmmo.Problem(lambda x: jnp.arange(n_obj) - x.sum(), np.zeros(n_var), 1)
    final = jax.eval_shape(  # the loop inside refuses a state whose shapes or dtypes change
        lambda key: jmmo.evolve(key, problem, algorithm, max_evals=BUDGET), jax.random.key(0)
    )
    rows = len(final.valid)
    assert (final.x.shape, final.f.shape) == ((rows, n_var), (rows, n_obj))
    assert (final.x.dtype, final.f.dtype, final.valid.dtype) == (np.float32, np.float32, bool)


def test_settings_survive_json_and_are_documented(algorithm):
    assert jmmo.algorithms.get(algorithm.name, **task.settings(algorithm)) == algorithm
    docs = "".join(cls.__doc__ or "" for cls in type(algorithm).__mro__)
    assert [f.name for f in dataclasses.fields(algorithm) if f"{f.name}:" not in docs] == []
