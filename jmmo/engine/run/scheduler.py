"""Splitting runs into groups that fit the hardware, and choosing how they are compiled."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol

import jax
import numpy as np
from numpy.typing import NDArray

from jmmo._jit import jit_is_off
from jmmo.engine.core import steps
from jmmo.engine.core.task import Final, Task
from jmmo.engine.run import compiled, memory
from jmmo.engine.run.compiled import Steps, TracedGroup
from jmmo.engine.run.host_loop import HostLoop
from jmmo.engine.run.job import Job
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.stored_state import Arrays
from jmmo.engine.run.workers import Workers
from jmmo.engine.xla import batching, devices, machine, program_cache
from jmmo.engine.xla.batching import Queued, Single, Stacked

_SMALL = 4000  # numbers in a population, up to which a call costs a good share of a run
_PADDING = 1.1  # runs computed for each that is wanted, at most, so that groups share a program

# What a generation loses when the function is compiled apart, in microseconds: three calls, and a
# copy of the population. Fusing costs a compilation instead.
_CALLS, _COPY, _COMPILATION = 400, 0.004, 5e6
_GRADIENT_COMPILATIONS = 4  # as long as so many takes a solver that has a fallback within it
_BATCH = batching.QUEUE  # runs, from which a job is one of a series that will reuse its program


class Group(Protocol):
    """Runs that advance together."""

    @property
    def pending(self) -> int:
        """Evaluations of a batch that is not complete."""

    @property
    def exhausted(self) -> bool:
        """Whether there is no new design left."""

    def spent(self) -> NDArray:
        """Each run's evaluations, a finished one counting as the whole budget."""

    def advance(self, until: int, tick: Callable[[], bool]) -> None:
        """Go towards `until` evaluations. Where it can, call `tick`, and stop if that is true."""

    def drain(self, wait: bool) -> None:
        """Before a stop, keep the evaluations under way that have ended, or `wait` for them."""

    def finals(self) -> list[Final]:
        """The answers so far."""

    def metrics(self) -> list[dict[str, NDArray]]:
        """What the algorithm records of each run."""

    def states(self) -> list[Arrays]:
        """The runs, on the host."""


def fuses(job: Job, runs: int, max_time: float = math.inf) -> bool:
    """Whether the problem's functions are compiled into the algorithm's loop. Only sizes decide."""
    task, placement = job.task, job.placement
    users = task.functions is not None and task.functions.traces
    if not users or placement.accelerated or runs >= _BATCH:
        return True
    lost = runs * job.budget * (_CALLS + _COPY * task.algorithm.pop_size * task.n_var)
    if min(lost, 1e6 * max_time) <= _COMPILATION:  # even at one design a generation
        return False
    if task.jacobian is not None:  # nearly all generations are steps of a few searches
        step = getattr(task.algorithm, "searches", 1) * (1 + task.jacobian.passes)
        return lost / step > _GRADIENT_COMPILATIONS * _COMPILATION
    bare = dataclasses.replace(job.task.without_initial, functions=None)
    rows = np.mean([a.shape[0] for a in program_cache.get(placement, _batch_shapes, bare).out_info])
    return bool(lost / max(rows, 1) > _COMPILATION)


@dataclasses.dataclass(frozen=True)
class Scheduler:
    """How the runs of jobs that share a program are executed.

    Attributes:
        job: One of the jobs.
        fused: Whether its functions are compiled into the loop.
        most: How many runs may be in memory at once: on each device if they are stacked, and else
            one for each thread.
    """

    job: Job
    fused: bool
    most: int
    _steps: dict[Hashable, Steps] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, job: Job, runs: int, room: int, max_time: float = math.inf) -> "Scheduler":
        """The fastest for so many runs, of which a device is thought to hold `room`."""
        if jit_is_off():
            return cls(job, False, 1)
        cores, count = machine.cores(), len(job.placement.devices)
        fused = fuses(job, runs, max_time)
        if job.placement.accelerated and not job.host:
            most = math.ceil(runs / count)
        elif job.host or (count > 1 and fused):
            most = 1
        elif not fused or _is_small(job) or cores == 1:
            most = min(runs, cores)
        else:  # spare threads fill the pauses between calls
            most = min(runs, 2 * cores)
        return cls(job, fused, min(most, room))

    @property
    def threads(self) -> int:
        return 1 if self.job.placement.accelerated else self.most

    @property
    def queues(self) -> bool:
        """Whether a thread's runs advance in turn within each call, and so all end together."""
        placement = self.job.placement
        alone = len(placement.devices) == 1 and not placement.accelerated
        return alone and self.fused and not self.job.host and _is_small(self.job)

    def groups(self, runs: Sequence[RunRecord]) -> list[tuple[Single, Sequence[RunRecord]]]:
        """The runs in groups, each with its layout."""
        placement, n = self.job.placement, len(runs)
        if self.job.host or not self.fused:
            return [(Single(), [run]) for run in runs]
        if placement.accelerated or (len(placement.devices) > 1 and n > 1):
            widths = _widths(n, self.most, len(placement.devices))
            starts = itertools.accumulate(widths, initial=0)
            stacks = zip(starts, widths, strict=False)
            return [(Stacked(placement.devices[:w], w), runs[at : at + w]) for at, w in stacks]
        layout, width = (Queued(), batching.QUEUE) if _is_small(self.job) else (Single(), 1)
        count = min(n, self.threads * math.ceil(n / (self.threads * width)))
        ends = (n * np.arange(count + 1) // count).tolist()  # as many for each thread
        return [(layout, runs[start:end]) for start, end in itertools.pairwise(ends)]

    def fitted(self, runs: Sequence[RunRecord]) -> "Scheduler":
        """Compile, and take on no more runs at once than fit by the program's own figure."""
        if self.job.host:
            return self
        needed = TracedGroup(*self.groups(runs)[0], self._steps_for).steps.footprint * self.threads
        if needed <= self.job.placement.room:
            return self
        if self.most == 1:
            raise memory.run_too_large(self.job, needed)
        most = int(self.most * self.job.placement.room / needed)
        return dataclasses.replace(self, most=max(1, most)).fitted(runs)

    def halved(self, runs: Sequence[RunRecord]) -> "Scheduler":
        """For a device that ran out of memory with these runs."""
        layout = self.groups(runs)[0][0]
        most = layout.width // len(layout.devices) if isinstance(layout, Stacked) else self.most
        if most == 1:
            raise memory.run_too_large(self.job, None)
        return dataclasses.replace(self, most=math.ceil(most / 2))

    def open(self, layout: Single, members: Sequence[RunRecord]) -> Group:
        """A group, with each run where it stands."""
        if self.job.host:
            return (Workers if self.job.host.workers else HostLoop)(members[0])
        return TracedGroup(layout, members, self._steps_for).open()

    def _steps_for(self, job: Job, layout: Single, task: Any, seeds: Any) -> Steps:
        if (key := (layout, jax.tree.structure(task))) not in self._steps:
            build = compiled.fused if self.fused else compiled.apart
            build = compiled.eager if jit_is_off() else build
            self._steps[key] = build(job, layout, task, seeds)
        return self._steps[key]


def lowered(job: Job, runs: int, device: Any) -> Any:
    """The loop that `minimize` gives an accelerator, lowered for a device that may be absent."""
    layout, sharding = Stacked((device,), runs), devices.sharding_on(device)
    with job.placement._replace(form="accelerator").entered():
        keys = jax.ShapeDtypeStruct((runs, 2), np.uint32)
        begun = jax.eval_shape(layout.lift(steps.start), job.task, keys)
        shapes = jax.eval_shape(lambda *args: args, (job.task.without_initial, np.int32(0)), begun)
        args = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), shapes
        )
        return jax.jit(layout.lift(batching.advance)).lower(*args)


def _batch_shapes(task: Task) -> list[Any]:
    """An empty array for each phase, with its rows. As a program, it is kept like any other."""
    return [np.zeros((rows, 0)) for rows in steps.batch_sizes(task, steps.state_shapes(task))]


def _is_small(job: Job) -> bool:
    return job.task.algorithm.pop_size * (job.task.n_var + job.task.n_obj) <= _SMALL


def _widths(runs: int, most: int, n_devices: int) -> list[int]:
    """Of as few stacks as memory allows. They are equal, unless that would take much padding."""
    count = math.ceil(runs / (most * n_devices))
    width = n_devices * math.ceil(runs / (count * n_devices))
    if count * width <= _PADDING * runs:
        return [width] * math.ceil(runs / width)
    full, rest = divmod(runs, width)
    return [w for w in (*[width] * full, rest - rest % n_devices, rest % n_devices) if w]
