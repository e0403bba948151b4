"""Ask and tell, for evaluations that jmmo cannot call."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo import algorithms
from jmmo.algorithms import Algorithm
from jmmo.engine import answers, checkpoint, devices, storage
from jmmo.engine.hosted import Hosted, Question
from jmmo.engine.minimize import MOST_SEED
from jmmo.engine.result import Result
from jmmo.engine.steps import FINISHED, Run
from jmmo.engine.task import prepare, settings, whole
from jmmo.problems.problem import Problem


def _by_hand(x: NDArray) -> NoReturn:
    raise AssertionError("an Optimizer's values come through tell")


class Optimizer:
    """A run that you drive: `ask` for designs, evaluate them any way you like, and `tell`.

    It gives the same result as `minimize` on a problem with `traceable=False`. The arguments are
    those of `Problem` and `minimize`.

    Example:
        >>> optimizer = Optimizer([0, 0], [1, 1], n_obj=2, algorithm="NSGA-II", max_evals=1000)
        >>> while not optimizer.done:
        ...     x = optimizer.ask()
        ...     optimizer.tell(np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]]))
        >>> optimizer.result().n_evals
        1000
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        n_obj: int,
        algorithm: Algorithm | str | None = None,
        *,
        max_evals: int | None = None,
        seed: int = 0,
        initial: ArrayLike | None = None,
        maximize: bool | Sequence[bool] = False,
        integer: bool | Sequence[bool] = False,
        name: str = "problem",
        var_names: Sequence[str] | None = None,
        obj_names: Sequence[str] | None = None,
    ) -> None:
        self._problem = Problem(
            _by_hand,
            lower,
            upper,
            n_obj=n_obj,
            traceable=False,
            maximize=maximize,
            integer=integer,
            name=name,
            var_names=var_names,
            obj_names=obj_names,
        )
        self._seed = whole("seed", seed, 0, MOST_SEED)
        self._task = prepare(self._problem, algorithm, max_evals, initial)
        self._initial = np.array([] if initial is None else initial)
        devices.runs_that_fit(self._task, 1)
        self._runner = Hosted(self._problem, self._task, self._seed)
        self._run: Run | None = None
        self._question: Question | None = None
        self._asked = self._constrained = False

    @property
    def done(self) -> bool:
        """Whether the budget has no room for another batch."""
        return self._run is not None and int(self._run.phase) == FINISHED

    @property
    def n_evals(self) -> int:
        """How many evaluations were told."""
        return 0 if self._run is None else int(self._run.n_evals)

    def ask(self) -> NDArray:
        """The designs to evaluate next, shape `(n, n_var)`; the same ones until you `tell`."""
        if self.done:
            raise ValueError(f"the run is done after {self.n_evals} evaluations; call result()")
        self._asked = True
        return self._pending().x.copy()

    def _pending(self) -> Question:
        self._question = self._question or self._runner.ask(self._run)
        return self._question

    def tell(self, f: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Give the values of the designs from `ask`, row by row. An error here changes nothing.

        Args:
            f: Objectives, shape `(n, n_obj)`. NaN or infinity marks a failed evaluation.
            constraints: Shape `(n, n_con)`, feasible where all are <= 0. Give them always or never.
        """
        if not self._asked:
            raise ValueError("there are no designs to tell about; call ask() first")
        if self._run is not None and self._constrained != (constraints is not None):
            before = "had" if self._constrained else "had no"
            raise ValueError(f"earlier batches {before} constraints; give them always or never")
        n = len(self._pending().x)
        f = _table("f", f, n, self._task.n_obj)
        g = None if constraints is None else _table("constraints", constraints, n, None)
        self._run, self._question = self._runner.tell(self._pending(), f, g), None
        self._asked, self._constrained = False, g is not None
        while not self.done and not len(self._pending().x):  # a step that needs no evaluation
            self._run, self._question = self._runner.tell(self._pending(), f[:0], None), None

    def result(self) -> Result:
        """The answer so far."""
        if self._run is None:
            raise ValueError("there is no result before the first tell()")
        (final,) = self._runner.finish(self._run)
        describe = answers.describer(self._problem, self._task, self._seed)
        return answers.checked([describe(0, final, [])])[0]

    def save(self, path: storage.PathLike) -> None:
        """Save the whole state, also between `ask` and `tell`."""
        problem, task = self._problem, self._task
        arguments = {
            "lower": problem.lower.tolist(),
            "upper": problem.upper.tolist(),
            "n_obj": problem.n_obj,
            "max_evals": int(task.max_evals),
            "seed": self._seed,
            "maximize": problem.maximize.tolist(),
            "integer": problem.integer.tolist(),
            "name": problem.name,
            "var_names": problem.var_names,
            "obj_names": problem.obj_names,
        }
        meta = {
            "arguments": arguments,
            "algorithm": task.algorithm.name,
            "settings": settings(task.algorithm),
            "precision": task.signs.dtype.name,
            "asked": self._asked,
            "constrained": self._constrained,
        }
        arrays = {} if self._run is None else checkpoint.flatten(self._run)
        storage.write(path, "optimizer", meta, arrays | {"initial": self._initial})

    @classmethod
    def load(cls, path: storage.PathLike, algorithm: type[Algorithm] | None = None) -> "Optimizer":
        """Continue from `save`. For an algorithm of your own, pass its class."""
        meta, arrays = storage.read(path, "optimizer")
        if algorithm is not None and algorithm.name != meta["algorithm"]:
            raise ValueError(f"{path} was saved by {meta['algorithm']}, not {algorithm.name}")
        kind = algorithm or type(algorithms.get(meta["algorithm"]))
        initial = arrays.pop("initial")
        self = cls(algorithm=kind(**meta["settings"]), initial=initial, **meta["arguments"])
        if meta["precision"] != self._task.signs.dtype.name:
            raise ValueError(f"{path} was saved in {meta['precision']}; set jax_enable_x64 alike")
        self._run = checkpoint.restore(self._task, arrays, path) if arrays else None
        self._constrained = meta["constrained"]
        if meta["asked"]:
            self.ask()
        return self

    def __repr__(self) -> str:
        spent = f"{self.n_evals} of {int(self._task.max_evals)} evaluations"
        return f"Optimizer({self._task.algorithm.name}, {spent})"


def _table(label: str, values: Any, rows: int, columns: int | None) -> NDArray:
    wanted = f"({rows}, {columns or 'n_con'})"
    try:
        table = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must be numbers of shape {wanted}: {error}") from None
    width = math.prod(table.shape[1:])
    if table.ndim not in (1, 2) or len(table) != rows or columns not in (None, width):
        raise ValueError(f"{label} must have shape {wanted}, got shape {table.shape}")
    return table.reshape(rows, width)
