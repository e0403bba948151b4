"""A run whose designs go out and come back singly, in any order, so that generations overlap.

When no design is waiting to go out, the algorithm is told all that have come back, and asked for
another generation. Each generation is told with the rows that it lacks left empty, and with the
`pending` fields that its `ask` gave the state. An algorithm that `_overlaps` keeps nothing else
from an `ask` to its `tell`.

The first population is the first designs to come back. Until those are enough, more are random.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jmmo.algorithms import Algorithm, Batch, Population
from jmmo.algorithms.base import MOST_OUT
from jmmo.engine.core import steps
from jmmo.engine.core.measuring import Measured
from jmmo.engine.core.task import FINISHED, LoopState
from jmmo.engine.run.host_loop import HostLoop, PendingBatch, Position, as_table
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.stored_state import Arrays

WAITING, OUT, BACK, TOLD = range(4)  # what has become of a design
_SAMPLE = -1  # the phase of the designs that were asked for before the run began
_STORED = "stream."


class Generation(NamedTuple):
    """The designs of one `ask`. Its arrays have a row for each point of the batch."""

    phase: int
    before: int  # evaluations that were asked for earlier
    points: NDArray
    designs: NDArray
    numbers: NDArray  # in the cache
    status: NDArray  # TOLD for a row that needs no evaluation
    pending: list[NDArray]  # the state's, while it is out; for the first, the run's key
    answers: dict[int, NDArray]  # by row, as `HostLoop` has them


class Place(NamedTuple):
    """Of a design."""

    generation: Generation
    row: int

    @property
    def design(self) -> NDArray:
        return self.generation.designs[self.row]


def check_overlaps(algorithm: Algorithm, asked: str, instead: str) -> None:
    """Refuse an algorithm that cannot take designs singly."""
    if not algorithm._overlaps:
        raise ValueError(
            f"{algorithm.name} needs whole generations, so it cannot serve {asked}; {instead}, or "
            'name the algorithm "Surrogate" or "Atlas"'
        )


class Stream(HostLoop):
    """Goes on from a record's state, whether that is a stream's or one of whole generations."""

    def __init__(self, record: RunRecord) -> None:
        super().__init__(record)
        state, self._generations = record.state, _restored(record.state)
        if not self.stored_in(state) and self._now.phase != FINISHED:
            self._open(self.pending_batch)
            rows = np.flatnonzero(self._generations[0].status == WAITING)
            for row, answer in self._now.answers.items():
                self.put(Place(self._generations[0], rows[row]), answer)
        self._now = self._now._replace(pending_batch=None, answers={})
        self._programs.clear()
        self.task = dataclasses.replace(self.task, out=self._out([]))

    @staticmethod
    def stored_in(state: Mapping[str, NDArray]) -> bool:
        return f"{_STORED}phases" in state

    @property
    def n_evals(self) -> int:
        return self._now.n_evals + sum(len(each.answers) for each in self._generations)

    @property
    def begun(self) -> bool:
        return self._now.run is not None or self.n_evals > 0 or len(self.host.known) > 0

    @property
    def exhausted(self) -> bool:
        return self._out_of_designs and not self.places(WAITING, OUT)

    @property
    def done(self) -> bool:
        if self.places(WAITING, OUT):
            return False
        ended = self._out_of_designs or self.n_evals >= self.job.budget
        measuring = self.job.task.noisy and self.n_evals >= self.job.task.search_evals
        return ended or (self._caught_up()[0] if measuring else self._now).phase == FINISHED

    def places(self, *statuses: int) -> list[Place]:
        """Those of the designs with any such status, in the order that they were asked for."""
        return _places(self._generations, statuses)

    def take(self, n: int) -> list[Place]:
        """The next designs to go out: so many, or fewer if the budget or the box has no more."""
        while len(self.places(WAITING)) < n and self._extend():
            pass
        return self.places(WAITING)[:n]

    def mark(self, places: Sequence[Place], status: int) -> None:
        for place in places:
            self._current(place).status[place.row] = status

    def put(self, place: Place, answer: NDArray) -> None:
        """Keep a design with its objectives and constraint values, until they can be told."""
        generation = self._current(place)
        generation.answers[int(place.row)], generation.status[place.row] = answer, BACK
        self._keep_first(answer[None])

    def entropy_of(self, places: Sequence[Place]) -> Any:
        """As `entropy`. No two places share one, as a generation's rows are its own."""
        words = self.job.seed_words(self.record.index).tolist()
        return lambda i: [*words, places[i].generation.before, int(places[i].row)]

    def states(self) -> list[Arrays]:
        return [super().states()[0] | {"first": self.first} | dict(self._arrays())]

    def _current(self, place: Place) -> Generation:
        """Telling a part of a generation replaces it with a copy."""
        return next(each for each in self._generations if each.points is place.generation.points)

    def _run_so_far(self) -> LoopState | None:
        return self._caught_up(everything=True)[0].run

    def _extend(self) -> bool:
        """Ask for another generation, if there can be one now."""
        self._now, self._generations = self._caught_up()
        now, task, open_ = self._now, self.job.task, self.places(WAITING, OUT, BACK)
        asked, measuring = now.n_evals + len(open_), task.measures(now.phase)
        spent = bool(open_) if measuring else asked >= task.search_evals
        if spent or self._out_of_designs or now.phase == FINISHED:
            return False
        if now.run is None:
            self._open(self._random_batch(asked))
            return True
        out = self._out([generation.points[row] for generation, row in open_])
        counters: Any = np.array([asked, now.generation + 1], np.int32)
        ahead = now._replace(run=now.run._replace(n_evals=counters[0]))
        batch = self._next_batch(dataclasses.replace(self.task, out=out), ahead)
        run = now.run._replace(generation=counters[1])  # for other random numbers
        run = run if measuring else run._replace(state=batch.state)
        self._open(batch)
        self._now = self._now._replace(run=run, generation=now.generation + 1)
        return True

    def _random_batch(self, asked: int) -> PendingBatch:
        task, rng = self.job.task, np.random.default_rng(self.entropy([asked])(0))
        drawn = rng.uniform(*task.box.search_bounds(), (1, task.n_var)).astype(task.signs.dtype)
        points, x = self.designs.realised(task.space.settled(drawn), True)
        counts = np.ones(1, bool)
        return PendingBatch(Batch._make((points, counts)), None, x, *self._renew(points, x, counts))

    def _open(self, pending: PendingBatch) -> None:
        (batch, state, x, numbers, fresh), now = pending, self._now
        numbers = np.full(len(x), -1) if numbers is None else numbers
        status = np.where(fresh, WAITING, TOLD)
        phase = _SAMPLE if now.run is None else now.phase
        kept = jax.device_get(jax.tree.leaves(state) if now.run is None else _pending(state))
        before = now.n_evals + len(self.places(WAITING, OUT, BACK))
        new = Generation(phase, before, np.asarray(batch.x), x, numbers, status, kept, {})
        repeats = 0 if fresh.any() else now.repeats + len(x)
        now = now._replace(n_known=len(self.cache), repeats=repeats)
        self._now, self._generations = now, [*self._generations, new]

    def _out(self, points: Sequence[NDArray]) -> Population:
        """The latest of these points, newest first."""
        task, rows = self.job.task, np.arange(MOST_OUT)
        x: Any = np.zeros((MOST_OUT, task.n_var), task.signs.dtype)
        x[: len(points)] = np.reshape(points[::-1][:MOST_OUT], (-1, task.n_var))
        violation: Any = np.where(rows < len(points), 0, np.inf).astype(x.dtype)
        return Population(x, 0 * x[:, :1] * task.signs, violation)

    def _caught_up(self, everything: bool = False) -> tuple[Position, list[Generation]]:
        """What telling the designs that are back would make of the run and its generations.

        The first population and a measurement wait to be whole, unless `everything` is wanted.
        """
        now, measures = self._now, self.job.task.measures
        generations = [
            each._replace(status=each.status.copy(), answers=each.answers.copy())
            if each.answers
            else each
            for each in self._generations
        ]
        if now.run is None:
            wanted = np.sum(generations[0].status != TOLD)
            if len(_places(generations, [BACK])) < wanted and not everything:
                return now, self._generations
            now = self._begun(generations)
        for generation in generations:
            whole = not _places([generation], [WAITING, OUT])
            if generation.phase == _SAMPLE:
                for place in _places([generation], [BACK]):
                    now = self._tell(now, 0, None, self._rows_of_a_batch(now), {0: place})
            elif (whole or everything) if measures(generation.phase) else generation.answers:
                places = {place.row: place for place in _places([generation], [BACK])}
                now = self._tell(now, generation.phase, generation.pending, generation, places)
        now = now._replace(n_known=self._now.n_known, repeats=self._now.repeats)
        return now, [each for each in generations if (each.status != TOLD).any()]

    def _begun(self, generations: Sequence[Generation]) -> Position:
        """Random designs that are back stand in for those of the sample that are not."""
        first = generations[0]
        places = {place.row: place for place in _places([first], [BACK])}
        lacking = (place.row for place in _places([first], [WAITING, OUT]))
        places |= dict(zip(lacking, _places(generations[1:], [BACK]), strict=False))
        counts = first.status == TOLD
        return self._told(self._now, *self._batch(first, places, counts, first.pending[0]))

    def _rows_of_a_batch(self, now: Position) -> Generation:
        """An empty generation of the first phase, in which a late design of the sample is told."""
        if "rows" not in self._programs:
            with self.job.placement.entered():
                self._programs["rows"] = steps.batch_sizes(self.task, now.run)[0]  # type: ignore[arg-type]
        none = np.full(self._programs["rows"], -1)
        points = np.resize(self._generations[0].points, (len(none), self.job.task.n_var))
        return Generation(0, 0, points, np.empty(0), none, none, [], {})

    def _tell(
        self, now: Position, phase: int, pending: Any, like: Generation, places: Mapping[int, Place]
    ) -> Position:
        assert now.run is not None
        measuring, latest = self.job.task.measures(phase), _pending(now.run.state)
        state = _with_pending(now.run.measured if measuring else now.run.state, pending or latest)
        batch = self._batch(like, places, np.zeros(len(like.points), bool), state)
        told = self._told(now._replace(phase=phase), *batch)
        assert told.run is not None
        return told._replace(run=told.run._replace(state=_with_pending(told.run.state, latest)))

    def _batch(
        self, like: Generation, places: Mapping[int, Place], counts: NDArray, state: Any
    ) -> tuple[PendingBatch, slice, NDArray]:
        """What `_told` takes, with these designs in their rows. They then count as told."""
        points, numbers, fresh = like.points.copy(), like.numbers.copy(), np.zeros_like(counts)
        answers = []
        for at, (generation, row) in sorted(places.items(), key=lambda item: item[0]):
            points[at], numbers[at], fresh[at] = (
                generation.points[row],
                generation.numbers[row],
                True,
            )
            answers.append(generation.answers.pop(row))
            generation.status[row] = TOLD
        batch = Batch._make((points, counts | fresh))
        known = None if self.host.repeats else numbers
        pending = PendingBatch(batch, state, like.designs, known, fresh)
        return pending, slice(None), as_table(answers, self.told_width)

    def _arrays(self) -> Iterator[tuple[str, NDArray]]:
        every = self._generations
        yield f"{_STORED}phases", np.array([(each.phase, each.before) for each in every], int)
        for i, each in enumerate(every):
            answers = as_table([each.answers[row] for row in sorted(each.answers)], self.told_width)
            arrays = each.points, each.designs, each.numbers, each.status.copy(), answers
            yield from ((f"{_STORED}{i}.{k}", a) for k, a in enumerate([*arrays, *each.pending]))


def _restored(state: Mapping[str, NDArray]) -> list[Generation]:
    generations = []
    for i, (phase, before) in enumerate(state.get(f"{_STORED}phases", np.empty(0)).tolist()):
        count = sum(name.startswith(f"{_STORED}{i}.") for name in state)
        points, x, numbers, status, found, *pending = (
            state[f"{_STORED}{i}.{k}"] for k in range(count)
        )
        answers = dict(zip(np.flatnonzero(status == BACK).tolist(), found, strict=True))
        generations.append(
            Generation(phase, before, points, x, numbers, status.copy(), pending, answers)
        )
    return generations


def _places(generations: Sequence[Generation], statuses: Sequence[int]) -> list[Place]:
    rows = ((each, enumerate(each.status.tolist())) for each in generations)
    return [Place(each, row) for each, pairs in rows for row, status in pairs if status in statuses]


def _is_pending(state: Any, path: Any) -> bool:
    return isinstance(state, Measured) or any(getattr(k, "name", "") == "pending" for k in path)


def _pending(state: Any) -> list[Any]:
    """The leaves that an `ask` may change: those within any field named `pending`."""
    return [leaf for path, leaf in jax.tree.leaves_with_path(state) if _is_pending(state, path)]


def _with_pending(state: Any, pending: Sequence[Any]) -> Any:
    new = iter(pending)
    return jax.tree.map_with_path(
        lambda path, a: next(new) if _is_pending(state, path) else a, state
    )
