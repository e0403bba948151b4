"""Runs whose evaluations happen outside JAX. The algorithm's steps stay jitted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jmmo.algorithms import Algorithm, Batch
from jmmo.engine import devices, steps
from jmmo.engine.runners import Runner
from jmmo.engine.steps import Final, Run
from jmmo.engine.task import Task, prepare
from jmmo.problems.problem import Problem


class Question(NamedTuple):
    """Designs that await their values."""

    x: NDArray
    key: Array
    run: Run | None  # None for the first points
    asked: tuple[Batch, Any]


def _first_batch(task: Task, key: Array) -> Batch:
    return Batch.of(steps.first_points(task, key))


class Hosted(Runner):
    """Alternates jitted steps with calls of a plain function, or with a caller's answers."""

    def __init__(self, problem: Problem, task: Task, seed: int) -> None:
        super().__init__(task, seed)
        self.problem, self.box = problem, problem._box(np.float64)
        self.known: dict[bytes, NDArray] = {}  # objectives that were needed before the run began

    def ask(self, run: Run | None, index: int = 0) -> Question:
        """The designs that `run` wants evaluated next; for None, the first of run `index`."""
        asked: tuple[Batch, Any]
        if run is None:
            key = self.keys([index])
            asked = devices.compiled(_first_batch)(self.opening, key), None
        else:
            key = run.key
            asked = devices.compiled(steps.ask, "phase")(self.task, run, phase=int(run.phase))
        points, counts = jax.device_get(asked[0])
        return Question(self.box.decode(points[counts].astype(float)), key, run, asked)

    def tell(self, question: Question, f: NDArray, constraints: NDArray | None) -> Run:
        """The run after its question is answered."""
        batch = question.asked[0]
        values = np.zeros((len(batch.x), self.task.n_obj), batch.x.dtype)
        violation, counts = np.zeros(len(values), values.dtype), np.asarray(batch.counts)
        with np.errstate(over="ignore"):  # too large for the working precision is a failure
            values[counts] = f
            if constraints is not None:
                violation[counts] = np.maximum(constraints, 0).sum(axis=-1)
        if question.run is None:
            begin = devices.compiled(steps.begin)
            return begin(self.task, question.key, batch.x, values, violation)
        tell, phase = devices.compiled(steps.tell, "phase"), int(question.run.phase)
        return tell(self.task, question.run, question.asked, values, violation, phase=phase)

    def start(self, indices: Sequence[int]) -> Run:
        return self._answer(self.ask(None, indices[0]))

    def advance(self, group: Run, until: int) -> Run:
        """One generation, whatever `until`, so that an exception loses no more than that."""
        return self._answer(self.ask(group))

    def finish(self, group: Run) -> list[Final]:
        (final,) = super().finish(group)
        x = self.box.decode(final.x.astype(float))
        rows = np.flatnonzero(final.valid)  # different points can round to one integer design
        valid: Any = np.zeros(len(x), bool)
        valid[rows[np.unique(x[rows], axis=0, return_index=True)[1]]] = True
        return [final._replace(x=x, valid=valid)]

    def _answer(self, question: Question) -> Run:
        problem, x = self.problem, question.x
        f, todo = np.empty((len(x), self.task.n_obj)), np.ones(len(x), bool)
        for i, design in enumerate(x if self.known else []):
            if design.tobytes() in self.known:
                f[i], todo[i] = self.known.pop(design.tobytes()), False
        if todo.any():
            f[todo] = problem._call_fn(x[todo])
        if problem.constraints is None or not len(x):
            return self.tell(question, f, None)
        return self.tell(question, f, problem._call("constraints", problem.constraints, x, None))


def discover_objectives(
    problem: Problem,
    algorithm: Algorithm | str | None,
    max_evals: int | None,
    initial: ArrayLike | None,
    seed: int,
) -> dict[bytes, NDArray]:
    """Learn the number of objectives from the run's own first designs, so no call is wasted."""
    task = prepare(problem, algorithm, max_evals, initial, assumed_n_obj=2)
    devices.runs_that_fit(task, 1)
    known = {}
    for design in Hosted(problem, task, seed).ask(None).x:
        if design.tobytes() not in known:
            known[design.tobytes()] = problem._call_fn(design[None])[0]
        if problem._n_obj is not None:
            return known
    raise ValueError(f"all of the first {len(known)} evaluations failed: fn gave NaN or infinity")
