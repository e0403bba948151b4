"""Reading checkpoints and optimizers. What an earlier release wrote is converted here, once.

Format 1 had no options beyond integers and maximised objectives, and stored no result. A plain
function's run of that format goes on as it began: in its own precision, and evaluating every design
that the algorithm asks for.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmmo import algorithms, problems
from jmmo.engine import prepare
from jmmo.engine.core import steps
from jmmo.engine.core.task import FINISHED
from jmmo.engine.prepare import Resumed
from jmmo.engine.run import stored_state
from jmmo.engine.run.host_loop import HostLoop
from jmmo.engine.run.job import Job
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.stored_state import Arrays
from jmmo.engine.xla import devices, program_cache
from jmmo.problems.problem import Problem
from jmmo.results import storage
from jmmo.results.result import Result, unpack_history, unpack_results

Meta = dict[str, Any]

# Algorithms' parameters that came later, each with the value that an older checkpoint ran with.
LATER = {"marking": "ball", "deletion": "crowded", "update": "at_once", "density": "source"}
_OPTIONS: Meta = {"log_scale": [], "choices": [], "equalities": False, "noisy": False}
_OPTIONS |= {"keep_evaluations": False, "repeats": True, "periodic": [], "values": []}
_OPTIONS |= {"permutation": False, "repair": False, "constraints_first": False}


def read_optimizer(path: storage.PathLike) -> tuple[Meta, Arrays, Resumed]:
    """A saved `Optimizer`, with all the entries of the present format."""
    meta, arrays = storage.read(path, "optimizer")
    parts = ["g"] * meta.get("constrained", False) if "run.key" in arrays else None
    later: Meta = {"repeats": True, "covers": [], "parts": parts, "entropy": None, "functions": []}
    meta = later | meta
    meta["arguments"] = {"keep_evaluations": False, "choices": [], "values": []} | meta["arguments"]
    precision = meta["precision"] if meta["repeats"] else None
    return meta, arrays, Resumed(meta["arguments"]["n_obj"], arrays, precision)


def read_checkpoint(path: storage.PathLike) -> tuple[Meta, Arrays, Resumed]:
    """A checkpoint, with all the settings of the present format."""
    meta, arrays = storage.read(path, "checkpoint")
    saved = meta["settings"] = _OPTIONS | meta["settings"]
    precision = saved["precision"] if saved["repeats"] and not saved["traceable"] else None
    large = len(saved["lower"]) > prepare.MANY_VARIABLES and "run.state.x" in arrays
    default: Any = "LMOMMDE" if large or saved["algorithm"] == "LMOMMDE" else None  # as in format 1
    if saved["algorithm"] in ("Atlas", "Piton") and saved["max_evals"] <= prepare.MOST_COSTLY:
        default = saved["algorithm"]  # as it was before Surrogate
    if saved["algorithm"] == "Surrogate":  # whose batch follows the workers
        default = algorithms.Surrogate(batch=saved["algorithm.batch"])
    return meta, arrays, Resumed(meta["n_obj"], arrays, precision, default)


def settings_for(job: Job, meta: Meta) -> Meta:
    """A checkpoint's settings, with those parameters of the job's algorithm that came later."""
    later = {f"algorithm.{name}": value for name, value in LATER.items()}
    return {name: later[name] for name in later.keys() & job.definition} | meta["settings"]


def saved_result(job: Callable[[], Job], meta: Meta, arrays: Arrays) -> Result:
    """The result in a checkpoint. For format 1 it is made from the state, by the `job`."""
    if "results" in meta:
        return unpack_results(meta, arrays)[0]
    record = RunRecord(ours := job(), meta["settings"]["run"], arrays, unpack_history(arrays))
    run = stored_state.restore(ours, arrays)
    if ours.host:
        (final,) = HostLoop(record).finals()
    else:
        finish = program_cache.get(ours.placement, steps.finish, ours.task, run)
        final = jax.device_get(finish(ours.task, run))
    stopped = None if np.asarray(run.phase) == FINISHED else "unfinished"
    return dataclasses.replace(record.describe(final, stopped), witness={})


def stand_in_job(meta: Mapping[str, Any], resumed: Resumed) -> Job:
    """A job like that of a checkpoint of format 1, whose function is never called."""
    saved, names = meta["settings"], ("lower", "upper", "integer", "maximize", "traceable")
    prefix = "algorithm."
    parameters = {k.removeprefix(prefix): v for k, v in saved.items() if k.startswith(prefix)}
    algorithm = algorithms.get(saved["algorithm"], **parameters)
    if saved["problem"]:
        problem: Problem = problems.get(saved["problem"])
    else:
        problem = Problem(lambda x: jnp.zeros(resumed.n_obj), **{k: saved[k] for k in names})
    with devices.precision(saved["precision"] == "float64"):
        return prepare.job(problem, algorithm, saved["max_evals"], saved["seed"], resumed=resumed)
