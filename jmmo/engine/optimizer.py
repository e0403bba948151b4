"""Ask and tell, for evaluations that jmmo cannot call."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo import algorithms
from jmmo.algorithms import Algorithm
from jmmo.algorithms.base import settings
from jmmo.engine import legacy, prepare
from jmmo.engine import warm_start as designs
from jmmo.engine.run import memory, records
from jmmo.engine.run.host_loop import HostLoop
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.stored_state import Arrays
from jmmo.engine.warm_start import Start
from jmmo.problems import outputs
from jmmo.problems.problem import Problem, spec_of
from jmmo.results import storage
from jmmo.results.result import Result, pack_results, unpack_results

_OF_THE_RUN = {"max_evals", "seed", "initial", "initial_f", "keep_evaluations"}
_LABELS = {"g": "constraints", "h": "equalities"}
_DEFINING = ["lower", "upper", "maximize", "integer", "equality_tol", "noisy"]
_DEFINING += ["max_evals", "seed", "keep_evaluations", "permutation", "constraints_first"]


def _by_hand(x: NDArray) -> NoReturn:
    raise AssertionError("an Optimizer's values come through tell")


class Optimizer:
    """A run that you drive: `ask` for designs, evaluate them any way you like, and `tell`.

    It gives the same result as `minimize` on a problem with `traceable=False`. The arguments are
    those of `Problem` and `minimize`. It calls `repair` and `constraints` itself, and with
    `constraints_first` never asks for a design that breaks those.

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
        initial: ArrayLike | Result | None = None,
        initial_f: Any = None,
        keep_evaluations: bool = False,
        maximize: bool | Sequence[bool] = False,
        equality_tol: float = 1e-4,
        integer: bool | Sequence[bool] = False,
        log_scale: bool | Sequence[bool] = False,
        choices: Mapping[Any, Sequence[Any]] | None = None,
        periodic: bool | Sequence[bool] = False,
        values: Mapping[Any, Sequence[float]] | None = None,
        repair: Callable[..., Any] | None = None,
        constraints: Callable[..., Any] | None = None,
        constraints_first: bool = False,
        noisy: bool = False,
        name: str = "problem",
        var_names: Sequence[str] | None = None,
        obj_names: Sequence[str] | None = None,
    ) -> None:
        problem = Problem(
            _by_hand,
            lower,
            upper,
            n_obj=n_obj,
            traceable=False,
            maximize=maximize,
            equality_tol=equality_tol,
            integer=integer,
            log_scale=log_scale,
            choices=choices,
            periodic=periodic,
            values=values,
            repair=repair,
            constraints=constraints,
            constraints_first=constraints_first,
            noisy=noisy,
            name=name,
            var_names=var_names,
            obj_names=obj_names,
        )
        self._begin(problem, algorithm, max_evals, seed, initial, initial_f, keep_evaluations)

    @classmethod
    def of_permutations(
        cls, n: int, n_obj: int, algorithm: Algorithm | str | None = None, **options: Any
    ) -> "Optimizer":
        """One whose designs are orders of 0 to n - 1. No other argument may describe a variable."""
        self = cls.__new__(cls)
        ours = {name: options.pop(name) for name in options.keys() & _OF_THE_RUN}
        problem = Problem.of_permutations(
            _by_hand, n, n_obj=n_obj, traceable=False, **{"name": "problem"} | options
        )
        self._begin(problem, algorithm, **ours)
        return self

    def _begin(
        self,
        problem: Problem,
        algorithm: Any,
        max_evals: Any = None,
        seed: int = 0,
        initial: Any = None,
        initial_f: Any = None,
        keep_evaluations: bool = False,
    ) -> None:
        start = designs.read(spec_of(problem), initial, initial_f)
        self._open(problem, algorithm, max_evals, seed, start, logged=keep_evaluations)
        self._loop = HostLoop(self._record)
        self._skip_known()

    def _open(
        self, problem: Problem, algorithm: Any, budget: Any, seed: int, start: Start, **options: Any
    ) -> None:
        job = prepare.job(problem, algorithm, budget, seed, start, **options)
        memory.runs_that_fit(job, 1)
        self._record = RunRecord(dataclasses.replace(job, labels={**job.labels, "witness": {}}), 0)
        self._start, self._asked = start, False
        self._screen: tuple[Any, NDArray] = None, np.empty(0)  # the last batch, and its violation
        self._parts: list[str] | None = None  # which of "g" and "h" each batch has

    @property
    def done(self) -> bool:
        """Whether the budget has no room for another batch, or no new design is left."""
        return self._loop.done

    @property
    def n_evals(self) -> int:
        """How many evaluations were told."""
        return self._loop.n_evals

    def ask(self) -> NDArray:
        """The designs to evaluate next, shape `(n, n_var)`; the same ones until you `tell`."""
        if self.done:
            raise ValueError(f"the run is done after {self.n_evals} evaluations; call result()")
        self._asked = True
        x = self._loop.pending_batch.x[self._screened()[1]]
        return x.astype(int) if self._record.job.task.space.orders else x

    def _screened(self) -> tuple[NDArray, NDArray]:
        """The batch's violation of the function `constraints`, and which of its rows to ask for."""
        batch, functions = self._loop.pending_batch, self._loop.functions
        if self._screen[0] is not batch:
            violation = np.zeros(len(x := batch.x))
            if "constraints" in functions.by_label:
                violation = functions.screen(x, self._loop.entropy(range(len(x))))
            self._screen = batch, violation
        return self._screen[1], (self._screen[1] == 0) | (not functions.constraints_first)

    def tell(
        self, f: Any, constraints: ArrayLike | None = None, equalities: ArrayLike | None = None
    ) -> None:
        """Give the values of the designs from `ask`, row by row. An error here changes nothing.

        Args:
            f: Objectives, shape `(n, n_obj)`. NaN or infinity marks a failed evaluation. Or a dict
                of "f", "g" and "h" for all three arguments, and of any "info"; or a list with one
                for each design.
            constraints: Shape `(n, n_con)`, feasible where all are <= 0. Give them always or never.
            equalities: Likewise, feasible where all lie within `equality_tol` of 0.
        """
        if not self._asked:
            raise ValueError("there are no designs to tell about; call ask() first")
        (violation, asked), job = self._screened(), self._record.job
        x = self._loop.pending_batch.x[asked]
        if constraints is not None and np.array_equal(f, x):
            warnings.warn(
                "tell got the designs as their objectives; it takes tell(f), not tell(x, f)",
                stacklevel=2,
            )
        tables = _tables(f, constraints, equalities, len(x), job.labels["obj_names"])
        values, parts = tables.pop("f"), sorted(tables)
        if self._parts not in (None, parts):
            part = min(set(parts) ^ set(self._parts or ()))
            had = "had no" if part in parts else "had"
            raise ValueError(f"earlier batches {had} {_LABELS[part]}; give them always or never")
        if self._start.f is not None and not self._start.covers >= set(parts):
            raise ValueError(designs.LACKS_CONSTRAINTS)
        others = outputs.constraint_values(
            [*tables.items()], job.definition["equality_tol"], (len(x),)
        )
        if isinstance(f, Mapping):
            self._record.info.add(x, outputs.info(f, (len(x),), np))
        for design, row in zip(x, f, strict=True) if isinstance(f, list) else ():
            info = outputs.info(row, (), np)
            self._record.info.add(design[None], {name: a[None] for name, a in info.items()})
        told = np.full((len(asked), job.task.n_obj + others.shape[1]), np.nan)
        told[:, job.task.n_obj], told[asked] = 0, np.hstack([values, others])
        told[:, job.task.n_obj] += violation
        self._loop.answer(self._loop.pending_batch.x, *np.split(told, [job.task.n_obj], axis=1))
        self._asked, self._parts = False, parts
        self._skip_known()

    def _skip_known(self) -> None:
        """Take the steps that need no evaluation."""
        task = self._record.job.task
        if not (self._loop.begun or self._start.f is not None or task.constraints_first):
            return
        while not self.done and not self._screened()[1].any():
            x = self._loop.pending_batch.x
            self._loop.answer(x, np.full((len(x), task.n_obj), np.nan), self._screened()[0])

    def result(self) -> Result:
        """The answer so far."""
        if not self._loop.begun:
            raise ValueError("there is no result before the first tell()")
        return records.checked([self._described()])[0]

    def _described(self) -> Result:
        stopped = "exhausted" if self._loop.exhausted else None if self.done else "unfinished"
        return self._record.describe(self._loop.finals()[0], stopped)

    def save(self, path: storage.PathLike) -> None:
        """Save the whole state, also between `ask` and `tell`."""
        job, start = self._record.job, self._start
        labels, definition = job.labels, job.definition
        arguments = {name: definition[name] for name in _DEFINING} | {
            "n_obj": job.task.n_obj,
            "name": labels["problem"],
            "log_scale": list(labels["log_scale"]) or False,
            "periodic": list(labels["periodic"]) or False,
            **{name: list(labels[name].items()) for name in ("choices", "values")},
            **{name: labels[name] for name in ("var_names", "obj_names")},
        }
        meta = {
            "arguments": arguments,
            "algorithm": job.task.algorithm.name,
            "settings": settings(job.task.algorithm),
            **{name: definition[name] for name in ("precision", "repeats")},
            "entropy": job.seed,
            "asked": self._asked,
            "parts": self._parts,
            "covers": sorted(start.covers),
            "functions": [name for name in ("constraints", "repair") if definition[name]],
        }
        arrays: Arrays = self._loop.states()[0] | {"initial": start.x}
        if start.f is not None and start.violation is not None:
            arrays |= {"initial.f": start.f, "initial.violation": start.violation}
        if self._loop.begun:
            packed, results = pack_results([self._described()])
            meta, arrays = meta | packed, arrays | results
        storage.write(path, "optimizer", meta, arrays)

    @classmethod
    def load(
        cls,
        path: storage.PathLike,
        algorithm: type[Algorithm] | None = None,
        **functions: Callable[..., Any],
    ) -> "Optimizer":
        """Continue from `save`. A file holds no code, so pass any of your own again.

        Args:
            path: The file.
            algorithm: The class of an algorithm of your own.
            **functions: `repair` and `constraints`, if it had those.
        """
        meta, arrays, resumed = legacy.read_optimizer(path)
        if sorted(functions) != meta["functions"]:
            raise ValueError(
                f"{path} was saved with the functions {meta['functions']}, but load got "
                f"{sorted(functions)}; pass the same ones by name"
            )
        if algorithm is not None and algorithm.name != meta["algorithm"]:
            raise ValueError(f"{path} was saved by {meta['algorithm']}, not {algorithm.name}")
        kind, given = algorithm or type(algorithms.get(meta["algorithm"])), meta["arguments"]
        request = kind(**meta["settings"]), given.pop("max_evals"), given.pop("seed")
        logged, given = given.pop("keep_evaluations"), given | functions | {"traceable": False}
        if given.pop("permutation", False):
            kinds = "lower", "upper", "integer", "log_scale", "periodic", "choices", "values"
            rest = {name: value for name, value in given.items() if name not in kinds}
            problem = Problem.of_permutations(_by_hand, len(given["lower"]), **rest)
        else:
            problem = Problem(
                _by_hand, **given | {k: dict(given[k]) for k in ("choices", "values")}
            )
        known = arrays.get("initial.f"), arrays.get("initial.violation")
        x = designs.read(spec_of(problem), arrays["initial"]).x
        start = Start(x, *known, frozenset(meta["covers"]))

        self = cls.__new__(cls)
        self._open(problem, *request, start, logged=logged, resumed=resumed)
        job = self._record.job
        self._record = RunRecord(dataclasses.replace(job, seed=meta["entropy"] or job.seed), 0)
        self._record.resume(arrays, unpack_results(meta, arrays)[0] if "results" in meta else None)
        try:
            self._loop = HostLoop(self._record)
        except ValueError as error:
            raise ValueError(f"{path} cannot be continued: {error}") from None
        self._asked, self._parts = meta["asked"], meta["parts"]
        return self

    def __repr__(self) -> str:
        job = self._record.job
        return f"Optimizer({job.task.algorithm.name}, {self.n_evals} of {job.budget} evaluations)"


def _tables(f: Any, g: Any, h: Any, rows: int, obj_names: Sequence[str]) -> dict[str, NDArray]:
    """The arguments of `tell`, by part."""
    if isinstance(f, list | tuple):
        f = [outputs.in_order("f", "f", row, obj_names) for row in f]
        for row in f:
            outputs.refuse_bare_flag("f", row)
    if isinstance(f, list) and any(isinstance(row, Mapping) for row in f):
        f = _by_part(f)
    given = [*outputs.parts("fn", f)] if isinstance(f, Mapping) else [("f", "f", f)]
    for part, values in (("g", g), ("h", h)):
        given += [] if values is None else outputs.parts(_LABELS[part], values)
    tables: dict[str, NDArray] = {}
    for part, name, values in given:
        values = outputs.in_order(name, part, values, obj_names)
        table = designs.table(name, values, rows, len(obj_names) if part == "f" else None)
        tables[part] = np.hstack([tables[part], table]) if part in tables else table
    return tables


def _by_part(rows: Sequence[Any]) -> dict[str, Any]:
    """A dict for each design as one for all. A bare NaN stands for a design that failed."""
    rows = [
        {k: v for k, v in r.items() if k != "info"} if isinstance(r, Mapping) else r for r in rows
    ]
    like = next(row for row in rows if isinstance(row, Mapping))
    failed = {part: np.full(np.shape(values), np.nan) for part, values in like.items()}
    full = [failed if isinstance(row, float) and not np.isfinite(row) else row for row in rows]
    if not all(isinstance(row, Mapping) and row.keys() == like.keys() for row in full):
        raise ValueError(f"the values of every design must be a dict with the keys {list(like)}")
    return {part: [row[part] for row in full] for part in like}
