"""One small problem, algorithm and budget, so that the engine's tests share their compilations."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import jmmo

ALGORITHM = jmmo.algorithms.NSGA2(pop_size=40)
LOWER, UPPER = [0.0, -1.0], [1.0, 1.0]


def objectives(x, xp=np):
    return xp.stack([x[0] + x[1] ** 2, 1 - x[0] + x[1] ** 2])


def _traced(offset, x):
    return objectives(x, jnp) + offset


def traced(offset=0.0, lower=LOWER, upper=UPPER, **options):
    return jmmo.Problem(Partial(_traced, offset), lower, upper, **options)


def plain(fn=objectives, lower=LOWER, upper=UPPER, **options):
    return jmmo.Problem(fn, lower, upper, traceable=False, **options)


def solve(problem, algorithm=ALGORITHM, max_evals=2000, **options):
    return jmmo.minimize(problem, algorithm, max_evals=max_evals, **options)


def counted(fn=objectives, **options):
    """A plain problem, and the list of the designs that its function gets."""
    calls = []
    return plain(lambda x: (calls.append(tuple(x)), fn(x))[1], **options), calls


def python(code, **variables):
    root = Path(__file__).resolve().parents[2]
    command = [sys.executable, "-W", "error::DeprecationWarning", "-c", code]
    return subprocess.check_output(command, env=os.environ | variables, cwd=root, text=True)


def assert_same(a, b):
    for name in ("x", "f", "violation", "n_evals", "n_failed"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
    np.testing.assert_equal(a.history, b.history)


def result_of(problem, x):
    """A result that holds the given designs."""
    x = np.asarray(x, float)
    fields = ("lower", "upper", "maximize", "var_names", "obj_names", "choices")
    return dataclasses.replace(
        solve(traced(), max_evals=40),
        x=x,
        f=np.asarray(problem.evaluate(x)),
        violation=np.zeros(len(x)),
        f_scale=(),
        **{name: getattr(problem, name) for name in fields},
    )
