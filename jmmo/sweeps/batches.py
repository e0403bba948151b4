"""Computing cells. An accelerator takes those that share a program in one batch."""

import contextlib
import itertools
import platform
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jmmo._jit import structure
from jmmo._version import __version__
from jmmo.engine import prepare, verification, warm_start
from jmmo.engine.run import progress, records
from jmmo.engine.run.driver import Driver, has_run
from jmmo.engine.run.records import RunRecord
from jmmo.engine.xla import machine
from jmmo.engine.xla.devices import Placement
from jmmo.problems import jaxprs
from jmmo.problems.problem import spec_of
from jmmo.results.result import Runs, Snapshot
from jmmo.sweeps import designs
from jmmo.sweeps.cells import Cell
from jmmo.sweeps.sources import explain

_MOST_NUMBERS = 2**24  # in a batch's populations: enough to fill a device, and little to lose
_SMALL_ARRAY = 4096  # numbers, up to which an array may differ between the cells of a batch
_KEEP_SECONDS = 1.0  # between two writes of a cell's first runs, at least: a quick cell has none
_KEEP_SHARE = 0.05  # of the time goes to those writes, at most
_WARM_GENERATIONS = 2  # the first points, and one ask and tell

Computed = tuple[Runs, dict[str, Any]]  # with a record of how they came about
Keep = Callable[[Cell, Runs, dict[str, Any]], None]


class Part(NamedTuple):
    """The runs of a cell that are to be computed."""

    cell: Cell
    runs: range

    @classmethod
    def whole(cls, cell: Cell) -> "Part":
        return cls(cell, range(cell.runs))

    @property
    def evaluations(self) -> int:
        return len(self.runs) * self.cell.max_evals


def batched(parts: Iterable[Part]) -> list[list[Part]]:
    """The parts in batches, with those that share a compilation adjacent."""
    accelerated = Placement.here().accelerated
    programs: dict[Hashable, dict[Hashable, list[list[Part]]]] = {}
    for part in parts:
        together = accelerated and part.cell.problem.traceable
        kinds = programs.setdefault(structure(part.cell.task), {})
        batches = kinds.setdefault(_kind(part.cell) if together else None, [])
        if together and batches and _numbers([*batches[-1], part]) <= _MOST_NUMBERS:
            batches[-1].append(part)
        else:
            batches.append([part])
    return [b for kinds in programs.values() for batches in kinds.values() for b in batches]


def needs_compiling(cell: Cell) -> bool:
    """Whether this process has yet to run a cell of the same program."""
    return cell.problem.traceable and not has_run(cell.job)


def compile_ahead(batch: Sequence[Part]) -> None:
    """Compile a batch's program without running a generation."""
    with contextlib.suppress(Exception):  # it will come up again, and be reported, in the run
        Driver([record for part in batch for record in records_of(part)], lambda _: None).compile()


def evaluations_to_compile(cell: Cell) -> int:
    """After so many, a plain function's first run has met its steps, which compile as it goes."""
    return _WARM_GENERATIONS * cell.algorithm.pop_size


def compute(
    batch: Sequence[Part], report: progress.Report | bool = False, keep: Keep | None = None
) -> list[Computed | str]:
    """The runs of each part, or why it failed. No part fails for another's fault.

    `keep` gets the first runs of a part from time to time, as they end.
    """
    try:
        work = _Work(batch, keep)
        work.drive(report)
    except (Exception, SystemExit) as error:
        return [explain(error)] if len(batch) == 1 else [compute([part])[0] for part in batch]
    outcomes: list[Computed | str] = []
    for part, group in zip(batch, work.groups, strict=True):
        try:
            runs = records.checked([t.result for t in group if t.result])
            verification.check_answer(spec_of(part.cell.problem), group[0].job, runs[-1])
            outcomes.append(work.computed(part.cell, group))
        except ValueError as error:
            outcomes.append(explain(error))
    return outcomes


class _Work:
    """A batch under way."""

    def __init__(self, batch: Sequence[Part], keep: Keep | None) -> None:
        self.batch, self.keep = batch, keep
        self.compiling, self.began = needs_compiling(batch[0].cell), time.perf_counter()
        self.groups = [records_of(part) for part in batch]
        self.cells = {t: p.cell for p, group in zip(batch, self.groups, strict=True) for t in group}
        self.measured: dict[RunRecord, designs.Rows] = {record: [] for record in self.cells}
        self.kept = [0] * len(batch)  # runs of each part
        self.keep_at, self.keeping = self.began + _KEEP_SECONDS, threading.Lock()
        self.seconds = 0.0

    def drive(self, report: progress.Report | bool) -> None:
        cell, total = self.batch[0].cell, sum(part.evaluations for part in self.batch)
        abridge = None if cell.keep_designs == "all" else self._abridged
        with progress.tally(report, str(cell), total) as add:

            def on_report(evaluations: int) -> None:
                add(evaluations)
                if time.perf_counter() >= self.keep_at:
                    self._keep_ended()

            options: Any = {"staggered": self.keep is not None, "abridge": abridge}
            try:
                Driver(list(self.cells), on_report, cell.history, **options).drive()
            except BaseException:
                self._keep_ended()
                raise
        self.seconds = time.perf_counter() - self.began

    def computed(self, cell: Cell, group: Sequence[RunRecord]) -> Computed:
        """Runs that have ended, with their share of the time so far."""
        devices = group[0].job.placement.devices
        share = sum(t.reported for t in group) / max(1, sum(t.reported for t in self.cells))
        record = {
            "identity": cell.identity,
            "seconds": self.seconds * share,
            "includes_compilation": self.compiling,
            "cells_in_batch": len(self.batch),
            "device": f"{len(devices)} x {devices[0].device_kind}",
            "cores": machine.cores(),
            "versions": {
                "jmmo": __version__,
                "jax": jax.__version__,
                "numpy": np.__version__,
                "python": platform.python_version(),
            },
        }
        if cell.keep_designs != "all":
            record["measured"] = [self.measured[t] for t in group]
        return designs.dropped(cell, Runs(t.result for t in group if t.result), record)

    def _abridged(self, record: RunRecord, snapshot: Snapshot) -> Snapshot:
        return designs.of_snapshot(self.cells[record], snapshot, self.measured[record])

    def _keep_ended(self) -> None:
        """Hand on each part's runs up to the first that has not ended. One thread does so."""
        if self.keep is None or not self.keeping.acquire(blocking=False):
            return
        try:
            for i, (part, group) in enumerate(zip(self.batch, self.groups, strict=True)):
                ended = list(itertools.takewhile(_has_ended, group))
                if len(ended) > self.kept[i] and any(t.result and len(t.result.x) for t in ended):
                    began = time.perf_counter()
                    self.seconds, self.kept[i] = began - self.began, len(ended)
                    self.keep(part.cell, *self.computed(part.cell, ended))
                    rest = (time.perf_counter() - began) / _KEEP_SHARE
                    self.keep_at = began + max(_KEEP_SECONDS, rest)
        finally:
            self.keeping.release()


def _has_ended(record: RunRecord) -> bool:
    """By itself, and not because it was stopped."""
    return bool(record.ended and record.result and record.result.stopped in (None, "exhausted"))


def records_of(part: Part) -> list[RunRecord]:
    """A part's runs, as the engine takes them."""
    cell, spec = part.cell, spec_of(part.cell.problem)
    if spec.traceable:
        return [RunRecord(cell.job, i) for i in part.runs]
    request = spec, cell.algorithm, cell.max_evals, cell.seed, warm_start.read(spec)
    job, first = prepare.discovered(*request)
    spec.note_n_obj(job.task.n_obj)
    return [RunRecord(job, i, first if i == 0 else {}) for i in part.runs]


def _kind(cell: Cell) -> Hashable:
    """Equal for cells of one program that can go in step, and copy no data for each run."""
    large = (leaf for leaf in jax.tree.leaves(cell.task) if np.size(leaf) > _SMALL_ARRAY)
    history = cell.history, cell.keep_designs
    return cell.max_evals, history, cell.job.program, tuple(map(jaxprs.checksum, large))


def _numbers(batch: Sequence[Part]) -> int:
    task = batch[0].cell.task
    size = task.algorithm.pop_size * (task.n_var + task.n_obj)
    return size * sum(len(part.runs) for part in batch)
