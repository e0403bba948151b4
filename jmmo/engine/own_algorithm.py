"""Tracing a user's algorithm before each use, to know it by what it does now."""

import dataclasses
import pickle
import random
import threading
from collections.abc import Hashable

import numpy as np

from jmmo.algorithms.shapes import ContractError
from jmmo.engine.core import steps
from jmmo.engine.core.task import Task, Untraced
from jmmo.kernels import forms
from jmmo.ops._calls import outlined
from jmmo.problems import traces
from jmmo.problems.traces import Trace


def trace_of(task: Task) -> Hashable:
    """The trace of all the algorithm's methods. It refuses random numbers from outside JAX."""
    try:
        trace = _traced(task)
    except Exception:  # the run will raise it again, where a study can go on with other cells
        return Untraced()
    if trace.validated:
        return trace
    for _ in range(2):  # the very first trace may differ, as it may load or cache data
        before, earlier, trace = _generators(), trace, _traced(task)
        if trace.digest == earlier.digest and _generators() == before:
            trace.validated = True
            return trace
    raise ContractError(
        f"{task.algorithm.name} draws random numbers outside JAX, as from np.random, or reads "
        "something else that changes with each call; tracing would freeze one value for all "
        "generations and runs. Draw from the key that each method gets, with jax.random"
    )


def _traced(task: Task) -> Trace:
    bare = dataclasses.replace(task.without_initial, functions=None)
    with forms.using(forms.current() or forms.forced() or "cpu"), outlined():
        return traces.of(steps.every_method, bare, np.zeros(2, np.uint32))


def _generators() -> bytes:
    """Off the main thread, Python's is left out: a Dask worker's event loop draws from it."""
    pythons = threading.current_thread() is threading.main_thread() and random.getstate()
    return pickle.dumps((np.random.get_state(), pythons))  # noqa: NPY002
