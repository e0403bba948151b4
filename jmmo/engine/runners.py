"""Splitting runs into groups that fit the hardware, and compiling and stepping each group."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from numpy.typing import NDArray

from jmmo.engine import cache, layouts, machine, memory, steps, tracks
from jmmo.engine.hosted import Dialogue
from jmmo.engine.layouts import Queued, Single, Stacked
from jmmo.engine.steps import FINISHED, Final
from jmmo.engine.task import Job
from jmmo.engine.tracks import State, Track
from jmmo.engine.workshop import Program

_SMALL = 4000  # numbers in a population, up to which a call costs a good share of a run
_PADDING = 1.1  # runs computed for each that is wanted, at most, so that groups share a program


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

    def finals(self) -> list[Final]:
        """The answers so far."""

    def states(self) -> list[State]:
        """The runs, on the host."""


class _Compiled(NamedTuple):
    """The steps of a group."""

    keys: Any
    start: Any
    advance: Any
    finish: Any
    runs: Any  # the shapes of what `advance` takes
    footprint: int


class _Traced:
    """A group whose evaluations happen within its compiled steps."""

    pending, exhausted = 0, False
    _runs: Any
    _finals: list[Final] | None

    def __init__(self, layout: Single, members: Sequence[Track], program: Program) -> None:
        self.layout, self.members, self.job = layout, members, members[0].job
        with self.job.place.entered():
            self.opening = layout.share([track.job.task for track in members])
            bare = self.job.under_way
            self.task = dataclasses.replace(self.opening, initial=bare.initial, known=bare.known)
            self.seeds = layout.stack([track.job.seed_words(track.index) for track in members])
            key = layout, jax.tree.structure(self.opening)
            if key not in program.compiled:
                program.compiled[key] = self._compile()
        self.compiled: _Compiled = program.compiled[key]

    def drafts(self) -> Iterator[cache.Draft]:
        """The steps in the order of `_Compiled`, ready to compile."""

        def draft(fn: layouts.Step, *args: Any) -> cache.Draft:
            return cache.draft(self.layout.lift(fn), *args, hot=fn is layouts.advance)

        yield draft(steps.numbered_key, None, self.seeds)
        yield (start := draft(steps.start, self.opening, self._like(_keys_for(self.seeds))))
        runs = self._like(start.out_info)
        yield draft(layouts.advance, (self.task, np.int32(0)), runs)
        yield draft(steps.finish, self.task, runs)

    def open(self) -> "_Traced":
        """Take each run from where it stands, or from its start."""
        runs = [tracks.restore(t.job, t.state) if t.state else None for t in self.members]
        with self.job.place.entered():
            if not all(runs):
                self._hold(self.compiled.start(self.opening, self.compiled.keys(None, self.seeds)))
            if any(runs):
                new = [None] * len(runs) if all(runs) else self._each(self._rows)
                log = self.layout.rows(self.compiled.runs).log
                empty: Any = None if log is None else np.zeros(log.shape[-2:], log.dtype)
                resumed = (run._replace(log=empty) if run else new[i] for i, run in enumerate(runs))
                self._hold(self.layout.stack(list(resumed)))
        self._collect()
        return self

    def spent(self) -> NDArray:
        finished = np.asarray(self._rows.phase) == FINISHED
        spent = np.where(finished, self.job.budget, np.asarray(self._rows.n_evals))
        return spent.reshape(-1)[: len(self.members)]

    def advance(self, until: int, tick: Callable[[], bool]) -> None:
        if self._rows.log is not None:  # before it comes round
            until = min(until, int(self.spent().min()) + self._rows.log.shape[-2] // 2)
        with self.job.place.entered():
            self._hold(self.compiled.advance((self.task, np.int32(until)), self._runs))
        self._collect()

    def finals(self) -> list[Final]:
        if self._finals is None:
            self._collect()
            with self.job.place.entered():
                finals = self.compiled.finish(self.task, self._runs)
            self._finals = self._each(self.layout.rows(finals))
        return self._finals

    def states(self) -> list[State]:
        return list(map(tracks.flatten, self._each(self._rows._replace(log=None))))

    @property
    def _rows(self) -> Any:
        return self.layout.rows(self._runs)

    def _each(self, rows: Any) -> list[Any]:
        return self.layout.unstack(rows, len(self.members))

    def _hold(self, runs: Any) -> None:
        """The runs before are kept until these are there, as a device may yet run out."""
        self._finals = None
        self._runs = jax.block_until_ready(runs)

    def _collect(self) -> None:
        """Take the new evaluations from the runs' logs."""
        if self._rows.log is not None:
            found = self._each((self._rows.log, self._rows.n_evals))
            for track, (ring, n_evals) in zip(self.members, found, strict=True):
                assert track.log is not None
                if n_evals > (start := len(track.log)):
                    track.log.put(start, ring[np.arange(start, n_evals) % len(ring)])

    def _like(self, shapes: Any) -> Any:
        """Stands for a group's value with these shapes."""
        spread = isinstance(self.layout, Stacked) and len(self.layout.devices) > 1
        sharding = self.seeds.sharding if spread else None
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), shapes
        )

    def _compile(self) -> _Compiled:
        """Compile each step on a thread of its own, while this one traces the next."""

        def compile_here(draft: cache.Draft) -> Any:
            with self.job.place.entered():
                return draft.compile()

        pool = ThreadPoolExecutor(4 if machine.cores() > 1 else 1)
        try:
            pending = [pool.submit(compile_here, draft) for draft in self.drafts()]
            done = [compilation.result() for compilation in pending]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C need not wait for the compiler
        return _Compiled(*done, done[1].out_info, max(map(memory.footprint, done)))  # type: ignore[call-arg]


def _keys_for(seeds: Any) -> Any:
    """The shape of the keys that these seeds give."""
    return jax.tree.map(lambda a: np.zeros((*a.shape[:-1], 2), a.dtype) if a.ndim else a, seeds)


@dataclasses.dataclass(frozen=True)
class Runner:
    """How the runs of jobs that share a program are executed.

    Attributes:
        job: One of the jobs.
        program: What is known of its program.
        most: How many runs may be in memory at once: on each device if they are stacked, and else
            one for each thread.
    """

    job: Job
    program: Program
    most: int

    @classmethod
    def of(cls, job: Job, program: Program, runs: int, room: int) -> "Runner":
        """The fastest for so many runs, of which a device is thought to hold `room`."""
        cores, count = machine.cores(), len(job.place.devices)
        if job.place.accelerated and not job.host:
            most = math.ceil(runs / count)
        elif job.host or count > 1:
            most = 1
        else:  # spare threads fill the pauses between calls
            most = min(runs, cores if _is_small(job) or cores == 1 else 2 * cores)
        return cls(job, program, min(most, room))

    @property
    def threads(self) -> int:
        return 1 if self.job.place.accelerated else self.most

    def groups(self, runs: Sequence[Track]) -> list[tuple[Single, Sequence[Track]]]:
        """The runs in groups, each with its layout."""
        place, n = self.job.place, len(runs)
        if self.job.host:
            return [(Single(), [run]) for run in runs]
        if place.accelerated or (len(place.devices) > 1 and n > 1):
            widths = _widths(n, self.most, len(place.devices))
            starts = itertools.accumulate(widths, initial=0)
            stacks = zip(starts, widths, strict=False)
            return [(Stacked(place.devices[:w], w), runs[at : at + w]) for at, w in stacks]
        layout, width = (Queued(), layouts.QUEUE) if _is_small(self.job) else (Single(), 1)
        count = min(n, self.threads * math.ceil(n / (self.threads * width)))
        ends = (n * np.arange(count + 1) // count).tolist()  # as many for each thread
        return [(layout, runs[start:end]) for start, end in itertools.pairwise(ends)]

    def fitted(self, runs: Sequence[Track]) -> "Runner":
        """Compile, and take on no more runs at once than fit by the program's own figure."""
        if self.job.host:
            return self
        needed = _Traced(*self.groups(runs)[0], self.program).compiled.footprint * self.threads
        if needed <= self.job.place.room:
            return self
        if self.most == 1:
            raise memory.run_too_large(self.job, needed)
        most = int(self.most * self.job.place.room / needed)
        return dataclasses.replace(self, most=max(1, most)).fitted(runs)

    def halved(self, runs: Sequence[Track]) -> "Runner":
        """For a device that ran out of memory with these runs."""
        layout = self.groups(runs)[0][0]
        most = layout.width // len(layout.devices) if isinstance(layout, Stacked) else self.most
        if most == 1:
            raise memory.run_too_large(self.job, None)
        return dataclasses.replace(self, most=math.ceil(most / 2))

    def open(self, layout: Single, members: Sequence[Track]) -> Group:
        """A group, with each run where it stands."""
        if self.job.host:
            return Dialogue(members[0])
        return _Traced(layout, members, self.program).open()


def lowered(job: Job, runs: int, device: Any) -> Any:
    """The loop that `minimize` gives an accelerator, lowered for a device that may be absent."""
    layout, sharding = Stacked((device,), runs), jax.sharding.SingleDeviceSharding(device)
    with job.place._replace(form="accelerator").entered():
        keys = jax.ShapeDtypeStruct((runs, 2), np.uint32)
        begun = jax.eval_shape(layout.lift(steps.start), job.task, keys)
        shapes = jax.eval_shape(lambda *args: args, (job.under_way, np.int32(0)), begun)
        args = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), shapes
        )
        return jax.jit(layout.lift(layouts.advance)).lower(*args)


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
