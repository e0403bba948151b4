"""Opening any file of a run as its result."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jmmo import algorithms, problems
from jmmo.engine import checkpoint, prepare
from jmmo.engine.core.task import Job
from jmmo.engine.optimizer import Optimizer
from jmmo.engine.xla import devices
from jmmo.problems.problem import Problem
from jmmo.results import storage
from jmmo.results.result import Result, Runs, unpack_results


def load(path: storage.PathLike) -> Result | Runs:
    """Read what `Result.save` or `Runs.save` wrote, or the best so far of a stopped run.

    Args:
        path: A saved result or several, a checkpoint of `minimize`, or a saved `Optimizer`.

    Example:
        >>> problem = jmmo.problems.get("MMF1")
        >>> _ = jmmo.minimize(problem, "NSGA-II", checkpoint="run.npz", callback=lambda r: True)
        >>> result = jmmo.load("run.npz")
        >>> result.n_evals, result.stopped
        (200, 'callback')
    """
    meta, arrays = storage.read(path, "result", "runs", "checkpoint", "optimizer")
    if "results" in meta:
        results = unpack_results(meta, arrays)
        return results if meta["kind"] == "runs" else results[0]
    if meta["kind"] == "optimizer":
        return Optimizer.load(path).result()
    with devices.precision(meta["settings"]["precision"] == "float64"):
        return checkpoint.saved_result(_job_of_format_1(meta, arrays), meta, arrays, path)


def _job_of_format_1(meta: Mapping[str, Any], arrays: dict[str, Any]) -> Job:
    """A job like the checkpoint's, whose function is never called."""
    saved, n_obj = meta["settings"], meta["n_obj"]
    if saved["problem"]:
        problem: Problem = problems.get(saved["problem"])
    else:
        given = {
            name: saved[name] for name in ("lower", "upper", "integer", "maximize", "traceable")
        }
        problem = Problem(lambda x: jnp.zeros(n_obj), **given)
    prefix = "algorithm."
    parameters = {k.removeprefix(prefix): v for k, v in saved.items() if k.startswith(prefix)}
    algorithm = algorithms.get(saved["algorithm"], **parameters)
    return prepare.job(
        problem, algorithm, saved["max_evals"], saved["seed"], **checkpoint.options(meta, arrays)
    )
