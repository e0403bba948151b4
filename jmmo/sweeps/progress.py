"""A study's progress bar, and its estimate of the time left."""

import contextlib
import sys
import time
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from jmmo._jit import structure
from jmmo.sweeps import batches
from jmmo.sweeps.batches import Part

_LEAST_SECONDS = 0.5  # of running before there is an estimate: the first chunks are short and slow


class Pace:
    """Evaluations against the time that they took, which leaves out the pauses for compiling."""

    def __init__(self) -> None:
        self._seconds, self._evaluations = 0.0, 0
        self._last: tuple[float, int] | None = None

    def note(self, done: int) -> None:
        """So many evaluations are done now."""
        now = time.monotonic()
        if self._last:
            self._seconds += now - self._last[0]
            self._evaluations += done - self._last[1]
        self._last = now, done

    def pause(self) -> None:
        """Nothing counts from the last note to the next."""
        self._last = None

    def seconds_for(self, evaluations: int) -> float | None:
        """None until enough is known."""
        if self._seconds < _LEAST_SECONDS or not self._evaluations:
            return None
        return evaluations * self._seconds / self._evaluations


class Progress(contextlib.AbstractContextManager["Progress"]):
    """A bar that counts evaluations, so that a long cell weighs more than a short one."""

    def __init__(self, pending: Sequence[Part], total: int, shown: bool) -> None:
        from tqdm import tqdm

        self.total, self.finished, self.spent = total, total - len(pending), 0
        self.pace = pace = Pace()
        self._programs: set[Hashable] = set()  # of plain functions' cells that have begun

        class Bar(tqdm):
            @property
            def format_dict(self) -> dict[str, Any]:
                left = pace.seconds_for(self.total - self.n) if self.n < self.total else 0
                text = "?" if left is None else self.format_interval(left)
                return super().format_dict | {"left": text}

        self.bar = Bar(
            desc=f"{self.finished}/{total} cells",
            total=sum(part.evaluations for part in pending),
            bar_format="{desc} {percentage:3.0f}%|{bar:10}| {elapsed}, {left} left{postfix}",
            mininterval=0.2 if sys.stderr.isatty() else 10,
            miniters=1,
            disable=not (shown and pending),
        )

    def __exit__(self, *_: object) -> None:
        self.bar.set_postfix_str("", refresh=False)
        self.bar.close()

    def announce(self, batch: Sequence[Part], compiling: bool) -> None:
        """Name a batch, whose program may have to be waited for."""
        label = f"{batch[0].cell}{f' and {len(batch) - 1} more' * (len(batch) > 1)}"
        self.bar.set_postfix_str(f"{'compiling ' * compiling}{label}", refresh=compiling)

    def start(self, batch: Sequence[Part]) -> Callable[[int, int], None]:
        """Announce a batch, and return the function for it to report to."""
        cell, untimed = batch[0].cell, 0
        self.announce(batch, batches.needs_compiling(cell))
        self.pace.pause()
        if not cell.problem.traceable and (program := structure(cell.task)) not in self._programs:
            self._programs.add(program)
            untimed = batches.evaluations_to_compile(cell)

        def report(done: int, total: int) -> None:
            if done > untimed:
                self.pace.note(self.spent + done)
            self.announce(batch, False)
            self.bar.update(self.spent + done - self.bar.n)

        return report

    def finish(self, part: Part, timed: bool = True) -> None:
        """Count a part. If it failed, it says nothing about the pace."""
        self.finished, self.spent = self.finished + 1, self.spent + part.evaluations
        if not timed:
            self.pace.pause()
        self.pace.note(max(self.spent, self.bar.n))
        self.bar.set_description_str(f"{self.finished}/{self.total} cells", refresh=False)
        self.bar.update(max(0, self.spent - self.bar.n))
