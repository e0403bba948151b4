"""Ask and tell, for evaluations that jmmo cannot call."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo import _labels, algorithms
from jmmo._numbers import whole
from jmmo.algorithms import Algorithm
from jmmo.algorithms.base import settings
from jmmo.engine import legacy, prepare, telling
from jmmo.engine import warm_start as designs
from jmmo.engine.run import memory, records, stream
from jmmo.engine.run.host_loop import HostLoop
from jmmo.engine.run.records import RunRecord
from jmmo.engine.run.stored_state import Arrays
from jmmo.engine.run.stream import OUT, WAITING, Place, Stream
from jmmo.engine.warm_start import Start
from jmmo.problems import outputs
from jmmo.problems.problem import Problem, spec_of
from jmmo.results import storage
from jmmo.results.result import Result, pack_results, unpack_results

_OF_THE_RUN = {"max_evals", "seed", "initial", "initial_f", "keep_evaluations"}
_PART_OF_A_GENERATION = "a tell of only some designs", "tell all that are out at once"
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
        self._last_screened: tuple[Any, Any] = None, None  # a batch, and its `_screen`
        self._parts: list[str] | None = None  # which of "g" and "h" each batch has

    @property
    def done(self) -> bool:
        """Whether none is out, and the budget or the box has no room for further designs."""
        return self._loop.done

    @property
    def n_evals(self) -> int:
        """How many evaluations were told."""
        return self._loop.n_evals

    @property
    def pending(self) -> NDArray:
        """The designs that are out, in the order that they were asked for."""
        if isinstance(self._loop, Stream):
            return self._typed([place.design for place in self._loop.places(OUT)])
        return self._typed(self._loop.pending_batch.x[self._screened()[1]] if self._asked else [])

    def ask(self, n: int | None = None) -> NDArray:
        """The designs to evaluate next, with a row for each.

        Args:
            n: How many more are wanted, while others may still be out. Fewer come as the budget
                ends, or none. Surrogate and Atlas can do this. Left out, it is a whole generation,
                or the same designs again while any are out.
        """
        if n is not None:
            n = whole("n", n, 0)
            return self._take(self._stream("ask(n)", "call ask() for all of one"), n)
        if self.done:
            raise ValueError(f"the run is done after {self.n_evals} evaluations; call result()")
        if isinstance(self._loop, Stream):
            while not (self._loop.places(OUT) or self.done):
                self._take(self._loop, max(len(self._loop.places(WAITING)), 1))
        self._asked = True
        return self.pending

    def _typed(self, designs: Any) -> NDArray:
        kind = int if self._record.job.task.space.orders else float
        return np.array(designs, kind).reshape(-1, self._loop.n_var)

    def _stream(self, asked: str, instead: str) -> Stream:
        """The run, from now on with designs that come and go singly."""
        if not isinstance(self._loop, Stream):
            stream.check_overlaps(self._record.job.task.algorithm, asked, instead)
            self._record.state, was_out = self._loop.states()[0], self._asked
            self._loop = Stream(self._record)
            self._take(self._loop, len(self._loop.places(WAITING)) * was_out, once=True)
        return self._loop

    def _take(self, loop: Stream, n: int, once: bool = False) -> NDArray:
        """Send out so many designs. Those that `constraints_first` rules out are answered here."""
        taken: list[Place] = []
        while len(taken) < n and (places := loop.take(n)[len(taken) :]):
            screened, asked = self._screen_places(loop, places)
            for place, values, wanted in zip(places, screened, asked, strict=True):
                if wanted:
                    taken.append(place)
                else:
                    failed = np.full(self._record.job.task.n_obj, np.nan)
                    loop.put(place, np.concatenate([place.design, failed, values]))
            if once:
                break
        loop.mark(taken, OUT)
        return self._typed([place.design for place in taken])

    def _screen(self, x: NDArray, entropy: Any) -> tuple[NDArray, NDArray]:
        """The values of the function `constraints`, and which of the designs to ask for."""
        functions = self._loop.functions
        screened = outputs.constraint_values([], 0, (len(x),), functions.n_margins)
        if "constraints" in functions.by_label:
            screened = functions.screen(x, entropy)
        return screened, (screened[:, 0] == 0) | (not functions.constraints_first)

    def _screen_places(self, loop: Stream, places: Sequence[Place]) -> tuple[NDArray, NDArray]:
        return self._screen(np.array([place.design for place in places]), loop.entropy_of(places))

    def _screened(self) -> tuple[NDArray, NDArray]:
        """`_screen` of the generation that is out."""
        if self._last_screened[0] is not (batch := self._loop.pending_batch):
            self._last_screened = (
                batch,
                self._screen(batch.x, self._loop.entropy(range(len(batch.x)))),
            )
        return self._last_screened[1]

    def tell(
        self,
        f: Any,
        constraints: ArrayLike | None = None,
        equalities: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
    ) -> None:
        """Give the values of designs from `ask`, row by row. An error here changes nothing.

        Args:
            f: Objectives, shape `(n, n_obj)`. NaN or infinity marks a failed evaluation. Or a dict
                of "f", "g" and "h" for all three arguments, and of any "info"; or a list with one
                for each design.
            constraints: Shape `(n, n_con)`, feasible where all are <= 0. Give them always or never.
            equalities: Likewise, feasible where all lie within `equality_tol` of 0.
            x: Which of the designs that are out these are, in any order. By default all of them.
        """
        if not len(out := self.pending) and x is None:
            raise ValueError("there are no designs to tell about; call ask() first")
        rows = np.arange(len(out)) if x is None else telling.rows_among(self._read_designs(x), out)
        if not len(rows) and not np.size(f):
            return
        single = x is not None and np.ndim(x) == 1 and isinstance(f, Mapping)
        told, parts, info = self._read_values(
            [f] if single else f, constraints, equalities, out[rows]
        )
        if len(rows) < len(out):
            stream.check_overlaps(self._record.job.task.algorithm, *_PART_OF_A_GENERATION)
        for designs_, values in info:
            self._record.info.add(designs_, values)
        if len(rows) < len(out) or isinstance(self._loop, Stream):
            self._tell_singly(self._stream(*_PART_OF_A_GENERATION), rows, *told)
        else:
            self._tell_generation(*(each[np.argsort(rows)] for each in told))
        self._asked, self._parts = False, self._parts if parts is None else parts
        self._skip_known()

    def _read_designs(self, x: Any) -> NDArray:
        n_var, labels = self._loop.n_var, self._record.job.labels
        x = _labels.in_order("x", x, list(labels["var_names"])) if hasattr(x, "iloc") else x
        return designs.table("x", x, len(x) if np.ndim(x) > 1 or not np.size(x) else 1, n_var)

    def _read_values(
        self, f: Any, constraints: Any, equalities: Any, x: NDArray
    ) -> tuple[tuple[NDArray, NDArray], list[str] | None, list[tuple[NDArray, Any]]]:
        """The objectives and constraint values; which parts they have; and any further outputs."""
        job = self._record.job
        if constraints is not None and np.array_equal(f, x):
            warnings.warn(
                "tell got the designs as their objectives; it takes tell(f), not tell(x, f)",
                stacklevel=3,
            )
        tables = telling.tables(f, constraints, equalities, len(x), job.labels["obj_names"])
        values, parts = tables.pop("f"), sorted(tables)
        failed = not parts and not np.isfinite(values).all(axis=1).any()  # so they need none
        if self._parts not in (None, parts) and not failed:
            part = min(set(parts) ^ set(self._parts or ()))
            had = "had no" if part in parts else "had"
            raise ValueError(
                f"earlier batches {had} {telling.LABELS[part]}; give them always or never"
            )
        if self._start.f is not None and not self._start.covers >= set(parts):
            raise ValueError(designs.LACKS_CONSTRAINTS)
        tolerance = job.definition["equality_tol"]
        others = outputs.constraint_values(
            [*tables.items()], tolerance, (len(x),), job.task.n_margins
        )
        info = [(x, outputs.info(f, (len(x),), np))] if isinstance(f, Mapping) else []
        for design, row in zip(x, f, strict=False) if isinstance(f, list) else ():
            info.append((design[None], {k: a[None] for k, a in outputs.info(row, (), np).items()}))
        return (values, others), None if failed else parts, info

    def _tell_generation(self, values: NDArray, others: NDArray) -> None:
        screened, asked = self._screened()
        f, found = (np.full((len(asked), each.shape[1]), np.nan) for each in (values, others))
        f[asked], found[:, 0], found[asked] = values, 0, others
        self._loop.answer(self._loop.pending_batch.x, f, outputs.after_screening(screened, found))

    def _tell_singly(self, loop: Stream, rows: NDArray, values: NDArray, others: NDArray) -> None:
        out = loop.places(OUT)
        places = [out[row] for row in rows]
        found = outputs.after_screening(self._screen_places(loop, places)[0], others)
        for place, *answer in zip(places, values, found, strict=True):
            loop.put(place, np.concatenate([place.design, *answer]))

    def _skip_known(self) -> None:
        """Take the steps that need no evaluation."""
        task = self._record.job.task
        if isinstance(self._loop, Stream):
            return
        if not (self._loop.begun or self._start.f is not None or task.constraints_first):
            return
        while not self.done and not self._screened()[1].any():
            x = self._loop.pending_batch.x
            self._loop.answer(x, np.full((len(x), task.n_obj), np.nan), self._screened()[0])

    def result(self) -> Result:
        """The answer so far."""
        if not self._loop.begun:
            raise ValueError("there is no result before the first tell()")
        records.warn_if_unfitted(self._record.job, self._loop.metrics)
        return records.checked([self._described()])[0]

    def _described(self) -> Result:
        stopped = "exhausted" if self._loop.exhausted else None if self.done else "unfinished"
        return self._record.describe(self._loop.finals()[0], stopped)

    def save(self, path: storage.PathLike) -> None:
        """Save the whole state, with the designs that are out."""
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
            self._loop = (Stream if Stream.stored_in(arrays) else HostLoop)(self._record)
        except ValueError as error:
            raise ValueError(f"{path} cannot be continued: {error}") from None
        self._asked, self._parts = meta["asked"], meta["parts"]
        return self

    def __repr__(self) -> str:
        job = self._record.job
        return f"Optimizer({job.task.algorithm.name}, {self.n_evals} of {job.budget} evaluations)"
