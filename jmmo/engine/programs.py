"""Which programs this process has compiled, and how fast they ran."""

import jax

from jmmo.engine.task import Task

_MOST_PROGRAMS = 16  # that a sweep keeps in memory at once
_legs: dict[int, int] = {}  # by a program's hash, so that no user's function is kept alive


def known(task: Task) -> bool:
    """Whether a runner has taken on the task's program."""
    return hash(task.program) in _legs


def leg(task: Task) -> int:
    """How many evaluations to run before first looking at the clock."""
    return _legs.get(hash(task.program), 4 * task.algorithm.pop_size)


def remember(task: Task, pace: int | None = None) -> None:
    """Note the task's program as compiled, and the length of leg that suited it if it has run."""
    _legs[hash(task.program)] = pace or leg(task)


def bound_memory() -> None:
    """Drop the compiled programs once there are many, as a long sweep would hoard them."""
    if len(_legs) > _MOST_PROGRAMS:
        jax.clear_caches()
        _legs.clear()
