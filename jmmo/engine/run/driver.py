"""Taking runs from start to finish in short chunks, so they can report, be saved and be stopped."""

import contextlib
import dataclasses
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from jmmo.algorithms import Algorithm
from jmmo.engine.run import memory, records
from jmmo.engine.run.job import Job
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.scheduler import Group, Scheduler
from jmmo.engine.run.stored_state import Arrays
from jmmo.engine.xla.batching import QUEUE, Single
from jmmo.results.result import Result, Snapshot

_CHUNK_SECONDS = 0.25
_SAVE_SECONDS = 1.0  # between checkpoints, at least
_SAVE_SHARE = 0.05  # of the time goes to checkpoints, at most
_QUEUE_SECONDS = 1.0  # for staggered runs that end together: little to lose, and many calls long
_REGROUPING = "regrouping"
_MOST_CHUNKS = 256

_chunks: dict[int, int] = {}  # for the hash of a job's program, the evaluations that suited a chunk
_idle: dict[int, ThreadPoolExecutor] = {}  # by its number of threads


def has_run(job: Job) -> bool:
    """Whether this process has taken on a job of the same program."""
    return hash(job.program) in _chunks


@dataclasses.dataclass
class Driver:
    """Drives runs of one program and budget. The chunks follow the clock; no number does.

    Attributes:
        records: The runs. Each is left with its result, also after an exception if it has begun.
        report: Takes the evaluations that were added.
        history: How many snapshots to take.
        save: Writes the checkpoint of a run, given its result so far and its state.
        deadline: When to stop, on the monotonic clock. The runs share the time until then.
        max_time: The seconds that the caller allowed, from which that follows.
        callback: Gets each run's result after each generation, and returns True to end that run.
        staggered: Whether runs are to end one after another, where that costs little.
        abridge: Gives what is to be kept of a run's snapshot.
    """

    records: Sequence[RunRecord]
    report: Callable[[int], None]
    history: int = 0
    save: Callable[[Result, Arrays], None] | None = None
    deadline: float = math.inf
    max_time: float = math.inf
    callback: Callable[[Result], Any] | None = None
    staggered: bool = False
    abridge: Callable[[RunRecord, Snapshot], Snapshot] | None = None

    def __post_init__(self) -> None:
        self._job = self.records[0].job
        populations = 1 if self.abridge else self.history + 1
        self._room = memory.runs_that_fit(self._job, len(self.records), populations)
        if len(_chunks) > _MOST_CHUNKS:
            _chunks.clear()
        known = _chunks.setdefault(hash(self._job.program), 4 * self._job.task.algorithm.pop_size)
        self._chunk = known if self.deadline == math.inf else 1
        self._halt: str | None = None  # why all groups are to stop

    def compile(self) -> Scheduler:
        """Compile the program without running it."""
        return self._scheduler().fitted(self.records)

    def drive(self) -> None:
        """End every run. If a device runs out of memory, go on with half as many at once."""
        scheduler = self._scheduler()
        while left := [record for record in self.records if not record.ended]:
            try:
                scheduler = scheduler.fitted(left)
                if self.staggered and scheduler.queues:
                    self._run_in_rounds(scheduler, left)
                else:
                    self._run_groups(scheduler, left)
            except memory.DeviceFullError:
                scheduler, self._halt = scheduler.halved(left), None
        _chunks[hash(self._job.program)] = min(self._chunk, self._job.budget)

    def _scheduler(self) -> Scheduler:
        in_turn = self.callback and not self._job.placement.accelerated  # on the caller's thread
        return Scheduler.of(
            self._job, len(self.records), 1 if in_turn else self._room, self.max_time
        )

    def _run_in_rounds(self, scheduler: Scheduler, left: Sequence[RunRecord]) -> None:
        """Queue only as many runs as end soon. One program serves queues of any length."""
        length = QUEUE if self._chunk >= self._job.budget else 1
        while left:
            began, count = time.monotonic(), length * scheduler.threads
            self._run_groups(scheduler, left[:count])
            fitting = length * _QUEUE_SECONDS / max(time.monotonic() - began, 1e-6)
            left, length = left[count:], max(1, min(int(fitting), QUEUE))

    def _run_groups(self, scheduler: Scheduler, left: Sequence[RunRecord]) -> None:
        groups = scheduler.groups(left)
        turns = [math.ceil((len(groups) - i) / scheduler.threads) for i in range(len(groups))]
        work = [(scheduler, *group, n) for group, n in zip(groups, turns, strict=True)]
        if scheduler.threads == 1:
            for args in work:
                self._run_group(*args)
            return
        with _threads(scheduler.threads) as pool:
            try:
                going = {pool.submit(self._run_group, *args) for args in work}
                while going:  # a wait without end would sleep through a Ctrl-C to another thread
                    done, going = wait(going, _CHUNK_SECONDS, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
            except BaseException as error:
                self._halt = _why(error)
                raise

    def _run_group(
        self, scheduler: Scheduler, layout: Single, members: Sequence[RunRecord], turns: int
    ) -> None:
        """Take a group to its end, or to that of its share of the time that is left for `turns`."""
        now = time.monotonic()
        deadline, group = now + (self.deadline - now) / turns, scheduler.open(layout, members)
        try:
            stopped = self._advance_group(group, members, deadline)
            group.drain(wait=True)
            self._record(group, members, stopped)
        except BaseException as error:
            try:
                group.drain(wait=isinstance(error, Exception))
                self._record(group, members, _why(error))
            except OSError as unsaved:  # which must not hide why the run stopped
                if not (isinstance(error, OSError) and error.filename == unsaved.filename):
                    error.add_note(f"The checkpoint could not be saved: {unsaved}")
            raise
        if stopped != _REGROUPING:
            records.warn_if_unfitted(self._job, group.metrics)
            for record in members:
                record.ended = True

    def _advance_group(
        self, group: Group, members: Sequence[RunRecord], deadline: float
    ) -> str | None:
        """Advance a group, and say why it stopped if that was early."""
        budget, save_at = self._job.budget, 0.0 if self.save else math.inf
        partial = False  # whether the last save held part of a batch
        saved, streams = 0, self._job.host is not None and self._job.host.workers > 0

        def tick() -> bool:
            nonlocal save_at, partial, saved
            self._report(group, members)
            if not members[0].reported:  # there is nothing yet to save or to return
                return False
            if streams:
                if self.save and members[0].reported > saved:
                    saved = members[0].reported
                    self._record(group, members, "unfinished")
            elif time.monotonic() >= save_at or (partial and not group.pending):
                group.finals()  # which compiles the first time
                began, partial = time.monotonic(), group.pending > 0
                self._record(group, members, "unfinished")
                save_at = began + max(_SAVE_SECONDS, (time.monotonic() - began) / _SAVE_SHARE)
            return bool(self._halt) or time.monotonic() >= deadline

        marks = [-(-budget * k // self.history) for k in range(1, self.history + 1)]
        for k, mark in enumerate(marks or [budget]):
            while (spent := int(group.spent().min())) < mark:
                if self._call_back(group, members):
                    return "callback"
                if tick():
                    return self._halt or "max_time"
                self._advance_chunk(group, spent, mark, tick)
            if k < self.history:
                self._take_snapshots(group, members, k)
        self._call_back(group, members)
        self._report(group, members)
        return None

    def _take_snapshots(self, group: Group, members: Sequence[RunRecord], k: int) -> None:
        """Number k of each run that lacks it."""
        if due := [i for i, record in enumerate(members) if len(record.history) == k]:
            recorded = type(self._job.task.algorithm).metrics is not Algorithm.metrics
            metrics = group.metrics() if recorded else [{}] * len(members)
            for i in due:
                (record := members[i]).add_snapshot(group.finals()[i], metrics[i])
                if self.abridge:
                    record.history[k] = self.abridge(record, record.history[k])

    def _advance_chunk(self, group: Group, spent: int, mark: int, tick: Callable[[], bool]) -> None:
        until, began = min(spent + (1 if self.callback else self._chunk), mark), time.monotonic()
        group.advance(until, tick)
        pace = _CHUNK_SECONDS / max(time.monotonic() - began, 1e-6)
        if until < mark or pace < 1:
            self._chunk = int((int(group.spent().min()) - spent) * min(max(pace, 0.5), 30)) + 1

    def _report(self, group: Group, members: Sequence[RunRecord]) -> None:
        spent, before = group.spent() + group.pending, sum(record.reported for record in members)
        for record, n in zip(members, spent.tolist(), strict=True):
            record.reported = n
        self.report(int(spent.sum()) - before)

    def _call_back(self, group: Group, members: Sequence[RunRecord]) -> bool:
        """Show the callback what is new, and say whether it has ended every run of the group."""
        if self.callback is None or group.pending:
            return False
        for record, final, spent in zip(members, group.finals(), group.spent(), strict=True):
            if not record.ended and final.valid.any() and final.n_evals > record.shown:
                record.shown, going = int(final.n_evals), spent < self._job.budget
                answer = self.callback(record.describe(final, "unfinished" if going else None))
                if _is_true(answer) and going:
                    self._record(group, members, "callback", only=record)
                    record.ended = True
        return all(record.ended for record in members)

    def _record(
        self,
        group: Group,
        members: Sequence[RunRecord],
        why: str | None,
        only: RunRecord | None = None,
    ) -> None:
        """Leave the runs' results with their records, and in the checkpoints."""
        states = group.states() if self.save or why == _REGROUPING else [{}] * len(members)
        unsaved = []
        for i, (record, spent) in enumerate(zip(members, group.spent(), strict=True)):
            if record.ended or only not in (None, record):
                continue
            if why == _REGROUPING:
                record.state = states[i]
                continue
            stopped = why if spent < self._job.budget else "exhausted" if group.exhausted else None
            record.result = record.describe(group.finals()[i], stopped)
            unsaved.append((record.result, states[i]))
        for result, state in unsaved:  # only now, so that a failure leaves every run its result
            if self.save and state:
                self.save(result, state)


@contextlib.contextmanager
def _threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """Lend a pool, as starting a thread can take as long as a small run.

    It is lent to one call at a time, so nested and concurrent ones never wait for each other.
    """
    pool = _idle.pop(count, None) or ThreadPoolExecutor(count)
    try:
        yield pool
    except BaseException:
        pool.shutdown(cancel_futures=True)
        raise
    _idle.clear()
    _idle[count] = pool


def _why(error: BaseException) -> str:
    if isinstance(error, memory.DeviceFullError):
        return _REGROUPING
    return "interrupt" if isinstance(error, KeyboardInterrupt) else "error"


def _is_true(answer: Any) -> bool:
    """Whatever a callback's last statement happens to return must not end a run."""
    if isinstance(answer, bool) or getattr(answer, "dtype", None) == np.dtype(bool):
        return bool(answer)
    if answer is not None:
        kind = type(answer).__name__
        warnings.warn(f"callback returned a {kind}, but only True ends a run", stacklevel=2)
    return False
