"""Taking runs from start to finish in short legs, so they can report, be saved and be stopped."""

import dataclasses
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import jax
import numpy as np

from jmmo.engine import devices
from jmmo.engine.checkpoint import Checkpoint
from jmmo.engine.result import Snapshot, snapshot
from jmmo.engine.runners import Group, Runner
from jmmo.engine.steps import Final

Outcome = tuple[Final, list[Snapshot]]

_LEG_SECONDS = 0.25
_SAVE_SECONDS = 1.0  # between checkpoints, at least
_SAVE_SHARE = 0.05  # of the time goes to checkpoints, at most


@dataclasses.dataclass
class Driver:
    """Drives all runs of one call. The length of the legs follows the clock; no number does."""

    runner: Runner
    max_evals: int
    history: int
    checkpoint: Checkpoint | None
    report: Callable[[int], None]
    leg: int  # evaluations
    stopping: threading.Event = dataclasses.field(default_factory=threading.Event)

    def drive(self, runs: int) -> list[Outcome]:
        """Finish runs 0 to `runs - 1`."""
        groups = self.runner.groups(runs)
        if self.runner.threads == 1:
            return [outcome for group in groups for outcome in self._pursue(group)]

        pursue = devices.in_this_context(self._pursue)
        with ThreadPoolExecutor(self.runner.threads) as pool:
            try:
                futures = [pool.submit(pursue, group) for group in groups]
                for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                    future.result()
            finally:
                self.stopping.set()
                pool.shutdown(cancel_futures=True)
        return [outcome for future in futures for outcome in future.result()]

    def _pursue(self, indices: Sequence[int]) -> list[Outcome]:
        group, histories = self._open(indices)
        marks = [-(-self.max_evals * k // self.history) for k in range(1, self.history + 1)]
        reported, save_at = 0, 0.0
        try:
            for k, mark in enumerate(marks or [self.max_evals]):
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
        self.report(self.max_evals * len(indices) - reported)
        return list(zip(finals, histories, strict=False))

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
