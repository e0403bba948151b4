"""Which programs this process has compiled."""

import jax

from jmmo.engine.task import Task

_MOST_PROGRAMS = 16  # that a sweep keeps in memory at once
_compiled: set[int] = set()  # hashes, so that no user's function is kept alive


def known(task: Task) -> bool:
    """Whether a runner has taken on the task's program."""
    return hash(task.program) in _compiled


def remember(task: Task) -> None:
    """Note the task's program as compiled."""
    _compiled.add(hash(task.program))


def bound_memory() -> None:
    """Drop the compiled programs once there are many, as a long sweep would hoard them."""
    if len(_compiled) > _MOST_PROGRAMS:
        jax.clear_caches()
        _compiled.clear()
