"""The front door: one call from a problem to its results."""

import contextlib
import math
import numbers
import time
from collections.abc import Callable, Sequence
from typing import Any, overload

from numpy.typing import ArrayLike

from jmmo._numbers import whole
from jmmo.algorithms import Algorithm
from jmmo.engine import checkpoint as checkpoints
from jmmo.engine import prepare, verification, warm_start
from jmmo.engine.run import memory, records
from jmmo.engine.run import progress as progress_reports
from jmmo.engine.run.driver import Driver
from jmmo.engine.run.progress import Report
from jmmo.engine.run.records import RunRecord
from jmmo.problems.problem import Problem, spec_of
from jmmo.results.result import Result, Runs
from jmmo.results.storage import PathLike


@overload
def minimize(
    problem: Problem, algorithm: Algorithm | str | None = ..., *, runs: int, **options: Any
) -> Runs: ...


@overload
def minimize(
    problem: Problem, algorithm: Algorithm | str | None = ..., *, runs: None = ..., **options: Any
) -> Result: ...


def minimize(  # type: ignore[misc]
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    *,
    max_evals: int | None = None,
    seed: int = 0,
    runs: int | None = None,
    initial: ArrayLike | Result | None = None,
    initial_f: Any = None,
    max_time: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    keep_evaluations: bool = False,
    history: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool | Report = False,
    verify: bool = True,
    asynchronous: bool | int = False,
) -> Result | Runs:
    """Optimise a problem, once or in many independent runs that use every core or device.

    Args:
        problem: A `jmmo.Problem`, or a benchmark from `jmmo.problems.get`.
        algorithm: An algorithm or its name. By default Atlas, or above 50 real variables Piton;
            LMOMMDE there if the problem is noisy or has under 3 evaluations a variable. With
            `differentiable=True` it is Descent, unless all variables are discrete. Otherwise a
            small budget gets Surrogate: up to 100 evaluations a variable and 2,000 in all.
        max_evals: The budget of each run, never exceeded. By default a benchmark's protocol, or
            5,000 per variable and at least 10,000.
        seed: Run i draws the same random numbers for a seed, however many runs there are.
        runs: The number of independent runs. If given, the answer is a sequence of results.
        initial: Designs to start from, shape `(n, n_var)` for any n; or a result to continue.
        initial_f: Their objectives, or the dict that the function returns, with a row for each.
            Known values, such as these or a result's, are neither evaluated nor counted.
        max_time: Seconds after which to return the best so far. Several runs share them.
        callback: Gets a run's result so far after each generation; True ends that run.
        keep_evaluations: Whether to log every evaluation in `Result.evaluations`.
        history: How many snapshots to keep in `Result.history`, evenly spaced over the budget.
            True means 20.
        checkpoint: A file to save to about once a second, and to resume from if it exists.
        progress: True for a progress bar, or a function of evaluations done and their total.
        verify: Whether to check values by calling the function on one design: that of a
            checkpoint or an `initial` result, and for a traceable function that of the answer.
            These calls are outside the budget and `n_evals`. A noisy function gets none.
        asynchronous: True to give each worker of the problem's executor a new design as soon as it
            is free, or how many workers to keep so. The answer then depends on timing, and a
            checkpoint is saved after every evaluation. Surrogate and Atlas can do this.

    Raises:
        ValueError: For settings that cannot work, before anything compiles; or if every
            evaluation fails.
        MemoryError: If a run or the results would not fit.
        BaseException: Whatever ends a run, Ctrl-C included, has the best so far as `result`.

    Example:
        >>> result = jmmo.minimize(jmmo.problems.get("MMF1"), "NSGA-II", max_evals=2000)
        >>> result.n_evals
        2000
    """
    deadline = time.monotonic() + (seconds := _seconds(max_time))
    n_runs = 1 if runs is None else whole("runs", runs, 1)
    history = 20 * history if isinstance(history, bool) else whole("history", history, 0)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of the result so far, got {callback!r}")
    progress_reports.check(progress)
    if not isinstance(verify, bool):
        raise TypeError(f"verify must be True or False, got {verify!r}")

    spec = spec_of(problem)
    start, resumed = warm_start.read(spec, initial, initial_f), checkpoints.preview(checkpoint)
    start = verification.checked_start(spec, start, verify)
    request = spec, algorithm, max_evals, seed, start
    options: Any = {"logged": keep_evaluations, "resumed": resumed, "asynchronous": asynchronous}
    job, first = prepare.discovered(*request, **options)
    memory.runs_that_fit(job, n_runs, history + 1)
    every = [RunRecord(job, i, first if i == 0 else {}) for i in range(n_runs)]
    store = None if checkpoint is None else checkpoints.Checkpoint(checkpoint, job, history, verify)
    if store:
        for record in every:
            store.load(record)
    spec.note_n_obj(job.task.n_obj)

    label = f"{job.task.algorithm.name} on {spec.name}"
    try:
        with progress_reports.tally(progress, label, job.budget * n_runs) as report:
            save = store.save if store else None
            Driver(every, report, history, save, deadline, seconds, callback).drive()
    except BaseException as error:
        _attach_result(error, every, several=runs is not None)
        raise
    results = records.checked([record.result for record in every if record.result])
    if verify:
        verification.check_answer(spec, job, results[-1])
    return results[0] if runs is None else results


def _seconds(max_time: Any) -> float:
    if max_time is None:
        return math.inf
    if isinstance(max_time, bool) or not (isinstance(max_time, numbers.Real) and max_time > 0):  # type: ignore[operator]
        raise ValueError(f"max_time must be a positive number of seconds, got {max_time!r}")
    return float(max_time)


def _attach_result(error: BaseException, every: Sequence[RunRecord], *, several: bool) -> None:
    """Leave the best so far with an exception."""
    results = Runs(record.result for record in every if record.result and len(record.result.x))
    with contextlib.suppress(AttributeError):  # a frozen exception takes nothing
        error.result = (results if several else results[0]) if results else None  # type: ignore[attr-defined]
        if results:
            error.add_note(
                f"The best of {sum(r.n_evals for r in results):,} evaluations so far is in this "
                "exception's attribute `result`; at a prompt, in `sys.last_value.result`."
            )
