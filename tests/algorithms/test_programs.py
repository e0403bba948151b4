"""What every registered algorithm's program may hold. These tests trace, and compile nothing."""

import dataclasses
import inspect
import re
import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core

import jmmo
from jmmo.algorithms.base import settings
from jmmo.engine.xla import devices

NAMES, POP, RUNS = jmmo.algorithms.names(), 60, 2
VARIANTS = [("MMODE_ICD", {"form": "radius"}), ("MMODE_ICD", {"form": "code"})]
VARIANTS += [("MMOCL", {"grouping": "cluster"}), ("Omni-optimizer", {"form": "paper"})]
VARIANTS += [("MOEA/D-AS", {"update": "in_turn"})]
CASES = [*((name, {}) for name in NAMES), *VARIANTS]
PACES = {"NSGA-II": (), "Atlas": ()}
EVERYTHING = pytest.mark.parametrize(
    ("name", "settings"), [pytest.param(*c, marks=PACES.get(c[0], pytest.mark.slow)) for c in CASES]
)


def traced(name, settings, n_var, n_obj, runs=()):
    """A run, or a batch of them. The loop refuses a state whose shapes or dtypes change."""
    algorithm = jmmo.algorithms.get(name, pop_size=POP, **settings)
    problem = jmmo.Problem(lambda x: jnp.arange(n_obj) - x.sum(), np.zeros(n_var), 1)

    def evolve(key):
        return jmmo.evolve(key, problem, algorithm, max_evals=10**5)

    keys = jax.ShapeDtypeStruct((*runs, 2), np.uint32)
    program = jax.jit(jax.vmap(evolve) if runs else evolve).trace(keys)
    x, f, valid = program.out_info[:3]
    assert (x.shape, f.shape) == ((*valid.shape, n_var), (*valid.shape, n_obj))
    assert (x.dtype, f.dtype, valid.dtype) == (jnp.result_type(float), x.dtype, bool)
    return program


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.tree.leaves(equation.params):
            inner = inner.jaxpr if isinstance(inner, core.ClosedJaxpr) else inner
            yield from equations(inner) if isinstance(inner, core.Jaxpr) else ()


def unfit_for_accelerators(program):
    """The names of the operations that a GPU or a TPU would refuse, round or leave to chance."""
    found = set()
    for equation in equations(program.jaxpr.jaxpr):
        name = equation.primitive.name
        dtypes = [v.aval.dtype for v in (*equation.invars, *equation.outvars)]
        real = any(jnp.issubdtype(dtype, jnp.floating) for dtype in dtypes)
        exact = equation.params.get("precision") == (jax.lax.Precision.HIGHEST,) * 2
        if (
            "callback" in name
            or (name in ("scatter-add", "scatter-sub", "scatter-mul") and real)
            or (name == "bitcast_convert_type" and max(dtype.itemsize for dtype in dtypes) == 8)
            or (name == "dot_general" and real and not exact)
        ):
            found.add(name)
    return found


@pytest.mark.quick
def test_the_search_for_unfit_operations_looks_into_loops():
    def step(_, x):
        jax.debug.callback(print, x)
        return x.at[x.view(jnp.int64)].add(x @ x)

    with devices.precision(True):
        program = jax.jit(lambda x: jax.lax.fori_loop(0, 2, step, x)).trace(np.ones(3))
    expected = {"debug_callback", "scatter-add", "bitcast_convert_type", "dot_general"}
    assert unfit_for_accelerators(program) == expected


@EVERYTHING
def test_lowers_for_a_gpu_and_a_tpu_in_float32_and_little_memory(name, settings, monkeypatch):
    monkeypatch.setenv("JMMO_FORM", "accelerator")
    program = traced(name, settings, 41, 2, (RUNS,))
    assert unfit_for_accelerators(program) == set()
    text = program.lower(lowering_platforms=("cuda", "tpu")).as_text()
    assert "f64>" not in text
    assert not re.search(r"<2x(60|120)x(60|120)x41x", text)  # members × members × variables


@EVERYTHING
def test_suits_an_accelerator_in_float64_with_many_objectives(name, settings, monkeypatch):
    monkeypatch.setenv("JMMO_FORM", "accelerator")
    with devices.precision(True):
        n_obj = 3 if name == "SMS-EMOA" else 5  # which refuses more
        assert unfit_for_accelerators(traced(name, settings, 2, n_obj)) == set()


@EVERYTHING
def test_keeps_shapes_and_dtypes_with_one_variable_and_one_objective(name, settings):
    traced(name, settings, 1, 1)  # in both forms, as it is not known where it will run


@pytest.mark.quick
@pytest.mark.parametrize("name", NAMES)
def test_settings_survive_json_and_are_documented(name):
    algorithm = jmmo.algorithms.get(name, pop_size=POP)
    assert jmmo.algorithms.get(name, **settings(algorithm)) == algorithm
    docs = "".join(cls.__doc__ or "" for cls in type(algorithm).__mro__)
    assert [f.name for f in dataclasses.fields(algorithm) if f"{f.name}:" not in docs] == []


@pytest.mark.parametrize("name", NAMES)
def test_every_planted_fault_still_has_its_place(name):
    """`python bench/mutations.py` plants them."""
    root = Path(__file__).parents[2]
    own = inspect.getfile(type(jmmo.algorithms.get(name)))
    for fault in runpy.run_path(str(root / "bench" / "faults.py"))["FAULTS"][name]:
        assert (root / (fault.file or own)).read_text("utf-8").count(fault.right) == 1, fault.label
