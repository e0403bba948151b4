"""Checks that every benchmark family goes through."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial import KDTree

from jmmo.engine.xla import devices

EXPECTED = Path(__file__).with_name("expected")


@jax.jit
def _traced(fn, x):
    values = fn(x)
    if not isinstance(values, dict):
        return values
    return jnp.column_stack([values["f"], jnp.maximum(values["g"], 0).sum(axis=-1)])


@pytest.fixture(scope="session")
def check_values():
    """Compare a problem, called as the engine calls it, with expected values in both precisions."""

    def check(problem, x, expected, single=2e-5):
        rows = np.arange(24) % len(x)  # one shape, so one compilation per family
        x, expected = np.asarray(x, float)[rows], np.asarray(expected)[rows]
        f = _traced(problem.fn, x.astype(np.float32))
        assert f.dtype == np.float32
        np.testing.assert_allclose(f, expected, rtol=single, atol=single)
        with devices.precision(True):
            np.testing.assert_allclose(_traced(problem.fn, x), expected, rtol=1e-9, atol=1e-9)

    return check


@pytest.fixture(scope="session")
def check_oracle(official, check_values):
    """Compare a problem with the values that its authors' code gives: a few, or all at hand."""
    values = json.loads((EXPECTED / "values.json").read_text())

    def check(problem, **tolerance):
        x, f = zip(*values[problem.name], strict=True)
        check_values(problem, np.float32(x), f, **tolerance)
        if official:
            path = official / "oracle" / f"{problem.name}.csv"
            table = np.loadtxt(path, delimiter=",", skiprows=1)
            assert len(table) <= 24
            check_values(problem, table[:, : problem.n_var], table[:, problem.n_var :], **tolerance)

    return check


@pytest.fixture(scope="session")
def check_reference(official):
    """The generated samples hold the official points, and give the same IGDX and IGD."""
    sets = json.loads((EXPECTED / "sets.json").read_text())

    def check(problem):
        name = f"{problem.suite}/{problem.name}"
        for key, ours in (("ps", problem.pareto_set()), ("pf", problem.pareto_front())):
            size, *moments = sets[name][key]
            assert len(ours) == size
            np.testing.assert_allclose([ours.mean(0), ours.std(0)], moments, 1e-8, 1e-8)
            if not official:
                continue
            theirs = np.load(official / "reference" / f"{name}.npz")[key]
            assert (ours.shape, ours.dtype) == (theirs.shape, np.float64)
            assert KDTree(ours).query(theirs)[0].max() < 1e-9
            found = np.random.default_rng(0).uniform(ours.min(0), ours.max(0), (50, ours.shape[1]))
            scores = [KDTree(found).query(sample)[0].mean() for sample in (ours, theirs)]
            assert scores[0] == pytest.approx(scores[1], rel=1e-9)

    return check
