"""Computing cells. An accelerator takes those that share a program in one batch."""

import contextlib
import platform
import time
from collections.abc import Hashable, Iterable, Sequence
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
from jmmo.results.result import Runs
from jmmo.sweeps.cells import Cell
from jmmo.sweeps.sources import explain

_MOST_NUMBERS = 2**24  # in a batch's populations: enough to fill a device, and little to lose
_SMALL_ARRAY = 4096  # numbers, up to which an array may differ between the cells of a batch

Computed = tuple[Runs, dict[str, Any]]  # with a record of how they came about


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
        Driver([record for part in batch for record in _records(part)], lambda _: None).compile()


def compute(batch: Sequence[Part], report: progress.Report | bool = False) -> list[Computed | str]:
    """The runs of each part, or why it failed. No part fails for another's fault."""
    try:
        compiling, began = needs_compiling(batch[0].cell), time.perf_counter()
        groups = [_records(part) for part in batch]
        every, total = [t for group in groups for t in group], sum(p.evaluations for p in batch)
        with progress.tally(report, str(batch[0].cell), total) as add:
            Driver(every, add, batch[0].cell.history).drive()
    except (Exception, SystemExit) as error:
        return [explain(error)] if len(batch) == 1 else [compute([part])[0] for part in batch]
    seconds, devices = time.perf_counter() - began, every[0].job.placement.devices
    shared = {
        "includes_compilation": compiling,
        "cells_in_batch": len(batch),
        "device": f"{len(devices)} x {devices[0].device_kind}",
        "cores": machine.cores(),
        "versions": {
            "jmmo": __version__,
            "jax": jax.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
    }
    outcomes: list[Computed | str] = []
    for part, group in zip(batch, groups, strict=True):
        own = {"identity": part.cell.identity, "seconds": seconds * len(group) / len(every)}
        try:
            runs = records.checked([t.result for t in group if t.result])
            verification.check_answer(spec_of(part.cell.problem), group[0].job, runs[-1])
            outcomes.append((runs, own | shared))
        except ValueError as error:
            outcomes.append(explain(error))
    return outcomes


def _records(part: Part) -> list[RunRecord]:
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
    return cell.max_evals, cell.history, cell.job.program, tuple(map(jaxprs.checksum, large))


def _numbers(batch: Sequence[Part]) -> int:
    task = batch[0].cell.task
    size = task.algorithm.pop_size * (task.n_var + task.n_obj)
    return size * sum(len(part.runs) for part in batch)
