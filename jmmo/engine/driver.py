"""Taking runs from start to finish in short legs, so they can report, be saved and be stopped."""

import dataclasses
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import jax
import numpy as np

from jmmo.engine import devices
from jmmo.engine.answers import Describe
from jmmo.engine.checkpoint import Checkpoint
from jmmo.engine.result import Result, Snapshot, snapshot
from jmmo.engine.runners import Group, Runner

_LEG_SECONDS = 0.25
_SAVE_SECONDS = 1.0  # between checkpoints, at least
_SAVE_SHARE = 0.05  # of the time goes to checkpoints, at most

# The last call's pool, by its size: starting a thread can take as long as a small run. A call takes
# it out while it works, so that nested and concurrent calls never wait for each other's threads.
_spare: dict[int, ThreadPoolExecutor] = {}


@dataclasses.dataclass
class Driver:
    """Drives all runs of one call. The length of the legs follows the clock; no number does."""

    runner: Runner
    describe: Describe
    history: int
    checkpoint: Checkpoint | None
    report: Callable[[int], None]
    leg: int  # evaluations
    stopping: threading.Event = dataclasses.field(default_factory=threading.Event)

    def drive(self, runs: int) -> list[Result]:
        """Finish runs 0 to `runs - 1`."""
        groups, threads = self.runner.groups(runs), self.runner.threads
        if threads == 1:
            return [result for group in groups for result in self._pursue(group)]

        pursue = devices.in_this_context(self._pursue)
        pool = _spare.pop(threads, None) or ThreadPoolExecutor(threads)
        try:
            futures = [pool.submit(pursue, group) for group in groups]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        except BaseException:
            self.stopping.set()
            pool.shutdown(cancel_futures=True)
            raise
        _spare.clear()
        _spare[threads] = pool
        return [result for future in futures for result in future.result()]

    def _pursue(self, indices: Sequence[int]) -> list[Result]:
        group, histories = self._open(indices)
        budget = self.runner.budget
        marks = [-(-budget * k // self.history) for k in range(1, self.history + 1)]
        reported, save_at = 0, 0.0
        try:
            for k, mark in enumerate(marks or [budget]):
                while (spent := self.runner.spent(group)).min() < mark:
                    if self.stopping.is_set():
                        return []
                    if time.monotonic() >= save_at:
                        save_at = self._save(indices, group, histories)
                    group = self._travel(group, int(spent.min()), mark)
                    done = int(self.runner.spent(group)[: len(indices)].sum())
                    self.report(done - reported)
                    reported = done
                finals = self.runner.finish(group)
                for final, history in zip(finals, histories, strict=False):
                    if len(history) == k < self.history:
                        history.append(snapshot(final))
        finally:
            self._save(indices, group, histories)
        self.report(budget * len(indices) - reported)
        return list(map(self.describe, indices, finals, histories))

    def _open(self, indices: Sequence[int]) -> tuple[Group, list[list[Snapshot]]]:
        """The runs as their checkpoints left them, and new ones where there is none."""
        saved = [self.checkpoint.load(i) if self.checkpoint else None for i in indices]
        histories = [found[1] if found else [] for found in saved]
        if not any(saved):
            return self.runner.start(indices), histories
        new = [] if all(saved) else self.runner.unstack(self.runner.start(indices))
        runs = [found[0] if found else new[i] for i, found in enumerate(saved)]
        return self.runner.stack(runs), histories

    def _travel(self, group: Group, spent: int, mark: int) -> Group:
        until, began = min(spent + self.leg, mark), time.monotonic()
        group = jax.block_until_ready(self.runner.advance(group, until))
        pace = _LEG_SECONDS / max(time.monotonic() - began, 1e-6)
        if until < mark or pace < 1:
            self.leg = int((until - spent) * np.clip(pace, 0.5, 30)) + 1
        return group

    def _save(self, indices: Sequence[int], group: Group, histories: list[list[Snapshot]]) -> float:
        """Write the checkpoints, and return when the next are due."""
        if self.checkpoint is None:
            return np.inf
        finals = self.runner.finish(group)
        began, runs = time.monotonic(), self.runner.unstack(group)
        for index, run, history, final in zip(indices, runs, histories, finals, strict=False):
            self.checkpoint.save(index, run, history, snapshot(final))
        return began + max(_SAVE_SECONDS, (time.monotonic() - began) / _SAVE_SHARE)
