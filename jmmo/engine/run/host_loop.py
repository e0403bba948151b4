"""Runs whose evaluations happen outside JAX. The algorithm's steps stay jitted."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jmmo import _originals
from jmmo.algorithms import Batch
from jmmo.engine.core import equality_repair, steps
from jmmo.engine.core.task import FINISHED, Final, LoopState, Proposal, Task, Values
from jmmo.engine.run import stored_state
from jmmo.engine.run.designs import Designs
from jmmo.engine.run.eval_cache import EvalCache
from jmmo.engine.run.job import Job
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.stored_state import Arrays
from jmmo.engine.xla import program_cache
from jmmo.kernels.forms import cpu_barrier
from jmmo.problems.python_function import is_bare_failure, widened

_FIRST_ROWS = 32  # of the evaluations, kept to check the functions against
_MOST_REPEATS = 200  # known designs in a row, after which a repair is taken to give no others


class PendingBatch(NamedTuple):
    """A batch that awaits its values."""

    batch: Batch  # on the host
    state: Any  # the algorithm's, while the batch is out; the run's key for the first
    designs: NDArray  # of all rows
    numbers: NDArray | None  # theirs in the cache, unless designs may be evaluated again
    fresh: NDArray  # which rows need an evaluation

    @property
    def x(self) -> NDArray:
        """The designs to evaluate."""
        return self.designs[self.fresh]


class Position(NamedTuple):
    """All that changes with a batch, so that Ctrl-C finds it either told or not."""

    run: LoopState | None  # None before the first batch
    n_known: int  # entries of the cache
    pending_batch: PendingBatch | None
    answers: dict[int, NDArray]  # by row of its `x`: the design, objectives and constraint values
    n_evals: int = 0  # the run's, as the host reads these often
    phase: int = 0
    generation: int = -1
    repeats: int = 0  # rows since the last batch that had a new design


def _first_batch(task: Task, seed: Array) -> tuple[Array, Array]:
    key = steps.run_key(None, seed)
    return jnp.column_stack(Batch.of(steps.first_points(task, key))), key


def _ask(task: Task, run: LoopState, phase: int) -> tuple[Array, Any]:
    """Arrays cross to and from the host in one table, as each costs as much as a small step."""
    batch, state = steps.ask(task, run, phase)
    return jnp.column_stack(batch), state


def _tell(
    task: Task, run: LoopState, state: Any, table: Array, phase: int
) -> tuple[LoopState, Array]:
    batch, values, fresh = _columns(task, table)
    run = steps.tell(task, run, Proposal(batch, state), values, fresh, phase)
    return run, _counters(run)


def _begin(task: Task, key: Array, table: Array) -> tuple[LoopState, Array]:
    batch, values, fresh = _columns(task, table)
    run = steps.begin(task, key, batch.x, values, fresh)
    return run, _counters(run)


def _columns(task: Task, table: Array) -> tuple[Batch, Values, Array]:
    """The points, objectives, violation and margins; and which rows count and which are fresh."""
    x, f, violation, margins, flags = cpu_barrier(
        jnp.split(table, np.cumsum([task.n_var, task.n_obj, 1, task.n_margins]), axis=1)
    )
    values = Values(f, violation[:, 0], aux=margins if task.n_margins else None)
    return Batch(x, flags[:, 0] > 0), values, flags[:, 1] > 0


def _counters(run: LoopState) -> Any:
    return run.phase.__array_namespace__().stack([run.n_evals, run.phase, run.generation])


class HostLoop:
    """One run, which alternates jitted steps with a plain function's answers, or a caller's.

    A cache holds the values of all designs so far. A known design in a batch gives way to a new
    one near it. Unless the algorithm `accepts_other_points`, it gets that design's values from the
    cache instead, as long as its batch holds anything new.
    """

    def __init__(self, record: RunRecord) -> None:
        job, state = record.job, record.state
        assert job.host is not None
        self.record, self.job, self.host = record, job, job.host
        self.n_var = len(self.host.box.lower)
        self.width = self.n_var + job.task.n_obj + 1  # of an answer, before any margins
        self.told_width = self.width + job.task.n_margins  # and before any equalities
        with job.placement.entered():
            self.task = jax.device_put(job.task.without_initial)
        self.functions = dataclasses.replace(self.host.functions, note_info=record.info.add)
        self.designs = Designs(job, state)
        record.info.restore(state)
        self.cache = EvalCache(
            self.host.box, self.host.past[: 0 if self.host.repeats else None], state
        )
        self.first = state.get("first", np.empty((0, self.width)))
        run = stored_state.restore(job, state) if "run.key" in state else None
        counters = [] if run is None else _counters(run).tolist()
        self._now = Position(run, len(self.cache), None, {}, *counters)
        self._size = self.host.box.size
        self._programs: dict[Any, Any] = {}
        self._rng = np.random.default_rng(job.seed_words(record.index))
        self._rng_start = self._rng.bit_generator.state
        for i, row in enumerate(state.get("pending.rows", ())):
            found = state["pending.found"][i]
            if np.array_equal(self.pending_batch.x[row : row + 1], [found[: self.n_var]]):
                self._now.answers[int(row)] = found

    @property
    def n_evals(self) -> int:
        """Of the batches that were told."""
        return self._now.n_evals

    @property
    def begun(self) -> bool:
        return self._now.run is not None

    @property
    def pending(self) -> int:
        return len(self._now.answers)

    @property
    def exhausted(self) -> bool:
        return self.begun and self._out_of_designs

    @property
    def _out_of_designs(self) -> bool:
        dry = self.designs.repairs and self._now.repeats >= _MOST_REPEATS
        return dry or self._now.n_known >= self._size

    @property
    def done(self) -> bool:
        return self.exhausted or self._now.phase == FINISHED

    @property
    def pending_batch(self) -> PendingBatch:
        """The batch that is out."""
        if (pending_batch := self._now.pending_batch) is None:
            pending_batch = self._next_batch(self.task, self._now)
            self._now = self._now._replace(pending_batch=pending_batch)
        return pending_batch

    def answer(self, x: NDArray, f: NDArray, constraints: NDArray) -> None:
        """Tell the algorithm the values of all of `pending_batch.x`."""
        self._finish_batch(np.column_stack([x, f, constraints]))

    def spent(self) -> NDArray:
        return np.array([self.job.budget if self.done else self.n_evals])

    def advance(self, until: int, tick: Callable[[], bool]) -> None:
        """One batch, whatever `until`. Each answer is kept as soon as it is there."""
        x, answers, n_obj = self.pending_batch.x, self._now.answers, self.job.task.n_obj
        rows = [row for row in range(len(x)) if row not in answers] if answers else range(len(x))
        functions, entropy = self.functions, self.entropy(rows)
        if functions.batched and not functions.constraints_first and len(rows) == len(x) > 0:
            f, constraints = functions.at_once(x, entropy)
            f = f if f.shape[1] == n_obj else np.array([widened(row, n_obj) for row in f])
            return self.answer(x, f, constraints)
        for i, f, constraints in functions.answers(x[list(rows)], entropy, tick):
            answers[rows[i]] = np.concatenate([x[rows[i]], widened(f, n_obj), constraints])
        if len(answers) == len(x):
            self._finish_batch(self._found()[1])

    def entropy(self, rows: Any) -> Callable[[int], list[int]]:
        """What the key of a noisy call follows from, for the i-th of these rows."""
        words, start = self.job.seed_words(self.record.index).tolist(), self.n_evals
        return lambda i: [*words, start + rows[i]]

    def drain(self, wait: bool) -> None:
        """Nothing is under way between two batches."""

    def finals(self) -> list[Final]:
        """The answer so far, in which the evaluated part of a batch takes part."""
        final = jax.device_get(self._step(steps.finish, self.task, self._run_so_far()))
        x, rows = self.designs.of(final.x), np.flatnonzero(final.valid)
        valid = np.zeros(len(x), bool)  # different points can round to one integer design
        valid[rows[np.unique(x[rows], axis=0, return_index=True)[1]]] = True
        return [final._replace(x=x, valid=valid)]

    def metrics(self) -> list[dict[str, NDArray]]:
        return [jax.device_get(self._step(steps.metrics, self.task, self._run_so_far()))]

    def states(self) -> list[Arrays]:
        run, n_known, _, answers, *_ = self._now
        state = {} if run is None else stored_state.flatten(run) | {"first": self.first}
        state |= self.cache.arrays(n_known) | self.designs.arrays() | self.record.info.arrays()
        if answers:
            state["pending.rows"], state["pending.found"] = self._found()
        return [state]

    def _step(self, fn: Callable[..., Any], *args: Any) -> Any:
        return program_cache.get(self.job.placement, fn, *args)(*args)

    def _run_so_far(self) -> LoopState | None:
        if self.begun and not self.pending:
            return self._now.run
        return self._told(self._now, self.pending_batch, *self._found()).run

    def _phase_step(self, fn: Callable[..., Any], task: Task, now: Position, *args: Any) -> Any:
        """A step of every generation, whose program follows from the phase and is kept at hand."""
        run, phase = now.run, now.phase
        assert run is not None
        if (key := (fn, phase, run.surrogate is None)) not in self._programs:
            get = functools.partial(
                program_cache.get, self.job.placement, tuning="generation", phase=phase
            )
            self._programs[key] = get(fn, task, run, *args)
        return self._programs[key](task, run, *args)

    def _found(self) -> tuple[NDArray, NDArray]:
        """The rows that have answers, and those."""
        rows = sorted(self._now.answers)
        found = as_table([self._now.answers[row] for row in rows], self.told_width)
        return np.array(rows, int), found

    def _next_batch(self, task: Task, now: Position) -> PendingBatch:
        run, job = now.run, self.job
        if run is None:
            table, state = self._step(_first_batch, job.task, job.seed_words(self.record.index))
        else:
            table, state = self._phase_step(_ask, task, now)
        table = np.asarray(table)
        points: Any = table[:, :-1]
        counts: Any = table[:, -1] > 0
        if run is not None and run.surrogate is not None and not job.task.measures(now.phase):
            aim = run.surrogate, self.host.box, np.asarray(self.host.functions.equality_tol)
            points = self._step(equality_repair.repair, *aim, points)
        moves = run is None or job.task.moves_points(now.phase)
        points, x = self.designs.realised(np.array(points, order="C"), moves)
        wanted = counts.copy()
        if run is None:
            wanted[: len(self.host.known)] = False
        if run is None and job.placement.x64 and not self.designs.repairs:
            x[: len(self.host.initial)] = self.host.initial
        return PendingBatch(Batch(points, counts), state, x, *self._renew(points, x, wanted))

    def _renew(self, points: NDArray, x: NDArray, wanted: NDArray) -> tuple[Any, NDArray]:
        """Replace known designs, in place. Return the numbers of all, and which rows are new."""
        if self.host.repeats:
            return None, wanted
        self.cache.cut(self._now.n_known)  # should Ctrl-C have come in here before
        numbers, fresh, rows = np.full(len(x), -1), wanted.copy(), _rows(wanted)
        numbers[rows], fresh[rows] = self.cache.claim(x[rows])
        literal = (
            self._now.run is not None
            and not self.task.algorithm.accepts_other_points
            and fresh.any()
        )
        if len(stale := (wanted != fresh).nonzero()[0]) and not literal:
            bits: Any = self._rng.bit_generator
            bits.state = self._rng_start
            bits.advance((self._now.generation + 1) << 64)
            ways = self._rng, functools.partial(self.designs.realised, moves=True)
            for moved, *claims in self.cache.others(points[stale], *ways, self.designs.repairs):
                at = stale[moved]
                (points[at], x[at], numbers[at]), fresh[at] = claims, True
        return numbers, fresh

    def _told(self, now: Position, pending: PendingBatch, rows: Any, found: NDArray) -> Position:
        """The position after answers for these rows of `pending.x`. The others pass for failed."""
        (batch, state, _, numbers, wanted), n_var = pending, self.job.task.n_var
        places, answers = wanted.nonzero()[0][rows], found[:, self.n_var : self.width]
        table = np.full((len(wanted), n_var + self.told_width - self.n_var + 2), np.nan)
        values, margins = np.split(table[:, n_var:-2], [answers.shape[1]], axis=1)
        table[:, :n_var], table[:, -2], table[:, -1] = batch.x, batch.counts, 0
        values[places], table[places, -1] = answers, 1
        margins[places] = found[:, self.width : self.told_width]
        if numbers is not None:
            self.cache.note(numbers[places], answers)
            values[:], values[numbers < 0] = self.cache.values(numbers), np.nan
        if now.run is None:
            values[: len(self.host.known)] = self.host.known
        if self.record.log is not None:
            self.record.log.put(now.n_evals, found[:, : self.width])
        if table.dtype != batch.x.dtype:
            with np.errstate(over="ignore"):  # too large for the working precision is a failure
                table = table.astype(batch.x.dtype)
        if now.run is None:
            first_task = dataclasses.replace(self.job.task, out=self.task.out)
            run, counters = self._step(_begin, first_task, state, table)
        else:
            run, counters = self._phase_step(_tell, self.task, now, state, table)
        if found.shape[1] > self.told_width and self.n_var <= equality_repair.MOST_VARIABLES:
            run = self._with_surrogate(run, batch.x, places, found[:, self.told_width :])
        return Position(run, len(self.cache), None, {}, *np.asarray(counters).tolist())

    def _finish_batch(self, found: NDArray) -> None:
        now = self._told(self._now, self.pending_batch, slice(None), found)
        self._keep_first(found)
        repeats = 0 if len(found) else self._now.repeats + self.pending_batch.batch.counts.sum()
        self._now = now._replace(repeats=int(repeats))

    def _keep_first(self, found: NDArray) -> None:
        if len(self.first) < _FIRST_ROWS:
            self.first = np.concatenate([self.first, found[:, : self.width]])[:_FIRST_ROWS]

    def _with_surrogate(
        self, run: LoopState, points: Any, rows: NDArray, equalities: NDArray
    ) -> LoopState:
        """The run with a surrogate that knows the equalities of these rows of a batch."""
        box, h = self.host.box, np.zeros((len(points), equalities.shape[1]))
        h[rows], fresh = equalities, np.isin(np.arange(len(points)), rows)
        with self.job.placement.entered():
            surrogate = run.surrogate or equality_repair.init(box, h.shape[1])
        if surrogate.values.shape[1] != h.shape[1]:  # so it is of no use
            return run
        return run._replace(
            surrogate=self._step(equality_repair.update, surrogate, box, points, fresh, h)
        )


def _rows(flags: NDArray) -> Any:
    """An index for the flagged rows, which copies nothing if they are all."""
    return slice(None) if flags.all() else flags


def as_table(rows: Sequence[NDArray], least: int) -> NDArray:
    """Answers as one array. A failed one may lack the equalities."""
    widths = {least, *map(len, rows)}
    if len(widths) > 1:
        rows = [np.append(row, [np.nan] * (max(widths) - len(row))) for row in rows]
    return np.reshape(rows, (-1, max(widths)))


def discover(job: Job) -> tuple[int, Arrays]:
    """The number of objectives, from run 0's own first designs; and those answers, as a state."""
    loop, seen = HostLoop(record := RunRecord(job, 0)), []
    x, functions = loop.pending_batch.x, loop.functions
    for row in range(len(x)):
        ((_, f, constraints),) = functions.answers(x[[row]], loop.entropy([row]))
        seen.append((x[row], f, constraints))
        if not is_bare_failure(f):
            found = as_table([np.hstack([a, widened(b, len(f)), c]) for a, b, c in seen], 0)
            state = {"pending.rows": np.arange(len(seen)), "pending.found": found}
            return len(f), state | loop.designs.arrays() | record.info.arrays()
    if functions.constraints_first and all(constraints[0] > 0 for *_, constraints in seen):
        return _discover_beyond_constraints(loop)
    raise ValueError(
        f"all of the first {len(x)} evaluations failed: fn gave NaN or infinity. To search on, "
        "tell the Problem its n_obj"
    )


def _discover_beyond_constraints(loop: HostLoop) -> tuple[int, Arrays]:
    """Follow the constraints alone to a design that meets them. The run then starts over."""
    while not loop.done:
        x, n_obj = loop.pending_batch.x, loop.job.task.n_obj
        screened = loop.functions.screen(x, loop.entropy(range(len(x))))
        for row in np.flatnonzero(screened[:, 0] == 0):
            ((_, f, constraints),) = loop.functions.answers(x[[row]], loop.entropy([row]))
            if not is_bare_failure(f):
                known = EvalCache(loop.host.box, np.hstack([x[row], f, constraints[:1]])[None], {})
                return len(f), known.arrays(1) | loop.record.info.arrays()
        loop.answer(x, np.full((len(x), n_obj), np.nan), screened)
    raise ValueError(f"none of {loop.n_evals} designs met the constraints and had objectives")


_originals.record(__name__)
