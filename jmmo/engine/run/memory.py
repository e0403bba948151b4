"""How much memory runs take: estimated before anything compiles, and then as compiled."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax

from jmmo.engine.run.job import Job
from jmmo.engine.xla import machine
from jmmo.kernels import ranking

_USABLE = 0.8  # of the host's memory


def runs_that_fit(job: Job, runs: int, snapshots: int = 1) -> int:
    """About how many runs one device holds. Refuses if none, or if the results overflow."""
    task, room = job.task, job.placement.room
    algorithm, itemsize = task.algorithm, task.signs.dtype.itemsize
    needed = itemsize * (
        algorithm.memory(task.n_var, task.n_obj) + ranking.memory(len(task.initial))
    )
    if needed > room:
        raise too_large(_one_run(job), needed, room, "lower pop_size")
    row = (task.n_var + task.n_obj) * itemsize
    stored = runs * (snapshots * (algorithm.pop_size * row + 2000) + task.logged * job.budget * row)
    if stored > (host := _USABLE * machine.memory()):
        advice = "lower runs, history or pop_size" + ", or keep no evaluations" * task.logged
        raise too_large(f"the answer of {runs} run{'s' * (runs > 1)}", stored, host, advice)
    return int(room // needed)


def footprint(executable: Any) -> int:
    """The bytes that a compiled program takes on each device, or 0 if its compiler will not say."""
    if (sizes := executable.memory_analysis()) is None:
        return 0
    held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    return held + sizes.temp_size_in_bytes


class DeviceFullError(MemoryError):
    """A device had no room for one of jmmo's programs."""


@contextlib.contextmanager
def watched() -> Iterator[None]:
    """For calls of jmmo's programs alone, since a user's code may raise an error of any text."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        spent = any(words in str(error) for words in ("RESOURCE_EXHAUSTED", "Out of memory"))
        if spent and "callback" not in str(error).lower():
            raise DeviceFullError(str(error)) from error
        raise


def too_large(what: str, needed: float | None, room: float, advice: str) -> MemoryError:
    """The error for what cannot be split any further. Without `needed`, it has run out."""
    if needed is None:
        return MemoryError(f"{what} ran out of the device's {room / 1e9:,.1f} GB; {advice}")
    return MemoryError(
        f"{what} needs about {needed / 1e9:,.1f} GB of memory, but {room / 1e9:,.1f} GB are "
        f"available; {advice}"
    )


def run_too_large(job: Job, needed: float | None) -> MemoryError:
    """The error for a single run, whose estimate passed: the function is the likely cause."""
    advice = "lower pop_size, or make the function's intermediate arrays smaller"
    return too_large(f"{_one_run(job)}, its function included,", needed, job.placement.room, advice)


def _one_run(job: Job) -> str:
    algorithm, n_var = job.task.algorithm, job.task.n_var
    return f"one run of {algorithm.name} with pop_size={algorithm.pop_size} and {n_var} variables"
