"""Calling a problem's plain-Python functions, in turn or on an executor."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo.problems import outputs
from jmmo.problems.layout import Layout
from jmmo.problems.outputs import OutputError
from jmmo.problems.validation import count_of_bounds

Answer = tuple[int, NDArray, NDArray]  # a row's number, its objectives and its constraint values
Entropy = Callable[[int], Sequence[int]]  # what the key of a row's noisy call follows from


@dataclasses.dataclass(frozen=True)
class PythonFunctions:
    """The functions of a problem with `traceable=False`, by label.

    A bare NaN from `fn` stands for a failure in every objective.
    """

    by_label: Mapping[str, Callable[..., Any]]
    batched: bool
    executor: Any
    equality_tol: float
    noisy: bool
    obj_names: Sequence[str] | None
    layout: Layout
    repair: Callable[..., Any] | None
    constraints_first: bool
    note_info: Callable[[NDArray, dict[str, NDArray]], None] | None = None  # by rows of designs
    refuses_constraints: str | None = None  # why `fn` must not return any, if so
    n_margins: int = 0  # among the constraint values

    @property
    def workers(self) -> int | None:
        """How many calls run at once, if the executor tells."""
        if self.executor is None or self.batched:
            return 1
        counts = (getattr(self.executor, name, None) for name in ("_max_workers", "_processes"))
        return next((n for n in counts if isinstance(n, int)), None)

    @property
    def submits(self) -> bool:
        """Whether the executor takes single calls."""
        return getattr(type(self.executor), "submit", Executor.submit) is not Executor.submit

    @property
    def screens(self) -> bool:
        """Whether only the designs that meet the separate constraints get the `costly` calls."""
        return self.constraints_first and "constraints" in self.by_label and len(self.by_label) > 1

    @property
    def costly(self) -> "PythonFunctions":
        return self.only("fn", "equalities")

    def only(self, *labels: str) -> "PythonFunctions":
        """Without the other functions."""
        kept = {label: fn for label, fn in self.by_label.items() if label in labels}
        return dataclasses.replace(self, by_label=kept)

    def answers(
        self, x: NDArray, entropy: Entropy, halted: Callable[[], bool] = bool
    ) -> Iterator[Answer]:
        """Evaluate the rows of `x`, and give each answer as soon as it is there.

        Once `halted()` is true no new call begins.
        """
        if not len(x):
            return
        if self.screens:
            yield from self._screened(x, entropy, halted)
        elif self.batched:
            yield from zip(range(len(x)), *self.at_once(x, entropy), strict=True)
        elif self.executor is None:
            for row, design in enumerate(x):
                with _naming(design):
                    returned = [call(*args) for call, args in self._calls(design, entropy, row)]
                    values = self._read(design, returned)
                yield row, *values
                if halted():
                    return
        elif self.submits:
            yield from self._in_parallel(x, entropy, halted)
        else:  # such as a multiprocessing.Pool
            calls = [self._calls(design, entropy, row) for row, design in enumerate(x)]
            each = (list(zip(x, jobs, strict=True)) for jobs in zip(*calls, strict=True))
            columns = [self.executor.map(_call, jobs) for jobs in each]
            for row, results in enumerate(zip(*columns, strict=True)):
                yield row, *self._read(x[row], results)

    def evaluate(self, x: NDArray, n_obj: int | None) -> tuple[NDArray, NDArray]:
        """The objectives and the violation of all rows of `x`."""
        answers = sorted(self.answers(x, lambda row: [row]), key=lambda answer: answer[0])
        f = [f for _, f, _ in answers]
        n_obj = n_obj or next((len(row) for row in f if not is_bare_failure(row)), 1)
        rows = [widened(row, n_obj) for row in f] if "fn" in self.by_label else []
        return np.reshape(rows, (-1, n_obj)), np.array(
            [constraints[0] for *_, constraints in answers], float
        )

    def at_once(self, x: NDArray, entropy: Entropy) -> tuple[NDArray, NDArray]:
        """The objectives and constraint values that batched functions give."""
        with _naming(x):
            returned = [call(*args) for call, args in self._calls(x, entropy, 0)]
            return self._read(x, returned)

    def submit(self, design: NDArray, entropy: Entropy, row: int) -> list[Future]:
        """Start a design's calls on the executor."""
        with _forking_quietly():
            calls = self._calls(design, entropy, row)
            return [self.executor.submit(call, *args) for call, args in calls]

    def result(self, design: NDArray, futures: Sequence[Future]) -> tuple[NDArray, NDArray]:
        """The objectives and constraint values that those give."""
        with _naming(design):
            return self._read(design, [future.result() for future in futures])

    def repaired(self, x: NDArray) -> NDArray:
        """What `repair` makes of designs."""

        def call(x: NDArray) -> NDArray:
            assert self.repair is not None
            with _naming(x):
                return self.layout.repaired(self.repair(self.layout.unravel(x.copy())), x)

        return call(x) if self.batched else np.array(list(map(call, x)))

    def screen(self, x: NDArray, entropy: Entropy) -> NDArray:
        """The values of the separate constraints alone, found on this thread."""
        cheap = dataclasses.replace(self.only("constraints"), executor=None)
        found = [values for *_, values in cheap.answers(x, entropy)]
        return np.reshape(found, (len(x), 1 + self.n_margins))

    def _screened(
        self, x: NDArray, entropy: Entropy, halted: Callable[[], bool]
    ) -> Iterator[Answer]:
        screened = self.screen(x, entropy)
        for row in np.flatnonzero(screened[:, 0] != 0).tolist():
            yield row, np.array([np.nan]), screened[row]
        rows = np.flatnonzero(screened[:, 0] == 0).tolist()
        for i, f, others in self.costly.answers(x[rows], lambda i: entropy(rows[i]), halted):
            yield rows[i], f, outputs.after_screening(screened[rows[i]], others)

    def _calls(self, x: NDArray, entropy: Entropy, row: int) -> list[tuple[Any, tuple[Any, ...]]]:
        """Each function with its arguments, which are its own to spoil."""
        calls = []
        for fn in self.by_label.values():
            keyed = self.noisy and outputs.wants_key(fn)
            key = [np.random.SeedSequence(entropy(row)).generate_state(2)] if keyed else []
            calls.append((fn, (self.layout.unravel(x.copy()), *key)))
        return calls

    def _in_parallel(
        self, x: NDArray, entropy: Entropy, halted: Callable[[], bool]
    ) -> Iterator[Answer]:
        """After an exception, the calls under way are still waited for and given."""
        jobs: list[list[Future]] = []
        failure: BaseException | None = None
        try:
            jobs.extend(self.submit(design, entropy, row) for row, design in enumerate(x))
            last = {futures[-1]: row for row, futures in enumerate(jobs)}
            ours = all(isinstance(future, Future) for future in last)
            ending = False
            for future in as_completed(last) if ours else last:
                row = last[future]
                if ending and any(job.cancelled() for job in jobs[row]):
                    continue
                try:
                    values = self.result(x[row], jobs[row])
                except Exception as error:
                    failure = failure or error
                else:
                    yield row, *values
                if not ending and (ending := failure is not None or halted()):
                    cancel(jobs)
        finally:
            cancel(jobs)
        if failure:
            raise failure

    def _read(self, x: NDArray, returned: Sequence[Any]) -> tuple[NDArray, Any]:
        f, others, lead = np.zeros((*x.shape[:-1], 0)), [], x.shape[:-1]
        for label, result in zip(self.by_label, returned, strict=True):
            for part, name, values in outputs.parts(label, result, self.batched):
                if not (lead and getattr(values, "ndim", 0) == 1):  # whose labels are rows
                    values = outputs.in_order(name, part, values, self.obj_names)
                if not (lead and isinstance(values, list)):  # which holds a row for each design
                    values = outputs.joined(part, name, values, lead, np)
                stacked = lead and isinstance(values, tuple)
                array = _numbers(name, np.stack(values, axis=-1) if stacked else values)
                array = array.reshape(*lead, outputs.width(part, name, array.shape, lead))
                if part == "f":
                    f = array
                elif label == "fn" and self.refuses_constraints:
                    raise OutputError(self.refuses_constraints)
                else:
                    others.append((part, array))
            if self.note_info and isinstance(result, Mapping) and "info" in result:
                info = outputs.info(result, lead, np)
                self.note_info(
                    np.atleast_2d(x), {k: a if lead else a[None] for k, a in info.items()}
                )
        return f, outputs.constraint_values(others, self.equality_tol, lead, self.n_margins)


def is_bare_failure(f: NDArray) -> bool:
    """Whether a design's objectives are one NaN or infinity, which says nothing of their number."""
    return len(f) == 1 and not np.isfinite(f[0])


def widened(f: NDArray, n_obj: int) -> NDArray:
    """A design's `n_obj` objectives."""
    if len(f) == n_obj:
        return f
    if not is_bare_failure(f):
        raise OutputError(
            f"fn returns differing numbers of values: {len(f)} objectives, not {n_obj}"
        )
    return np.repeat(f, n_obj)


def _call(job: tuple[NDArray, tuple[Any, tuple[Any, ...]]]) -> Any:
    design, (fn, args) = job
    with _naming(design):
        return fn(*args)


def cancel(jobs: Sequence[Sequence[Future]]) -> None:
    """Call off the calls of the designs that have not begun."""
    for futures in reversed(jobs):
        if futures[0].cancel():  # a design that has begun is finished
            for future in futures[1:]:
                future.cancel()


def _numbers(name: str, values: Any) -> NDArray:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c" or (array.dtype == object and None in array):
            raise TypeError("not real")
        return array.astype(float)
    except (TypeError, ValueError) as error:
        raise OutputError(f"{name} must return numbers, got {values!r:.80}") from error


class _naming(contextlib.AbstractContextManager[None]):
    """Adds the design, or the batch, to an exception."""

    def __init__(self, x: NDArray) -> None:
        self.x = x

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        if not isinstance(error, Exception):
            return
        if self.x.ndim == 1:
            error.add_note(f"while evaluating the design x = {self.x.tolist()}")
        else:
            shown = np.array2string(self.x, separator=", ", threshold=40, floatmode="unique")
            error.add_note(f"while evaluating this batch of {len(self.x)} designs:\n{shown}")
        if isinstance(error, IndexError) and f"size {self.x.shape[-1]}" in str(error):
            error.add_note(count_of_bounds(self.x.shape[-1]))


@contextlib.contextmanager
def _forking_quietly() -> Iterator[None]:
    """A process pool forks at its first job. That is safe: JAX is idle, and has no part in it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"os\.fork\(\) was called|.* use of fork\(\) may lead")
        yield
