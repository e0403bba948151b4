"""Runs whose evaluations happen outside JAX. The algorithm's steps stay jitted."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jmmo.algorithms import Batch
from jmmo.engine import devices, novelty, steps, tracks
from jmmo.engine.steps import FINISHED, Final, Run
from jmmo.engine.task import Job, Task
from jmmo.engine.tracks import State, Track
from jmmo.problems.plain import is_bare_failure, widened

_FIRST_ROWS = 32  # of the evaluations, kept to recognise the functions by


class Question(NamedTuple):
    """A batch that awaits its values."""

    batch: Batch  # on the host
    state: Any  # the algorithm's, while the batch is out; the run's key for the first
    designs: NDArray  # of all rows
    marks: list[bytes]  # likewise, unless designs may be evaluated again
    fresh: NDArray  # which rows need an evaluation

    @property
    def x(self) -> NDArray:
        """The designs to evaluate."""
        return self.designs[self.fresh]


class _Standing(NamedTuple):
    """All that changes with a batch, so that Ctrl-C finds it either told or not."""

    run: Run | None  # None before the first batch
    n_known: int  # entries of the ledger
    question: Question | None
    answers: dict[int, NDArray]  # by row of `question.x`: the design, objectives and violation


def _first_batch(task: Task, seed: Array) -> tuple[Batch, Array]:
    key = steps.numbered_key(None, seed)
    return Batch.of(steps.first_points(task, key)), key


class Dialogue:
    """One run, which alternates jitted steps with a plain function's answers, or a caller's.

    A ledger holds the values of all designs so far. A known design in a batch gives way to a new
    one near it. An algorithm of several phases may depend on the very points that it asked for, so
    it gets their values from the ledger instead, as long as its batch holds anything new.
    """

    def __init__(self, track: Track) -> None:
        job, state = track.job, track.state
        assert job.host is not None
        self.track, self.job, self.host = track, job, job.host
        self.finder, self.n_var = novelty.Finder(self.host.box), len(self.host.box.lower)
        with job.place.entered():
            self.task = jax.device_put(job.under_way)
        # Mapping a design to a point and back would round it.
        exact = job.task.initial.dtype == np.float64
        self.given = (
            dict(zip(map(bytes, job.task.initial), self.host.initial, strict=True)) if exact else {}
        )
        if "ledger.marks" in state:
            marks, values = list(map(bytes, state["ledger.marks"])), state["ledger.values"]
        else:
            marks, values = (
                novelty.marks(self.host.past[:, : self.n_var]),
                self.host.past[:, self.n_var :],
            )
        self.ledger = {} if self.host.repeats else dict(zip(marks, values, strict=True))
        self.first = state.get("first", np.empty((0, self.n_var + job.task.n_obj + 1)))
        run = tracks.restore(job, state) if "run.key" in state else None
        self._now = _Standing(run, len(self.ledger), None, {})
        for row, found in zip(
            state.get("pending.rows", ()), state.get("pending.found", ()), strict=True
        ):
            if np.array_equal(self.question.x[row : row + 1], [found[: self.n_var]]):
                self._now.answers[int(row)] = found

    @property
    def n_evals(self) -> int:
        """Of the batches that were told."""
        return 0 if self._now.run is None else int(self._now.run.n_evals)

    @property
    def begun(self) -> bool:
        return self._now.run is not None

    @property
    def pending(self) -> int:
        return len(self._now.answers)

    @property
    def exhausted(self) -> bool:
        return self.begun and self._now.n_known >= self.host.box.size

    @property
    def done(self) -> bool:
        return self.exhausted or (
            self._now.run is not None and int(self._now.run.phase) == FINISHED
        )

    @property
    def question(self) -> Question:
        """The batch that is out."""
        if (question := self._now.question) is None:
            question = self._pose()
            self._now = self._now._replace(question=question)
        return question

    def answer(self, x: NDArray, f: NDArray, violation: NDArray) -> None:
        """Tell the algorithm the values of all of `question.x`."""
        self._conclude(np.column_stack([x, f, violation]))

    def spent(self) -> NDArray:
        return np.array([self.job.budget if self.done else self.n_evals])

    def advance(self, until: int, tick: Callable[[], bool]) -> None:
        """One batch, whatever `until`. Each answer is kept as soon as it is there."""
        x, answers, n_obj = self.question.x, self._now.answers, self.job.task.n_obj
        rows = [row for row in range(len(x)) if row not in answers]
        simulator, entropy = self.host.simulator, self.entropy(rows)
        if simulator.batched and len(rows) == len(x) > 0:
            return self.answer(x, *simulator.evaluate(x, n_obj, entropy))
        for i, f, violation in simulator.answers(x[rows], entropy, tick):
            answers[rows[i]] = np.array([*x[rows[i]].tolist(), *widened(f, n_obj), violation])
        if len(answers) == len(x):
            self._conclude(self._found()[1])

    def entropy(self, rows: Any) -> Callable[[int], list[int]]:
        """What the key of a noisy call follows from, for the i-th of these rows."""
        words, start = self.job.seed_words(self.track.index).tolist(), self.n_evals
        return lambda i: [*words, start + rows[i]]

    def finals(self) -> list[Final]:
        """The answer so far, in which the evaluated part of a batch takes part."""
        run = self._now.run if self.begun and not self.pending else self._told(*self._found())[0]
        with self.job.place.entered():
            final = jax.device_get(devices.compiled(steps.finish)(self.task, run))
        x, rows = self._designs(final.x), np.flatnonzero(final.valid)
        valid = np.zeros(len(x), bool)  # different points can round to one integer design
        valid[rows[np.unique(x[rows], axis=0, return_index=True)[1]]] = True
        return [final._replace(x=x, valid=valid)]

    def states(self) -> list[State]:
        run, n_known, _, answers = self._now
        state = {} if run is None else tracks.flatten(run) | {"first": self.first}
        if n_known:
            marks, values = zip(*itertools.islice(self.ledger.items(), n_known), strict=True)
            state["ledger.marks"] = np.frombuffer(b"".join(marks), np.uint8).reshape(n_known, -1)
            state["ledger.values"] = np.array(values)
        if answers:
            state["pending.rows"], state["pending.found"] = self._found()
        return [state]

    def _found(self) -> tuple[NDArray, NDArray]:
        """The rows that have answers, and those."""
        rows = sorted(self._now.answers)
        found = np.reshape([self._now.answers[row] for row in rows], (-1, self.first.shape[1]))
        return np.array(rows, int), found

    def _designs(self, points: NDArray) -> NDArray:
        x = self.host.box.decode(points.astype(float))
        for row, point in enumerate(points if self.given else []):
            x[row] = self.given.get(point.tobytes(), x[row])
        return x

    def _pose(self) -> Question:
        run, job, n_known = self._now.run, self.job, 0 if self.begun else len(self.host.known)
        with job.place.entered():
            if run is None:
                seed = job.seed_words(self.track.index)
                batch, state = devices.compiled(_first_batch)(job.task, seed)
            else:
                ask = devices.compiled(steps.ask, "phase")
                batch, state = ask(self.task, run, phase=int(run.phase))
        points, counts = np.array(batch.x), np.asarray(batch.counts)
        x, wanted = self._designs(points), counts & (np.arange(len(points)) >= n_known)
        if run is None and self.given:
            x[: len(self.host.initial)] = self.host.initial
        if self.host.repeats:
            return Question(Batch(points, counts), state, x, [], wanted)  # type: ignore[arg-type]

        marks, fresh, taken = novelty.marks(x), wanted.copy(), set()
        for row in np.flatnonzero(wanted).tolist():
            fresh[row] = marks[row] not in self.ledger and marks[row] not in taken
            taken.add(marks[row])
        literal = run is not None and len(job.task.algorithm.phases()) > 1 and fresh.any()
        if len(stale := np.flatnonzero(wanted & ~fresh)) and not literal:
            step = 0 if run is None else int(run.generation) + 1
            rng = np.random.default_rng([*job.seed_words(self.track.index).tolist(), step])
            for i, point in self.finder.others(x[stale], self.ledger, taken, rng):
                points[stale[i]], fresh[stale[i]] = point, True
            changed = stale[fresh[stale]]
            x[changed] = self.host.box.decode(points[changed])
            for row, mark in zip(changed, novelty.marks(x[changed]), strict=True):
                marks[row] = mark
        return Question(Batch(points, counts), state, x, marks, fresh)  # type: ignore[arg-type]

    def _told(self, rows: NDArray, found: NDArray) -> tuple[Run, dict[bytes, NDArray]]:
        """The run after these answers, and the ledger's new entries. Other rows pass for failed."""
        (batch, state, _, marks, wanted), run = self.question, self._now.run
        places, fresh = np.flatnonzero(wanted)[rows], np.zeros(len(wanted), bool)
        values = np.full((len(wanted), self.job.task.n_obj + 1), np.nan)
        values[places], fresh[places] = found[:, self.n_var :], True
        new = {marks[place]: values[place] for place in places.tolist()} if marks else {}
        for row in np.flatnonzero(batch.counts & ~wanted) if marks else ():
            values[row] = new.get(marks[row], self.ledger.get(marks[row], np.nan))
        if run is None:
            values[: len(self.host.known)] = self.host.known
        if self.track.log is not None:
            self.track.log.put(self.n_evals, found)
        with np.errstate(over="ignore"):  # too large for the working precision is a failure
            told = values.astype(batch.x.dtype)
        f, violation = told[:, :-1], told[:, -1]
        with self.job.place.entered():
            if run is None:
                begin = devices.compiled(steps.begin)
                return begin(self.task, state, batch.x, f, violation, fresh), new
            tell, phase = devices.compiled(steps.tell, "phase"), int(run.phase)
            return tell(self.task, run, (batch, state), f, violation, phase=phase, fresh=fresh), new

    def _conclude(self, found: NDArray) -> None:
        run, new = self._told(np.arange(len(found)), found)
        if len(self.first) < _FIRST_ROWS:
            self.first = np.concatenate([self.first, found])[:_FIRST_ROWS]
        self.ledger |= new
        self._now = _Standing(run, len(self.ledger), None, {})


def discover(job: Job) -> tuple[int, State]:
    """The number of objectives, from run 0's own first designs; and those answers, as a state."""
    dialogue, seen = Dialogue(Track(job, 0)), []
    x, simulator = dialogue.question.x, dialogue.host.simulator
    for row in range(len(x)):
        ((_, f, violation),) = simulator.answers(x[[row]], dialogue.entropy([row]))
        seen.append((x[row], f, violation))
        if not is_bare_failure(f):
            found = [[*design, *widened(values, len(f)), broken] for design, values, broken in seen]
            return len(f), {"pending.rows": np.arange(len(seen)), "pending.found": np.array(found)}
    raise ValueError(f"all of the first {len(x)} evaluations failed: fn gave NaN or infinity")
