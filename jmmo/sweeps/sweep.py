"""Running the cells that a store lacks."""

import contextlib
import itertools
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from jmmo._jit import structure
from jmmo.engine.run import memory
from jmmo.engine.xla import machine
from jmmo.problems.problem import own_sets
from jmmo.results.result import Runs
from jmmo.results.storage import PathLike
from jmmo.sweeps import batches, cluster, designs
from jmmo.sweeps.batches import Part
from jmmo.sweeps.cells import Cell, Scores
from jmmo.sweeps.definition import Plan, counted
from jmmo.sweeps.imported import Import
from jmmo.sweeps.lookup import CellLookup, Record, Stored
from jmmo.sweeps.progress import Progress
from jmmo.sweeps.results import results_csv
from jmmo.sweeps.sources import explain
from jmmo.sweeps.store import UNFINISHED, Entry, Index, Store, if_sound

_PUBLISH_SECONDS = 10  # between updates of results.csv
_PUBLISH_SHARE = 0.05  # of the time, at most


def execute(
    plan: Plan, out: PathLike, scheduler: Any, progress: bool, recompute: bool = False
) -> None:
    """Bring the store in `out` up to a checked plan."""
    sweep = _Sweep(plan, Store(out), recompute)
    with cluster.connected(scheduler) as client, sweep.store.claimed():
        pending = sweep.resume(progress)
        for cell, _ in counted(pending if client is None else [], "sizing", progress):
            memory.runs_that_fit(cell.job, cell.runs, cell.populations)
        sweep.publish()
        try:
            with Progress(pending, len(sweep.twins), progress) as bar:
                if client is None:
                    sweep.run_here(pending, bar)
                else:
                    sweep.run_on(client, pending, bar)
        except BaseException:
            with contextlib.suppress(OSError):  # a full disk must not hide the first error
                sweep.publish()
            raise
        sweep.publish()


class _Sweep:
    """One pass over a plan."""

    def __init__(self, plan: Plan, store: Store, recompute: bool) -> None:
        self.plan, self.store, self.lookup = plan, store, CellLookup(store, recompute)
        self.scores: dict[str, Scores] = {}
        self.entries: dict[Cell | Import, Entry] = {}
        self.begun: dict[str, str] = {}  # for a cell's key, that of its first runs
        self._earlier: dict[str, Stored] = {}  # those runs, while the cell is under way
        self.twins = plan.twins
        for cell in plan.cells:
            self.entries[cell] = Entry.of(cell, cell.key)
        self._publishing, self._published, self._publishing_took = threading.Lock(), 0.0, 0.0

    def resume(self, progress: bool) -> list[Part]:
        """Take in what is stored, and other programs' files. Return what is left to compute."""
        for key, problem in {c.scoring.sets: c.problem for c in self.plan.table}.items():
            if key:
                self.store.write_sets(key, own_sets(problem))
        pending = []
        for cell, *_ in counted(self.twins.values(), "looking up", progress):
            stored = self.lookup.find(cell)
            if stored is None:
                pending.append(Part.whole(cell))
            elif len(stored.runs) < cell.runs:
                self.begun[cell.key] = key = stored.key
                if key.endswith(UNFINISHED) and key != cell.key + UNFINISHED:
                    # The cell that it belongs to may go on, and will then remove it.
                    self.begun[cell.key] = key = cell.key + UNFINISHED
                    self.store.write_solutions(key, stored.runs, stored.record)
                pending.append(Part(cell, range(len(stored.runs), cell.runs)))
            elif len(stored.runs) > cell.runs or stored.key.endswith(UNFINISHED):
                self._score(cell, *self._keep(cell, *stored.cut(cell)))
            else:
                self.store.discard_unfinished(cell.key)
                self.entries |= {twin: Entry.of(twin, stored.key) for twin in self.twins[cell.key]}
                self._score(cell, stored.runs, stored.record)
        imports = [cell for cell in self.plan.table if isinstance(cell, Import)]
        for one in counted(imports, "importing", progress):
            self._import(one)
        return pending

    def run_here(self, pending: Sequence[Part], bar: Progress) -> None:
        """Compute each batch while threads score the one before and compile the next program."""
        scoring: list[Future[None]] = []
        with _thread(awaited=False) as compiler, _thread(awaited=True) as scorer:
            for batch in _compiling_ahead(batches.batched(pending), compiler, bar):
                if batches.needs_compiling(batch[0].cell):  # Ctrl-C may end the process in that
                    scoring.append(scorer.submit(self._publish_if_due, 0))
                done = []
                outcomes = batches.compute(batch, bar.start(batch), self._keep_finished)
                for part, outcome in zip(batch, outcomes, strict=True):
                    if isinstance(outcome, str):
                        self._fail(self.twins[part.cell.key], outcome)
                    else:
                        done.append((part.cell, *self._keep(part.cell, *outcome)))
                    bar.finish(part, timed=not isinstance(outcome, str))
                self._earlier.clear()
                for future in scoring:
                    future.result()
                scoring = [scorer.submit(self._score, *computed) for computed in done]
                scoring.append(scorer.submit(self._publish_if_due))
            for future in scoring:
                future.result()

    def run_on(self, client: Any, pending: Sequence[Part], bar: Progress) -> None:
        """Let a cluster compute and score. Only this process touches the store."""
        with contextlib.closing(
            cluster.outcomes(client, pending, self.lookup.probes_of)
        ) as outcomes:
            for part, outcome in outcomes:
                if isinstance(outcome, str):
                    self._fail(self.twins[part.cell.key], outcome)
                else:
                    runs, record, scores = outcome
                    self._score(part.cell, *self._keep(part.cell, runs, record), scores)
                    self._earlier.clear()
                    self._publish_if_due()
                bar.finish(part, timed=not isinstance(outcome, str))

    def publish(self) -> None:
        """Write the index and results.csv."""
        with self._publishing:
            began, entries = time.monotonic(), [self.entries[cell] for cell in self.plan.table]
            index = Index(self.plan.title, self.plan.paper, self.plan.indicators, entries)
            self.store.publish(index, results_csv(index, self.scores))
            self._published = time.monotonic()
            self._publishing_took = self._published - began

    def _publish_if_due(self, seconds: float = _PUBLISH_SECONDS) -> None:
        rest = self._publishing_took / _PUBLISH_SHARE * (self._publishing_took > 0.5)
        if time.monotonic() >= self._published + max(seconds, rest):
            self.publish()

    def _keep(self, cell: Cell, runs: Runs, record: Record) -> tuple[Runs, Record]:
        """Store a cell's runs, after any that it had."""
        runs, record = self._joined(cell, runs, record)
        self.store.write_solutions(cell.key, runs, record)
        self.store.discard_unfinished(cell.key)
        return runs, record

    def _keep_finished(self, cell: Cell, runs: Runs, record: Record) -> None:
        """Store the first runs of a cell that is under way, as those of a cell with fewer."""
        with contextlib.suppress(OSError):  # a full disk is reported when the cell ends
            runs, record = self._joined(cell, runs, record)
            record["identity"] = record["identity"] | {"runs": len(runs)}
            self.store.write_solutions(cell.key + UNFINISHED, runs, record)

    def _joined(self, cell: Cell, runs: Runs, record: Record) -> tuple[Runs, Record]:
        runs, record = designs.dropped(cell, runs, record)
        if key := self.begun.get(cell.key):
            if cell.key not in self._earlier:
                earlier = designs.dropped(cell, *self.store.read_solutions(key))
                self._earlier[cell.key] = Stored(key, *earlier)
            runs, record = self._earlier[cell.key].joined(runs, record)
        if probes := self.lookup.probes_of(cell.problem):
            record = record | {"likeness": probes}  # as stored studies name them
        return runs, record

    def _score(self, cell: Cell, runs: Runs, record: Record, ready: Scores | None = None) -> None:
        """Store whichever indicators the cell and its twins lack. `ready` are the cell's own."""
        for twin in self.twins[cell.key]:
            self._complete(twin, runs, record, ready if twin is cell else None)

    def _complete(
        self, cell: Cell | Import, runs: Runs, record: Record, ready: Scores | None = None
    ) -> None:
        key = self.entries[cell].scores
        stored = if_sound(self.store.read_scores, key, cell)
        scores = stored[0] if stored else ready or {}
        lacking = [name for name in cell.indicators if name not in scores]
        if lacking or not scores:
            try:
                scores = scores | designs.restored(cell.score(runs, lacking), record)
            except Exception as error:
                self._fail([cell], explain(error))
                return
        if lacking or not stored:
            self.store.write_scores(key, scores, {k: record[k] for k in record if k != "measured"})
        self.scores[key] = scores

    def _import(self, cell: Import) -> None:
        self.entries[cell], runs = Entry.of(cell, ""), Runs()
        if cell.files:
            try:
                self.entries[cell] = Entry.of(cell, key := cell.key())
                stored = if_sound(self.store.read_solutions, key, cell)
                runs, record = stored or cell.read()
            except Exception as error:
                self._fail([cell], str(error) if type(error) is ValueError else explain(error))
                return
            if not stored:
                self.store.write_solutions(key, runs, record)
            self._complete(cell, runs, record)
        if note := cell.missing([run.run for run in runs]):
            self.entries[cell] = self.entries[cell]._replace(note=note)

    def _fail(self, cells: Sequence[Cell | Import], reason: str) -> None:
        self.entries |= {cell: self.entries[cell]._replace(error=reason) for cell in cells}
        warnings.warn(f"{cells[0]} failed: {reason}", stacklevel=2)


@contextlib.contextmanager
def _thread(awaited: bool) -> Iterator[Executor]:
    """A thread for jobs, the last of which is left to itself unless it is `awaited`."""
    executor = ThreadPoolExecutor(1)
    try:
        yield executor
    finally:
        executor.shutdown(wait=awaited)


def _compiling_ahead(
    work: Sequence[list[Part]], compiler: Executor, bar: Progress
) -> Iterator[list[Part]]:
    """The batches. Compiling keeps one core busy, so another starts on the next program."""
    groups = [
        list(group) for _, group in itertools.groupby(work, lambda b: structure(b[0].cell.task))
    ]
    for group, following in itertools.zip_longest(groups, groups[1:]):
        early = None
        if machine.cores() > 1 and following and batches.needs_compiling(following[0][0].cell):
            early = compiler.submit(batches.compile_ahead, following[0])
        yield from group
        if early:
            bar.announce(following[0], not early.done())
            early.result()
