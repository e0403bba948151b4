"""Running the cells that a store lacks."""

import contextlib
import itertools
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from jmmo.engine import machine, memory
from jmmo.engine.result import Runs
from jmmo.engine.storage import DamagedFileError, PathLike
from jmmo.engine.workshop import Workshop
from jmmo.sweeps import batches, cluster
from jmmo.sweeps.batches import Part
from jmmo.sweeps.cells import Cell, Scores
from jmmo.sweeps.definition import Plan
from jmmo.sweeps.results import results_csv
from jmmo.sweeps.sources import explain
from jmmo.sweeps.store import Entry, Index, Store, write_text

_T = TypeVar("_T")
_PUBLISH_SECONDS = 10  # between updates of results.csv


def execute(plan: Plan, out: PathLike, scheduler: Any, progress: bool) -> None:
    """Bring the store in `out` up to a checked plan."""
    if scheduler is None:
        for cell in plan.cells:
            memory.runs_that_fit(cell.job, cell.runs, cell.history + 1)
    sweep = _Sweep(plan, Store(out))
    with cluster.connected(scheduler) as client, sweep.store.claimed():
        pending = sweep.resume()
        sweep.publish()
        try:
            with _Progress(pending, len(sweep.twins), progress) as bar:
                if client is None:
                    sweep.run_here(pending, bar)
                else:
                    sweep.run_on(client, pending, bar)
        except BaseException:
            with contextlib.suppress(OSError):  # a full disk must not hide the first error
                sweep.publish()
            raise
        sweep.publish()


class _Progress(contextlib.AbstractContextManager["_Progress"]):
    """A bar that counts evaluations, so that a long cell weighs more than a short one."""

    def __init__(self, pending: Sequence[Cell], total: int, shown: bool) -> None:
        from tqdm import tqdm

        self.total, self.finished, self.spent = total, total - len(pending), 0
        self.bar = tqdm(
            desc=f"{self.finished}/{total} cells",
            total=sum(cell.runs * cell.max_evals for cell in pending),
            bar_format="{desc} {percentage:3.0f}%|{bar:10}| {elapsed}, {remaining} left{postfix}",
            smoothing=0,
            mininterval=0.2 if sys.stderr.isatty() else 10,
            miniters=1,
            disable=not (shown and pending),
        )

    def __exit__(self, *_: object) -> None:
        self.bar.set_postfix_str("", refresh=False)
        self.bar.close()

    def start(self, batch: Sequence[Part]) -> Callable[[int, int], None]:
        """Announce a batch, and return the function for it to report to."""
        compiling = batches.needs_compiling(batch[0].cell)
        label = f"{batch[0].cell}{f' and {len(batch) - 1} more' * (len(batch) > 1)}"
        self.bar.set_postfix_str(f"{'compiling ' * compiling}{label}", refresh=compiling)

        def report(done: int, total: int) -> None:
            self.bar.set_postfix_str(label, refresh=False)
            self.bar.update(self.spent + done - self.bar.n)

        return report

    def finish(self, cell: Cell) -> None:
        self.finished, self.spent = self.finished + 1, self.spent + cell.runs * cell.max_evals
        self.bar.set_description_str(f"{self.finished}/{self.total} cells", refresh=False)
        self.bar.update(max(0, self.spent - self.bar.n))


class _Sweep:
    """One pass over a plan. Twins are cells with the same solutions, which are computed once."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self.plan, self.store, self.published = plan, store, time.monotonic()
        self.scores: dict[str, Scores] = {}
        self.errors: dict[str, str] = {}
        self.twins: dict[str, list[Cell]] = {}
        for cell in plan.cells:
            self.twins.setdefault(cell.key, []).append(cell)

    def resume(self) -> list[Cell]:
        """Take in what is stored, and return the rest."""
        pending = []
        for key, (cell, *_) in self.twins.items():
            if stored := _if_sound(self.store.read_solutions, key, cell):
                self._score(cell, *stored, {})
            else:
                pending.append(cell)
        return pending

    def run_here(self, pending: Sequence[Cell], bar: _Progress) -> None:
        """Compute each batch while threads score the one before and compile the next program."""
        scoring: list[Future[None]] = []
        with ThreadPoolExecutor(1) as scorer, ThreadPoolExecutor(1) as compiler:
            for batch in _compiling_ahead(batches.batched(map(Part.whole, pending)), compiler, bar):
                done = []
                outcomes = batches.compute(batch, bar.start(batch))
                for (cell, _), outcome in zip(batch, outcomes, strict=True):
                    if isinstance(outcome, str):
                        self._fail(cell, outcome)
                    else:
                        self.store.write_solutions(cell.key, *outcome)
                        done.append((cell, *outcome))
                    bar.finish(cell)
                for future in scoring:
                    future.result()
                self._publish_if_due()
                scoring = [scorer.submit(self._score, *computed, {}) for computed in done]
            for future in scoring:
                future.result()

    def run_on(self, client: Any, pending: Sequence[Cell], bar: _Progress) -> None:
        """Let a cluster compute and score. Only this process touches the store."""
        with contextlib.closing(cluster.outcomes(client, pending)) as outcomes:
            for cell, outcome in outcomes:
                if isinstance(outcome, str):
                    self._fail(cell, outcome)
                else:
                    runs, record, scores = outcome
                    self.store.write_solutions(cell.key, runs, record)
                    self._score(cell, runs, record, {cell.scores_key: scores})
                    self._publish_if_due()
                bar.finish(cell)

    def publish(self) -> None:
        """Write the index and results.csv."""
        entries = [Entry.of(cell, self.errors.get(cell.key)) for cell in self.plan.cells]
        index = Index(self.plan.title, self.plan.paper, self.plan.indicators, entries)
        self.store.write_index(index)
        write_text(self.store.folder / "results.csv", results_csv(index, self.scores))
        self.published = time.monotonic()

    def _publish_if_due(self) -> None:
        if time.monotonic() > self.published + _PUBLISH_SECONDS:
            self.publish()

    def _score(
        self, cell: Cell, runs: Runs, record: dict[str, Any], ready: dict[str, Scores]
    ) -> None:
        """Store whichever indicators the cell and its twins lack."""
        for twin in self.twins[cell.key]:
            stored = _if_sound(self.store.read_scores, twin.scores_key, twin)
            scores = stored[0] if stored else ready.get(twin.scores_key, {})
            lacking = [name for name in twin.indicators if name not in scores]
            if lacking or not scores:
                try:
                    scores = scores | twin.scoring.of(twin.problem, runs, lacking)
                except Exception as error:
                    self._fail(twin, explain(error))
                    continue
            if lacking or not stored:
                self.store.write_scores(twin.scores_key, scores, record)
            self.scores[twin.scores_key] = scores

    def _fail(self, cell: Cell, reason: str) -> None:
        self.errors[cell.key] = reason
        warnings.warn(f"{cell} failed: {reason}", stacklevel=2)


def _compiling_ahead(
    work: Sequence[list[Part]], compiler: Executor, bar: _Progress
) -> Iterator[list[Part]]:
    """The batches. Compiling keeps one core busy, so another starts on the next program."""
    groups = [list(group) for _, group in itertools.groupby(work, lambda b: b[0].cell.task.program)]
    for group, following in itertools.zip_longest(groups, groups[1:]):
        Workshop.common().bound_memory()
        early = None
        if machine.cores() > 1 and following and batches.needs_compiling(following[0][0].cell):
            early = compiler.submit(batches.compile_ahead, following[0])
        yield from group
        if early:
            bar.start(following[0])
            early.result()


def _if_sound(read: Callable[[str], _T], key: str, cell: Cell) -> _T | None:
    try:
        return read(key)
    except FileNotFoundError:
        return None
    except DamagedFileError as error:
        warnings.warn(f"{error}; computing it again for {cell}", stacklevel=2)
        return None
