"""What a study has left to do, and estimates of its time and disk from a short trial."""

import dataclasses
import functools
import io
import json
import math
import time
import warnings
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jmmo.engine.run import memory
from jmmo.engine.run.driver import Driver
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.scheduler import Scheduler
from jmmo.engine.xla import disk_cache
from jmmo.engine.xla.batching import Single
from jmmo.results.result import Result, Runs, Snapshot, pack_results
from jmmo.results.storage import PathLike
from jmmo.sweeps import batches, designs
from jmmo.sweeps.batches import Part
from jmmo.sweeps.cells import Cell
from jmmo.sweeps.definition import Plan, counted
from jmmo.sweeps.lookup import CellLookup, Stored
from jmmo.sweeps.results import frame
from jmmo.sweeps.sources import explain
from jmmo.sweeps.store import UNFINISHED, Entry, Store, if_sound

if TYPE_CHECKING:
    import pandas

_MOST_TRIALS = 4  # of a program, as the problems of a family differ in cost by a factor of 2
_TRIAL_SECONDS = 1.0  # so that those take about as long as compiling it
_TRIAL_SHARE = 0.1  # of the evaluations that a trial stands for, at most
_TRIAL_GENERATIONS = 4  # at least, if there is time
_WARM_SECONDS = 5.0  # for a plain function's steps to compile; beyond, the function is what costs
# An early front says little about the last. This share of the population is within a factor of 2
# of any from 0.28 to 1, as were 14 of 18 runs of three algorithms on LSMOP.
_FILLED = 0.55
_LOAD_SECONDS = 0.3  # for a run's programs from the disk cache
_CELL_SECONDS = 0.02  # to prepare a cell and write its two files
_CELL_BYTES = 8000  # of the record in both files, and of the index
_VALUE_BYTES = 28  # of an indicator, in the scores and in results.csv


class _Row(NamedTuple):
    problem: str
    algorithm: str
    runs: int
    evaluations: int
    seconds: float
    bytes: int


@dataclasses.dataclass(frozen=True, repr=False)
class DryRun:
    """What a study has left to do. Time and disk are estimates, for this machine as it is now.

    Attributes:
        cells: How many cells have runs left.
        total_cells: How many the study has. Those with the same solutions count as one.
        cells_to_score: How many have all their runs, but lack an indicator.
        runs: The runs left.
        evaluations: Their budgets.
        seconds: The wall time, compiling included.
        compile_seconds: The part of it that goes to compiling, or to loading cached programs.
        bytes: By how much the folder will grow.
    """

    cells: int
    total_cells: int
    cells_to_score: int
    runs: int
    evaluations: int
    seconds: float
    compile_seconds: float
    bytes: int
    _table: Sequence[_Row]

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each cell that has runs left. Its seconds leave compiling out."""
        return frame(self._table, list(_Row._fields))

    def __repr__(self) -> str:
        left = f"To do: {self.cells:,} of {self.total_cells:,} cells, {self.runs:,} runs, "
        scoring = f"; {self.cells_to_score:,} more only to score" * bool(self.cells_to_score)
        return (
            f"{left}{self.evaluations:,} evaluations{scoring}\n"
            f"Time:  about {duration(self.seconds)}, of which {duration(self.compile_seconds)} "
            f"compiling\nDisk:  about {size(self.bytes)}"
        )


def duration(seconds: float) -> str:
    """In the unit that reads best."""
    unit, length = ("h", 3600) if seconds >= 5400 else ("min", 60) if seconds >= 90 else ("s", 1)
    return f"{_rounded(seconds / length)} {unit}"


def size(count: float) -> str:
    """Likewise for bytes."""
    unit, length = ("GB", 1e9) if count >= 1e9 else ("MB", 1e6) if count >= 1e6 else ("kB", 1e3)
    return f"{_rounded(count / length)} {unit}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{round(value, 1):g}"


def of(plan: Plan, out: PathLike, progress: bool, recompute: bool) -> DryRun:
    """Look the cells up in `out`, which is only read, and try each program that is needed."""
    (store := Store(out)).check()
    lookup, twins = CellLookup(store, recompute), plan.twins
    ordered = [cell for cell, *_ in twins.values()]
    scoring: list[float] = []  # seconds, for each stored cell that lacks an indicator
    alike: dict[Hashable, list[Part]] = {}
    written: dict[Cell, int] = {}  # runs, as those of a finished cell are copied
    for cell in counted(ordered, "looking up", progress):
        stored = lookup.find(cell)
        if runs := range(len(stored.runs) if stored else 0, cell.runs):
            memory.runs_that_fit(cell.job, cell.runs, cell.populations)
            own = None if cell.problem.traceable else cell.problem  # which no program holds
            alike.setdefault((cell.job.program, len(runs), own), []).append(Part(cell, runs))
            written[cell] = len(runs) if stored and stored.key.endswith(UNFINISHED) else cell.runs
        elif stored:
            scoring += filter(None, (_rescoring(twin, stored, store) for twin in twins[cell.key]))

    costs: dict[Cell, tuple[float, int]] = {}
    compiling: dict[Hashable, float] = {}
    for parts in counted(
        [some for own in alike.values() for some in _split(own)], "timing", progress
    ):
        try:
            trial, job = _Trial(parts), parts[0].cell.job
            for part in parts:
                costs[part.cell] = trial.seconds(part), trial.bytes(part.cell, written[part.cell])
            compiling.setdefault((job.program, trial.scheduler.fused), trial.compile_seconds)
        except Exception as error:
            message = f"{parts[0].cell} failed, and adds nothing to the estimates: {explain(error)}"
            warnings.warn(message, stacklevel=3)
    left = {part.cell: part for parts in alike.values() for part in parts}
    rows = [_row(left[cell], *costs.get(cell, (0.0, 0))) for cell in ordered if cell in left]
    return DryRun(
        cells=len(rows),
        total_cells=len(ordered),
        cells_to_score=len(scoring),
        runs=sum(row.runs for row in rows),
        evaluations=sum(row.evaluations for row in rows),
        seconds=sum(compiling.values()) + sum(scoring) + sum(row.seconds for row in rows),
        compile_seconds=sum(compiling.values()),
        bytes=sum(row.bytes for row in rows),
        _table=rows,
    )


def _rescoring(cell: Cell, stored: Stored, store: Store) -> float | None:
    """The seconds that the indicators take which stored runs lack; None if they lack none."""
    key = Entry.of(cell, stored.key if len(stored.runs) == cell.runs else cell.key).scores
    found = if_sound(store.read_scores, key, cell)
    lacking = [name for name in cell.indicators if not found or name not in found[0]]
    return cell.runs * _scoring_seconds(cell, stored.runs[0], lacking) if lacking else None


def _scoring_seconds(cell: Cell, result: Result, names: Sequence[str]) -> float:
    cell.score([dataclasses.replace(result, history=())], names)  # which makes the reference sets
    began = time.perf_counter()
    cell.score([result], names)
    return time.perf_counter() - began


def _split(parts: Sequence[Part]) -> list[Sequence[Part]]:
    """Stretches of the cells of one program. The first cell of each is tried for all of it."""
    length = math.ceil(len(parts) / _MOST_TRIALS)
    return [parts[start : start + length] for start in range(0, len(parts), length)]


def _row(part: Part, seconds: float, count: int) -> _Row:
    labels = part.cell.problem_label, part.cell.algorithm_label
    return _Row(*labels, len(part.runs), part.evaluations, seconds, count)


class _Sample(NamedTuple):
    """What one thread did."""

    seconds: float
    evaluations: float  # of each run in its group
    answer_seconds: float
    result: Result
    rows: float  # that an answer is likely to have


class _Trial:
    """The first generations of cells that share a program, laid out as the study would."""

    def __init__(self, parts: Sequence[Part]) -> None:
        cell, records = parts[0].cell, batches.records_of(parts[0])
        began = time.perf_counter()
        self.scheduler = scheduler = Driver(records, lambda _: None).compile()
        self.compile_seconds = time.perf_counter() - began
        self.groups = scheduler.groups(records)[: scheduler.threads]
        if scheduler.queues:  # one run gets further than many
            self.groups = [(layout, members[:1]) for layout, members in self.groups]
        self.at_once = sum(len(members) for _, members in self.groups)

        warm = None
        if not cell.problem.traceable:
            warm = self._sampled(batches.evaluations_to_compile(cell), _WARM_SECONDS)[0]
        share = _TRIAL_SHARE * sum(part.evaluations for part in parts) / self.at_once
        least = min(_TRIAL_GENERATIONS * cell.algorithm.pop_size, cell.max_evals)
        samples = self._sampled(max(share, least), _TRIAL_SECONDS)
        self.pace = sum(s.seconds for s in samples) / sum(s.evaluations for s in samples)
        self.answer_seconds = min(s.answer_seconds for s in samples)
        self.rows, self.result = np.mean([s.rows for s in samples]), samples[0].result
        if warm:
            beyond = warm.seconds + warm.answer_seconds - warm.evaluations * self.pace
            self.compile_seconds = max(0.0, beyond)
        if _is_cached(scheduler):  # by now, so the study will only load it
            self.compile_seconds = min(self.compile_seconds, _LOAD_SECONDS)
        self._scoring: dict[Hashable, float] = {}

    def seconds(self, part: Part) -> float:
        """Of running, and of scoring, for which the runs seldom leave a core free."""
        cell, answers = part.cell, 1 + part.cell.history
        one = cell.max_evals * self.pace + answers * self.answer_seconds
        running = _CELL_SECONDS + one * max(1, len(part.runs) / self.at_once)
        if (key := (cell.problem, cell.scoring, cell.indicators)) not in self._scoring:
            self._scoring[key] = _scoring_seconds(cell, self.result, cell.indicators)
        return running + cell.runs * answers * self._scoring[key]

    def bytes(self, cell: Cell, runs: int) -> int:
        """An empty run is packed for real, and its rows are added."""
        full = self.result
        empty = dataclasses.replace(full, x=full.x[:0], f=full.f[:0], violation=full.violation[:0])
        history = (Snapshot(0, empty.x, empty.f, False),) * cell.history
        kept, _ = designs.dropped(cell, Runs([dataclasses.replace(empty, history=history)]), {})
        meta, arrays = pack_results(kept)
        entries: Any = {"meta": np.array(json.dumps(meta)), **arrays}
        np.savez(stream := io.BytesIO(), **entries)
        answers: Any = kept[0], *kept[0].history
        numbers = 1 + sum(answer.x.shape[1] + answer.f.shape[1] for answer in answers)
        values = (1 + len(cell.indicators)) * (1 + cell.history) * _VALUE_BYTES
        each = stream.tell() + self.rows * numbers * full.f.itemsize + values
        return int(_CELL_BYTES + runs * each)

    def _sampled(self, evaluations: float, seconds: float) -> list[_Sample]:
        sample = functools.partial(self._sample, evaluations, time.perf_counter() + seconds)
        if len(self.groups) == 1:  # a plain function may rely on the caller's thread
            return [sample(*self.groups[0])]
        with ThreadPoolExecutor(len(self.groups)) as pool:
            return list(pool.map(sample, *zip(*self.groups, strict=True)))

    def _sample(
        self, evaluations: float, deadline: float, layout: Single, members: Sequence[RunRecord]
    ) -> _Sample:
        """Advance a group, again and again if it ends, for so many evaluations or so long."""

        def late() -> bool:
            return time.perf_counter() >= deadline

        began, budget, done = time.perf_counter(), members[0].job.budget, 0
        ended: Any = None
        while not done or (done < evaluations and not late()):
            group = self.scheduler.open(layout, members)
            goal = min(budget, evaluations - done)
            while (spent := int(group.spent().min()) + group.pending) < goal:
                if spent and late():
                    break
                # Each call is half as long as all before, and a run known to be quick takes one.
                group.advance(math.ceil(goal if ended else min(goal, 1.5 * spent + 1)), late)
            done += spent
            ended = group if spent >= budget and not ended else ended
        advanced = time.perf_counter()
        final = (ended or group).finals()[0]
        answered, rows = time.perf_counter(), float(final.valid.sum())
        if not ended:
            rows = max(rows, _FILLED * min(len(final.valid), members[0].job.labels["pop_size"]))
        result = members[0].describe(final, None)
        return _Sample(advanced - began, done, answered - advanced, result, rows)


def _is_cached(scheduler: Scheduler) -> bool:
    """Whether the loop's program is kept on disk, which one with a user's code is not."""
    task = scheduler.job.task
    users = scheduler.fused and task.functions is not None and task.functions.traces
    return disk_cache.folder() is not None and task.trace is None and not users
