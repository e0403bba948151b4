"""What the host keeps of a run, and the result that it makes of it."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo.algorithms import Surrogate
from jmmo.engine.core.task import Final, GradientFinal, NoisyFinal
from jmmo.engine.run.info import InfoTable
from jmmo.engine.run.job import Job
from jmmo.engine.run.stored_state import Arrays
from jmmo.engine.xla import program_cache
from jmmo.problems.jax_function import JaxFunctions
from jmmo.results.result import Evaluations, Result, Runs, Snapshot, answer_rows, snapshot


class Log:
    """A growing table of evaluations: design, objectives, violation."""

    def __init__(self, job: Job) -> None:
        self._n_var, self._length = len(job.labels["lower"]), 0
        self._rows = np.empty((0, self._n_var + job.task.n_obj + 1), job.task.signs.dtype)
        if job.host:
            self._rows = self._rows.astype(float)

    def __len__(self) -> int:
        return self._length

    def put(self, start: int, rows: NDArray) -> None:
        """Let the table end with these rows, from row `start` on."""
        end = start + len(rows)
        if end > len(self._rows):
            spare = np.empty((end + end // 2 - start, self._rows.shape[1]), self._rows.dtype)
            self._rows = np.concatenate([self._rows[:start], spare])
        self._rows[start:end], self._length = rows, end

    def columns(self) -> tuple[NDArray, NDArray, NDArray]:
        rows = self._rows[: self._length]
        return rows[:, : self._n_var], rows[:, self._n_var : -1], rows[:, -1]


@dataclasses.dataclass(eq=False)
class RunRecord:
    """One run of a job, as the host follows it."""

    job: Job
    index: int
    state: Arrays = dataclasses.field(default_factory=dict)  # to go on from; empty for a new run
    history: list[Snapshot] = dataclasses.field(default_factory=list)
    metrics: list[dict[str, float]] = dataclasses.field(default_factory=list)  # for each snapshot
    result: Result | None = None  # the latest
    ended: bool = False
    reported: int = 0  # evaluations, to the progress bar
    shown: int = -1  # evaluations, at the last callback

    def __post_init__(self) -> None:
        self.log = Log(self.job) if self.job.task.logged else None
        self.info = InfoTable()
        for x, info in self.job.info:
            self.info.add(x, info)

    def resume(self, state: Arrays, result: Result | None) -> None:
        """Go on from a stored state, with the history and evaluations of its result."""
        self.state = state
        if result is not None:
            self.history, self.metrics = list(result.history), list(result.recorded)
        if result is not None and result.evaluations is not None and self.log is not None:
            kept = result.evaluations
            self.log.put(0, np.column_stack([kept.x, kept.f, kept.violation]))

    def add_snapshot(self, final: Final, metrics: Mapping[str, NDArray]) -> None:
        self.history.append(snapshot(final._replace(x=self._typed(final.x))))
        if metrics:
            numbers = {name: value.item() for name, value in metrics.items()}
            self.metrics.append({"n_evals": self.history[-1].n_evals, **numbers})

    def describe(self, final: Final, stopped: str | None) -> Result:
        """The result for a fixed-shape answer."""
        labels = self.job.labels
        rows = answer_rows(final.f * self.job.task.signs, final.valid)
        own = {name: getattr(final, name).take(rows, axis=0) for name in ("x", "f", "violation")}
        own |= {"n_evals": int(final.n_evals), "n_failed": int(final.n_failed), "run": self.index}
        own |= {"f_scale": tuple(final.f_scale.tolist()), "history": tuple(self.history)}
        own |= {"x": self._typed(own["x"]), "info": self._info_of(own["x"])}
        if isinstance(final, NoisyFinal):
            own["f_error"] = final.f_error.take(rows, axis=0)
        if isinstance(final, GradientFinal):
            own["n_gradient_evals"] = int(final.n_gradient_evals)
        if self.log is not None:
            x, f, violation = self.log.columns()
            names = {name: labels[name] for name in ("var_names", "obj_names", "choices")}
            info = (
                {} if self.job.definition["noisy"] else self._info_of(x, np.isfinite(f).all(axis=1))
            )
            own["evaluations"] = Evaluations(self._typed(x), f, violation, **names, info=info)
        return Result(**own, **labels, stopped=stopped, recorded=tuple(self.metrics))

    def _typed(self, x: Any) -> Any:
        return x.astype(int) if self.job.task.space.orders else x

    def _info_of(self, x: NDArray, wanted: Any = True) -> dict[str, NDArray]:
        """A traceable function's is computed here, so that the search need not carry it."""
        task = self.job.task
        if task.functions is not None and task.functions.has_info:
            new, size = x[self.info.lacks(x) & wanted], task.algorithm.pop_size
            for start in range(0, len(new), size):
                rows = np.resize(new[start : start + size], (size, x.shape[1]))
                call = JaxFunctions.info, task.functions, rows.astype(task.signs.dtype)
                self.info.add(rows, program_cache.call(self.job.placement, *call))
        return self.info.of(x)


def checked(results: Sequence[Result]) -> Runs:
    """The results of one job, speaking up if nothing in them is usable."""
    if not any(len(result.x) for result in results):
        name, spent = results[0].problem, sum(result.n_evals for result in results)
        if sum(result.n_failed for result in results) < spent:
            raise ValueError(
                f"none of the {spent} designs of {name} met the constraints and had objectives"
            )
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
    if any(r.f_error is not None and np.isnan(r.f_error).any() for r in results):
        warnings.warn(
            "the run ended before it measured its answer, so result.f holds the lucky draws of the "
            "search, and f_error is NaN",
            stacklevel=3,
        )
    return Runs(results)


def warn_if_unfitted(job: Job, metrics: Callable[[], Sequence[Mapping[str, NDArray]]]) -> None:
    """Speak up if runs had to do without their models."""
    if isinstance(job.task.algorithm, Surrogate) and (
        n := sum(int(each.get("unfitted", 0)) for each in metrics())
    ):
        warnings.warn(
            f"{job.task.algorithm.name} could not fit a model for {n} of its designs, and sampled "
            "those instead; this happens while all values are equal or all evaluations fail",
            stacklevel=3,
        )
