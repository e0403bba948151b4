"""The front door: one call from a problem to its results."""

from typing import Any, overload

from numpy.typing import ArrayLike

from jmmo.algorithms import Algorithm
from jmmo.engine import answers, devices, programs, runners
from jmmo.engine.checkpoint import Checkpoint, saved_n_obj
from jmmo.engine.driver import Driver
from jmmo.engine.hosted import Hosted, discover_objectives
from jmmo.engine.progress import Report, tally
from jmmo.engine.result import Result, Runs
from jmmo.engine.storage import PathLike
from jmmo.engine.task import prepare, whole
from jmmo.problems.problem import Problem

MOST_SEED = 2**64 - 1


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
    initial: ArrayLike | None = None,
    history: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool | Report = False,
) -> Result | Runs:
    """Optimise a problem, once or in many independent runs that use every core or device.

    Args:
        problem: A `jmmo.Problem`, or a benchmark from `jmmo.problems.get`.
        algorithm: An algorithm or its name. By default Atlas, or LMOMMDE above 50 variables.
        max_evals: The budget of each run, never exceeded. By default a benchmark's protocol, or
            5,000 per variable and at least 10,000.
        seed: Run i draws the same random numbers for a seed, however many runs there are.
        runs: The number of independent runs. If given, the answer is a sequence of results.
        initial: Known designs to start from, shape `(n, n_var)` for any n. Each is evaluated.
        history: How many snapshots to keep in `Result.history`, evenly spaced over the budget.
            True means 20.
        checkpoint: A file to save to about once a second, and to resume from if it exists.
        progress: True for a progress bar, or a function of evaluations done and their total.

    Raises:
        ValueError: For settings that cannot work, before anything compiles; or if every
            evaluation fails.
        MemoryError: If a run or the results would not fit.

    Example:
        >>> result = jmmo.minimize(jmmo.problems.get("MMF1"), "NSGA-II", max_evals=2000)
        >>> result.n_evals
        2000
    """
    seed = whole("seed", seed, 0, MOST_SEED)
    n_runs = 1 if runs is None else whole("runs", runs, 1)
    history = 20 * history if isinstance(history, bool) else whole("history", history, 0)

    known = {}
    if isinstance(problem, Problem) and not problem.traceable and problem._n_obj is None:
        if n_obj := saved_n_obj(checkpoint):
            problem._adopt(n_obj)
        else:
            known = discover_objectives(problem, algorithm, max_evals, initial, seed)
    task = prepare(problem, algorithm, max_evals, initial)
    room = devices.runs_that_fit(task, n_runs, history + 1)
    if problem.traceable:
        runner = runners.for_devices(task, seed, n_runs, room)
    else:
        runner = Hosted(problem, task, seed)
        runner.known = known

    store = None if checkpoint is None else Checkpoint(checkpoint, problem, task, seed, history)
    describe = answers.describer(problem, task, seed)
    budget, label = int(task.max_evals), f"{task.algorithm.name} on {problem.name}"
    with tally(progress, label, budget * n_runs) as report:
        runner.compile()
        driver = Driver(runner, describe, history, store, report, programs.leg(task))
        results = answers.checked(driver.drive(n_runs))
        programs.remember(task, min(driver.leg, budget))
    return results[0] if runs is None else results
