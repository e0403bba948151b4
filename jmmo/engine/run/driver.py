"""Taking runs from start to finish in short legs, so they can report, be saved and be stopped."""

import contextlib
import dataclasses
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from jmmo.engine.checkpoint import Checkpoint
from jmmo.engine.core.task import Job
from jmmo.engine.run import memory
from jmmo.engine.run.records import Track
from jmmo.engine.run.scheduler import Group, Runner
from jmmo.engine.xla.batching import Single
from jmmo.results.result import Result, snapshot

_LEG_SECONDS = 0.25
_SAVE_SECONDS = 1.0  # between checkpoints, at least
_SAVE_SHARE = 0.05  # of the time goes to checkpoints, at most
_REGROUPING = "regrouping"
_MOST_PACES = 256

_paces: dict[int, int] = {}  # for the hash of a job's program, the evaluations that suited a leg
_idle: dict[int, ThreadPoolExecutor] = {}  # by its number of threads


def has_run(job: Job) -> bool:
    """Whether this process has taken on a job of the same program."""
    return hash(job.program) in _paces


@dataclasses.dataclass
class Driver:
    """Drives runs of one program and budget. The legs follow the clock; no number does.

    Attributes:
        tracks: The runs. Each is left with its result, also after an exception if it has begun.
        report: Takes the evaluations that were added.
        history: How many snapshots to take.
        checkpoint: Where to save.
        deadline: When to stop, on the monotonic clock. The runs share the time until then.
        max_time: The seconds that the caller allowed, from which that follows.
        callback: Gets each run's result after each generation, and returns True to end that run.
    """

    tracks: Sequence[Track]
    report: Callable[[int], None]
    history: int = 0
    checkpoint: Checkpoint | None = None
    deadline: float = math.inf
    max_time: float = math.inf
    callback: Callable[[Result], Any] | None = None

    def __post_init__(self) -> None:
        self._job = self.tracks[0].job
        self._room = memory.runs_that_fit(self._job, len(self.tracks), self.history + 1)
        if len(_paces) > _MOST_PACES:
            _paces.clear()
        pace = _paces.setdefault(hash(self._job.program), 4 * self._job.task.algorithm.pop_size)
        self._leg = pace if self.deadline == math.inf else 1
        self._halt: str | None = None  # why all groups are to stop

    def compile(self) -> Runner:
        """Compile the program without running it."""
        return self._runner().fitted(self.tracks)

    def drive(self) -> None:
        """End every run. If a device runs out of memory, go on with half as many at once."""
        runner = self._runner()
        while left := [track for track in self.tracks if not track.ended]:
            try:
                runner = runner.fitted(left)
                self._spread(runner, left)
            except memory.DeviceFullError:
                runner, self._halt = runner.halved(left), None
        _paces[hash(self._job.program)] = min(self._leg, self._job.budget)

    def _runner(self) -> Runner:
        in_turn = self.callback and not self._job.place.accelerated  # on the caller's thread
        return Runner.of(self._job, len(self.tracks), 1 if in_turn else self._room, self.max_time)

    def _spread(self, runner: Runner, left: Sequence[Track]) -> None:
        groups = runner.groups(left)
        turns = [math.ceil((len(groups) - i) / runner.threads) for i in range(len(groups))]
        work = [(runner, *group, n) for group, n in zip(groups, turns, strict=True)]
        if runner.threads == 1:
            for args in work:
                self._pursue(*args)
            return
        with _threads(runner.threads) as pool:
            try:
                going = {pool.submit(self._pursue, *args) for args in work}
                while going:  # a wait without end would sleep through a Ctrl-C to another thread
                    done, going = wait(going, _LEG_SECONDS, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
            except BaseException as error:
                self._halt = _why(error)
                raise

    def _pursue(self, runner: Runner, layout: Single, members: Sequence[Track], turns: int) -> None:
        """Take a group to its end, or to that of its share of the time that is left for `turns`."""
        now = time.monotonic()
        deadline, group = now + (self.deadline - now) / turns, runner.open(layout, members)
        try:
            stopped = self._follow(group, members, deadline)
            self._record(group, members, stopped)
        except BaseException as error:
            try:
                self._record(group, members, _why(error))
            except OSError as unsaved:  # which must not hide why the run stopped
                if not (isinstance(error, OSError) and error.filename == unsaved.filename):
                    error.add_note(f"The checkpoint could not be saved: {unsaved}")
            raise
        if stopped != _REGROUPING:
            for track in members:
                track.ended = True

    def _follow(self, group: Group, members: Sequence[Track], deadline: float) -> str | None:
        """Advance a group, and say why it stopped if that was early."""
        budget, save_at = self._job.budget, 0.0 if self.checkpoint else math.inf
        partial = False  # whether the last save held part of a batch

        def tick() -> bool:
            nonlocal save_at, partial
            self._tally(group, members)
            if not members[0].reported:  # there is nothing yet to save or to return
                return False
            if time.monotonic() >= save_at or (partial and not group.pending):
                group.finals()  # which compiles the first time
                began, partial = time.monotonic(), group.pending > 0
                self._record(group, members, "unfinished")
                save_at = began + max(_SAVE_SECONDS, (time.monotonic() - began) / _SAVE_SHARE)
            return bool(self._halt) or time.monotonic() >= deadline

        marks = [-(-budget * k // self.history) for k in range(1, self.history + 1)]
        for k, mark in enumerate(marks or [budget]):
            while (spent := int(group.spent().min())) < mark:
                if self._called_off(group, members):
                    return "callback"
                if tick():
                    return self._halt or "max_time"
                self._travel(group, spent, mark, tick)
            for i, track in enumerate(members):
                if len(track.history) == k < self.history:
                    track.history.append(snapshot(group.finals()[i]))
        self._called_off(group, members)
        self._tally(group, members)
        return None

    def _travel(self, group: Group, spent: int, mark: int, tick: Callable[[], bool]) -> None:
        until, began = min(spent + (1 if self.callback else self._leg), mark), time.monotonic()
        group.advance(until, tick)
        pace = _LEG_SECONDS / max(time.monotonic() - began, 1e-6)
        if until < mark or pace < 1:
            self._leg = int((int(group.spent().min()) - spent) * min(max(pace, 0.5), 30)) + 1

    def _tally(self, group: Group, members: Sequence[Track]) -> None:
        spent, before = group.spent() + group.pending, sum(track.reported for track in members)
        for track, n in zip(members, spent.tolist(), strict=True):
            track.reported = n
        self.report(int(spent.sum()) - before)

    def _called_off(self, group: Group, members: Sequence[Track]) -> bool:
        """Show the callback what is new, and say whether it has ended every run of the group."""
        if self.callback is None or group.pending:
            return False
        for track, final, spent in zip(members, group.finals(), group.spent(), strict=True):
            if not track.ended and final.valid.any() and final.n_evals > track.shown:
                track.shown, going = int(final.n_evals), spent < self._job.budget
                answer = self.callback(track.describe(final, "unfinished" if going else None))
                if _is_true(answer) and going:
                    self._record(group, members, "callback", only=track)
                    track.ended = True
        return all(track.ended for track in members)

    def _record(
        self, group: Group, members: Sequence[Track], why: str | None, only: Track | None = None
    ) -> None:
        """Leave the runs' results with their tracks, and in the checkpoints."""
        states = group.states() if self.checkpoint or why == _REGROUPING else [{}] * len(members)
        unsaved = []
        for i, (track, spent) in enumerate(zip(members, group.spent(), strict=True)):
            if track.ended or only not in (None, track):
                continue
            if why == _REGROUPING:
                track.state = states[i]
                continue
            stopped = why if spent < self._job.budget else "exhausted" if group.exhausted else None
            track.result = track.describe(group.finals()[i], stopped)
            unsaved.append((track.result, states[i]))
        for result, state in unsaved:  # only now, so that a failure leaves every run its result
            if self.checkpoint and state:
                self.checkpoint.save(result, state)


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
