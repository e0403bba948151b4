"""Taking runs from start to finish in short legs, so they can report, be saved and be stopped."""

import dataclasses
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from jmmo.engine import devices
from jmmo.engine.checkpoint import Checkpoint
from jmmo.engine.result import Snapshot, snapshot
from jmmo.engine.runners import Single
from jmmo.engine.steps import FINISHED, Final, Run

Outcome = tuple[Final, list[Snapshot]]

_LEG_SECONDS = 0.25
_SAVE_SECONDS = 1.0  # between checkpoints, at least
_SAVE_SHARE = 0.05  # of the time goes to checkpoints, at most


@dataclasses.dataclass
class Driver:
    """Drives all runs of one call. The length of the legs follows the clock; no number does."""

    runner: Single
    max_evals: int
    history: int
    checkpoint: Checkpoint | None
    report: Callable[[int], None]
    leg: int  # evaluations
    stopping: threading.Event = dataclasses.field(default_factory=threading.Event)

    def drive(self, runs: int) -> list[Outcome]:
        """Finish runs 0 to `runs - 1`."""
        width = self.runner.width
        groups = [range(i, min(i + width, runs)) for i in range(0, runs, width)]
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
        short = self.runner.fused and self.leg >= self.max_evals
        if short and not (self.history or self.checkpoint):
            return self._dash(indices)
        group, histories = self._open(indices)
        marks = [-(-self.max_evals * k // self.history) for k in range(1, self.history + 1)]
        reported, save_at = 0, 0.0
        try:
            for k, mark in enumerate([*marks, self.max_evals]):
                while (spent := self._spent(group)).min() < mark:
                    if self.stopping.is_set():
                        return []
                    if time.monotonic() >= save_at:
                        save_at = self._save(indices, group, histories)
                    group = self._travel(group, int(spent.min()), mark)
                    done = int(self._spent(group)[: len(indices)].sum())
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

    def _dash(self, indices: Sequence[int]) -> list[Outcome]:
        """Runs that fit one leg: their three programs are queued without waiting in between."""
        finals = self.runner.finish(self.runner.advance(self.runner.start(indices), self.max_evals))
        self.report(self.max_evals * len(indices))
        return [(final, []) for final in finals[: len(indices)]]

    def _open(self, indices: Sequence[int]) -> tuple[Run, list[list[Snapshot]]]:
        """The runs as their checkpoints left them, and new ones where there is none."""
        saved = [self.checkpoint.load(i) if self.checkpoint else None for i in indices]
        histories = [found[1] if found else [] for found in saved]
        if not any(saved):
            return self.runner.start(indices), histories
        new = [] if all(saved) else self.runner.unstack(self.runner.start(indices))
        runs = [found[0] if found else new[i] for i, found in enumerate(saved)]
        return self.runner.stack(runs), histories

    def _spent(self, group: Run) -> np.ndarray:
        """Each run's evaluations, a finished one counting as the whole budget."""
        finished = np.asarray(group.phase) == FINISHED
        return np.where(finished, self.max_evals, np.asarray(group.n_evals)).reshape(-1)

    def _travel(self, group: Run, spent: int, mark: int) -> Run:
        until, began = min(spent + self.leg, mark), time.monotonic()
        group = self.runner.advance(group, until)
        group.n_evals.block_until_ready()
        pace = _LEG_SECONDS / max(time.monotonic() - began, 1e-6)
        if until < mark or pace < 1:
            self.leg = int((until - spent) * np.clip(pace, 0.5, 30)) + 1
        return group

    def _save(self, indices: Sequence[int], group: Run, histories: list[list[Snapshot]]) -> float:
        """Write the checkpoints, and return when the next are due."""
        if self.checkpoint is None:
            return np.inf
        finals = self.runner.finish(group)
        began, runs = time.monotonic(), self.runner.unstack(group)
        for index, run, history, final in zip(indices, runs, histories, finals, strict=False):
            self.checkpoint.save(index, run, history, snapshot(final))
        return began + max(_SAVE_SECONDS, (time.monotonic() - began) / _SAVE_SHARE)
