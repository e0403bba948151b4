"""From the fixed-shape answers of finished runs to the results that users get."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from jmmo._version import __version__
from jmmo.engine.result import Result, Runs, Snapshot, answer_rows
from jmmo.engine.steps import Final
from jmmo.engine.task import Task, settings
from jmmo.problems.problem import Problem

Describe = Callable[[int, Final, Sequence[Snapshot]], Result]


def describer(problem: Problem, task: Task, seed: int) -> Describe:
    """A function from a run's number, answer and history to its result."""
    shared: dict[str, Any] = {
        "problem": problem.name,
        "algorithm": task.algorithm.name,
        "settings": settings(task.algorithm) | {"max_evals": int(task.max_evals)},
        "pop_size": task.algorithm.population_size(task.n_obj),
        "seed": seed,
        "lower": problem.lower,
        "upper": problem.upper,
        "maximize": problem.maximize,
        "var_names": problem.var_names,
        "obj_names": problem.obj_names,
        "version": __version__,
    }

    def describe(run: int, final: Final, history: Sequence[Snapshot]) -> Result:
        rows = answer_rows(final.f * task.signs, final.valid)
        own = {name: getattr(final, name).take(rows, axis=0) for name in ("x", "f", "violation")}
        own |= {"n_evals": int(final.n_evals), "n_failed": int(final.n_failed)}
        own["f_scale"] = tuple(final.f_scale.tolist())
        return Result(**own, **shared, run=run, history=tuple(history))

    return describe


def checked(results: Sequence[Result]) -> Runs:
    """The results of one call, speaking up if nothing in them is usable."""
    if not any(len(result.x) for result in results):
        name, spent = results[0].problem, sum(result.n_evals for result in results)
        raise ValueError(
            f"every evaluation failed: {name} gave NaN or infinity for all {spent} designs"
        )
    if lacking := [result for result in results if not result.feasible.any()]:
        where = f" in {len(lacking)} of {len(results)} runs" if len(results) > 1 else ""
        warnings.warn(
            f"no feasible design was found{where}; the result holds the least violating ones, "
            "with feasible=False",
            stacklevel=3,
        )
    return Runs(results)
