"""Checks that every benchmark family goes through."""

import jax
import numpy as np
import pytest
from scipy.spatial import KDTree

from jmmo.engine import devices


@jax.jit
def _traced(fn, x):
    return fn(x)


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
def check_oracle(shared, check_values):
    """Compare a problem with the values that its authors' code gives."""

    def check(problem):
        table = np.loadtxt(shared / "oracle" / f"{problem.name}.csv", delimiter=",", skiprows=1)
        assert len(table) <= 24
        check_values(problem, table[:, : problem.n_var], table[:, problem.n_var :])

    return check


@pytest.fixture(scope="session")
def check_reference(shared):
    """The generated samples hold the official points, and give the same IGDX and IGD."""

    def check(problem):
        official = np.load(shared / "reference" / problem.suite / f"{problem.name}.npz")
        for key, ours in (("ps", problem.pareto_set()), ("pf", problem.pareto_front())):
            theirs = official[key]
            assert (ours.shape, ours.dtype) == (theirs.shape, np.float64)
            assert KDTree(ours).query(theirs)[0].max() < 1e-9
            found = np.random.default_rng(0).uniform(ours.min(0), ours.max(0), (50, ours.shape[1]))
            scores = [KDTree(found).query(sample)[0].mean() for sample in (ours, theirs)]
            assert scores[0] == pytest.approx(scores[1], rel=1e-9)

    return check
