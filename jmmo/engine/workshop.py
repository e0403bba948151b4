"""What one call leaves for the next: compiled programs, their pace, and idle threads."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jmmo.engine import cache
from jmmo.engine.devices import Place, precision
from jmmo.engine.task import Job

_MOST_PROGRAMS = 64  # that are remembered, each with the user's function
_MOST_IN_A_SWEEP = 16
_MOST_STEPS = 512


@dataclasses.dataclass
class Program:
    """What is known of the jobs that share a compilation. None of it changes any number."""

    leg: int  # how many evaluations to run before first looking at the clock
    compiled: dict[Hashable, Any] = dataclasses.field(default_factory=dict)  # by layout


class Workshop:
    """Owns programs and threads. Calls share `Workshop.common()` unless they are given another."""

    def __init__(self) -> None:
        self._programs: dict[Hashable, Program] = {}
        self._steps: dict[Hashable, Any] = {}
        self._spare: dict[int, ThreadPoolExecutor] = {}
        self._lock = threading.Lock()

    @staticmethod
    @functools.cache
    def common() -> "Workshop":
        """That of this process."""
        return Workshop()

    def knows(self, job: Job) -> bool:
        """Whether a job of the same program has been taken on."""
        return job.program in self._programs

    def program(self, job: Job) -> Program:
        """The record of a job's program, new if need be."""
        with self._lock:
            found = self._programs.pop(job.program, Program(4 * job.task.algorithm.pop_size))
            self._programs[job.program] = found
            if len(self._programs) > _MOST_PROGRAMS:
                del self._programs[next(iter(self._programs))]
        return found

    def step(self, place: Place, fn: Callable[..., Any], *args: Any, **static: Any) -> Any:
        """`fn` for arguments like these, for runs that the host takes through their steps."""
        leaves, structure = jax.tree.flatten(args)
        key = place, fn, *static.items(), structure, *[getattr(a, "shape", ()) for a in leaves]
        if (program := self._steps.get(key)) is None:
            if len(self._steps) >= _MOST_STEPS:
                self._steps.clear()
            with place.entered():
                self._steps[key] = program = cache.draft(fn, *args, **static).compile()

        def call(*args: Any) -> Any:
            with precision(place.x64):
                return program(*args)

        return call

    def bound_memory(self) -> None:
        """Drop all compiled programs once there are many, as a long sweep would hoard them."""
        if len(self._programs) > _MOST_IN_A_SWEEP:
            jax.clear_caches()
            self._programs.clear()
            self._steps.clear()

    @contextlib.contextmanager
    def threads(self, count: int) -> Iterator[ThreadPoolExecutor]:
        """Lend a pool, as starting a thread can take as long as a small run.

        It is lent to one call at a time, so nested and concurrent ones never wait for each other.
        """
        pool = self._spare.pop(count, None) or ThreadPoolExecutor(count)
        try:
            yield pool
        except BaseException:
            pool.shutdown(cancel_futures=True)
            raise
        self._spare = {count: pool}
