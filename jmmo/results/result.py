"""What a run found, and how to use and store it."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo import _labels
from jmmo.results import dataframes, storage
from jmmo.results.modes import find_modes, front_scaled, outdone
from jmmo.results.unit_box import discrete, steps, unit_designs

if TYPE_CHECKING:
    import pandas

_LOGGED = ("x", "f", "violation")
_OPTIONAL = (
    "recorded",
    "integer",
    "periodic",
    "values",
    "permutation",
)  # stored only if they are set
_ARRAYS = ("x", "f", "violation", "lower", "upper", "maximize")


class Snapshot(NamedTuple):
    """The answer that a run would have given after `n_evals` evaluations, of gradients too."""

    n_evals: int
    x: NDArray
    f: NDArray
    feasible: bool


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Evaluations:
    """Every evaluation of a run, in order.

    Attributes:
        x: Designs, shape `(n_evals, n_var)`.
        f: Their objectives as the function gave them, NaN and infinity included.
        violation: Their summed constraint violation.
        var_names: As in the result, like the next two.
        obj_names: Labels of the objectives.
        choices: The names of the options of each unordered variable.
        info: The function's further outputs, with a row for each; none if it is noisy.
    """

    x: NDArray
    f: NDArray
    violation: NDArray
    var_names: tuple[str, ...]
    obj_names: tuple[str, ...]
    choices: dict[int, tuple[str, ...]]
    info: dict[str, NDArray] = dataclasses.field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.x)

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each evaluation: variables, objectives, `violation`, `feasible`, `failed`."""
        failed = ~(np.isfinite(self.f).all(axis=1) & np.isfinite(self.violation))
        notes = {"violation": self.violation, "feasible": (self.violation == 0) & ~failed}
        return dataframes.of_designs(self, notes | {"failed": failed})

    def __repr__(self) -> str:
        return f"Evaluations({len(self)} designs)"


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The designs that one run returned, each once, in order of the first objective.

    Attributes:
        x: Designs, shape `(n, n_var)`.
        f: Their objectives, shape `(n, n_obj)`, with the signs that the problem gives them.
        f_error: For a noisy problem, the standard errors of `f`, which then holds the means of
            evaluations that had no part in choosing the designs. NaN if the run stopped before
            those. None for any other problem.
        violation: The summed constraint violation of each design.
        info: What the function returned as "info", by name, with a row for each design.
        n_evals: Evaluations spent.
        n_failed: How many of them gave NaN or infinity.
        n_gradient_evals: Forward or reverse passes through a design, besides `n_evals`. A
            solver's count against its budget; those of `jmmo.refine` come on top.
        history: Snapshots with `n_evals`, `x`, `f` and `feasible`, if `minimize` was asked.
        recorded: The rows of `metrics`, as dicts; empty if the algorithm records nothing.
        evaluations: Every evaluation, with `x`, `f` and `to_dataframe()`, if it was asked.
        stopped: None if the run spent its budget. Else "max_time", "callback", "interrupt",
            "error", "exhausted" if no new design was left, or "unfinished" while it goes on.
        f_scale: The mean deviation of each objective over the run's first points. It says what
            counts as equally good where the front is a single point.
        problem: The problem's name.
        algorithm: The algorithm's name.
        settings: The algorithm's parameters, and the budget.
        pop_size: The population size in force, which weight vectors may have changed.
        seed: The seed of the call.
        run: The number of this run, from 0.
        lower: The problem's lower bounds.
        upper: Its upper bounds.
        maximize: For each objective, whether larger is better.
        integer: For each variable, whether it takes whole numbers; empty if none does.
        log_scale: For each variable, whether it was searched in the logarithm; empty if none was.
        choices: The names of the options of each unordered variable, by its number.
        periodic: For each variable, whether its upper bound is its lower one; empty if none is.
        values: The values of each variable that has a list of them, by its number.
        permutation: Whether the designs are orders. `x` then holds integers.
        var_names: Labels of the variables.
        obj_names: Labels of the objectives.
        version: The version of jmmo that made the result.
        witness: Digests of a user's functions, by which a later call recognises them.
    """

    x: NDArray
    f: NDArray
    f_error: NDArray | None = None
    violation: NDArray
    info: dict[str, NDArray] = dataclasses.field(default_factory=dict)
    n_evals: int
    n_failed: int
    n_gradient_evals: int = 0
    history: tuple[Snapshot, ...] = ()
    recorded: tuple[dict[str, float], ...] = ()
    evaluations: Evaluations | None = None
    stopped: str | None = None
    f_scale: tuple[float, ...] = ()
    problem: str
    algorithm: str
    settings: dict[str, Any]
    pop_size: int
    seed: int
    run: int
    lower: NDArray
    upper: NDArray
    maximize: NDArray
    integer: tuple[bool, ...] = ()
    log_scale: tuple[bool, ...] = ()
    choices: dict[int, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    periodic: tuple[bool, ...] = ()
    values: dict[int, tuple[float, ...]] = dataclasses.field(default_factory=dict)
    permutation: bool = False
    var_names: tuple[str, ...]
    obj_names: tuple[str, ...]
    version: str
    witness: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def feasible(self) -> NDArray:
        """For each design, whether it meets all constraints."""
        return self.violation == 0

    @property
    def modes(self) -> NDArray:
        """For each design, the separate set that it belongs to: 0, 1, ..., global sets first."""
        return self._modes[0]

    @property
    def is_global(self) -> NDArray:
        """For each design, whether it is on the best front found, in a set that reaches it.

        Equally good sets interleave along the front, so a design that only those of other sets
        dominate, by under 1 % of the front's range, counts as on it.
        """
        return self._modes[1][self.modes] & ~self._outdone

    @property
    def metrics(self) -> "pandas.DataFrame":
        """A row for each snapshot of `history`: `n_evals`, and what `Algorithm.metrics` gave."""
        import pandas

        return pandas.DataFrame(
            list(self.recorded) or {"n_evals": [s.n_evals for s in self.history]}
        )

    def summary(self) -> "pandas.DataFrame":
        """A row for each mode: "global" or "local", its size, and the range of every column."""
        return dataframes.summary(self, self.modes, np.where(self._modes[1], "global", "local"))

    def compromise(self, weights: ArrayLike | None = None) -> int:
        """The row of the non-dominated design that best balances the objectives.

        It has the least largest weighted shortfall from the best value of each objective, measured
        as a share of the front's range so that units do not matter.

        Args:
            weights: How much each objective matters; equal by default.
        """
        n_obj, weights = self.f.shape[1], _labels.in_order("weights", weights, self.obj_names)
        w = np.ones(n_obj) if weights is None else np.asarray(weights, float)
        if w.shape != (n_obj,) or not (np.isfinite(w).all() and w.min() >= 0 and w.any()):
            raise ValueError(
                f"weights must be {n_obj} numbers, none negative and not all zero; got {weights!r}"
            )
        scaled, best = front_scaled(self._minimised, self.f_scale)
        return int(np.lexsort((scaled.sum(axis=1), (w * scaled).max(axis=1), ~best))[0])

    def alternatives(self, row: int, tolerance: float = 0.05) -> NDArray:
        """The rows of distinct designs with about the same objectives as `row`, nearest first.

        The first is `row` itself. Each mode offers one design, and any that tie with `row` exactly
        and differ in a discrete variable.

        Args:
            row: A row of `x`, such as the one from `compromise`.
            tolerance: How far each objective may differ, as a share of the front's range.
        """
        if not (isinstance(row, int | np.integer) and -len(self.x) <= row < len(self.x)):
            raise ValueError(f"row must be a whole number below {len(self.x)}, got {row!r}")
        if not tolerance >= 0:
            raise ValueError(f"tolerance must be at least 0, got {tolerance!r}")
        scaled = front_scaled(self._minimised, self.f_scale)[0]
        gap = np.abs(scaled - scaled[row]).max(axis=1)
        gap[row] = -1
        close = np.argsort(gap, kind="stable")[: np.sum(gap <= tolerance)]
        ties = (self.f[close] == self.f[row]).all(axis=1)
        kinds = np.column_stack([self.modes[close], self.x[close][:, discrete(self)]])
        first = [np.unique(a, axis=0, return_index=True)[1] for a in (kinds[:, :1], kinds[ties])]
        return close[np.union1d(first[0], np.flatnonzero(ties)[first[1]])]

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each design: variables, objectives, errors, info, `mode`, `kind`, `feasible`.

        `kind` is "global", "local", or "dominated" for a straggler of a global set.
        """
        kinds = np.select(
            [self.is_global, self._modes[1][self.modes]], ["global", "dominated"], "local"
        )
        notes = {"mode": self.modes, "kind": kinds, "feasible": self.feasible}
        return dataframes.of_designs(self, notes)

    def save(self, path: storage.PathLike) -> None:
        """Write an `.npz` file that `jmmo.load` reads."""
        storage.write(path, "result", *pack_results([self]))

    @staticmethod
    def load(path: storage.PathLike) -> "Result":
        """Read what `Result.save` wrote."""
        return unpack_results(*storage.read(path, "result"))[0]

    def __repr__(self) -> str:
        sets, n_global = len(self._modes[1]), int(self._modes[1].sum())
        notes = [
            f"{len(self.x)} {'' if self.feasible.all() else 'infeasible '}designs in {sets} "
            f"mode{'s' * (sets != 1)} ({n_global} global, {sets - n_global} local)",
            f"{self.n_evals} evaluations",
            *[f"stopped: {self.stopped}"] * bool(self.stopped),
            *[f"{self.n_failed} failed"] * bool(self.n_failed),
            *[f"{self.n_gradient_evals} gradient evaluations"] * bool(self.n_gradient_evals),
        ]
        return f"Result({self.algorithm} on {self.problem}: {', '.join(notes)})"

    @property
    def _minimised(self) -> NDArray:
        return np.where(self.maximize, -self.f, self.f)

    @property
    def _noise(self) -> NDArray:
        """The typical standard error of each objective."""
        known = self.f_error is not None and len(self.f) and np.isfinite(self.f_error).all()
        return np.mean(self.f_error, axis=0) if known else np.zeros(self.f.shape[1])  # type: ignore[arg-type]

    @functools.cached_property
    def _modes(self) -> tuple[NDArray, NDArray]:
        x, owners = unit_designs(self)
        return find_modes(x, steps(self)[owners], self._minimised, self.f_scale, self._noise)

    @functools.cached_property
    def _outdone(self) -> NDArray:
        return outdone(self._minimised, self.modes, self.f_scale, self._noise)


class Runs(tuple[Result, ...]):
    """The results of independent runs, in order."""

    def to_dataframe(self) -> "pandas.DataFrame":
        """The rows of every `Result.to_dataframe`, with a column `run`."""
        import pandas

        tables = [result.to_dataframe().assign(run=result.run) for result in self]
        return pandas.concat(tables, ignore_index=True)

    @property
    def metrics(self) -> "pandas.DataFrame":
        """The rows of every `Result.metrics`, with a column `run`."""
        import pandas

        return pandas.concat([r.metrics.assign(run=r.run) for r in self], ignore_index=True)

    def save(self, path: storage.PathLike) -> None:
        """Write one `.npz` file that `jmmo.load` reads."""
        storage.write(path, "runs", *pack_results(self))

    def __repr__(self) -> str:
        what = f" of {self[0].algorithm} on {self[0].problem}" if self else ""
        return f"Runs({len(self)} runs{what})"


def answer_rows(minimised: Any, valid: Any) -> NDArray:
    """The valid rows, best in the first objective first."""
    rows = np.flatnonzero(valid)
    return rows[np.lexsort(minimised[rows].T[::-1])]


def snapshot(final: Any) -> Snapshot:
    """The valid rows of a run's fixed-shape answer."""
    feasible = bool((final.violation[final.valid] == 0).any())
    spent = int(final.n_evals) + int(getattr(final, "n_gradient_evals", 0))
    return Snapshot(spent, final.x[final.valid], final.f[final.valid], feasible)


def pack_history(history: Sequence[Snapshot], prefix: str = "") -> dict[str, NDArray]:
    """Snapshots as three arrays."""
    if not history:
        return {}
    return {
        f"{prefix}history.index": np.array([(s.n_evals, len(s.x), s.feasible) for s in history]),
        f"{prefix}history.x": np.concatenate([s.x for s in history]),
        f"{prefix}history.f": np.concatenate([s.f for s in history]),
    }


def unpack_history(arrays: Mapping[str, NDArray], prefix: str = "") -> list[Snapshot]:
    """The inverse of `pack_history`."""
    if f"{prefix}history.index" not in arrays:
        return []
    n_evals, rows, feasible = arrays[f"{prefix}history.index"].T
    x, f = (np.split(arrays[f"{prefix}history.{name}"], rows.cumsum()[:-1]) for name in "xf")
    return list(map(Snapshot, n_evals.tolist(), x, f, (feasible > 0).tolist()))


def pack_results(results: Sequence[Result]) -> tuple[dict[str, Any], dict[str, NDArray]]:
    """Results as JSON values and named arrays."""
    apart = (*_ARRAYS, "f_error", "info", "history", "evaluations")
    plain = [f.name for f in dataclasses.fields(Result) if f.name not in apart]
    arrays: dict[str, NDArray] = {}
    for i, result in enumerate(results):
        arrays |= {f"{i}.{name}": getattr(result, name) for name in _ARRAYS}
        arrays |= pack_history(result.history, f"{i}.")
        arrays |= {f"{i}.info.{name}": rows for name, rows in result.info.items()}
        if result.f_error is not None:
            arrays[f"{i}.f_error"] = result.f_error
        if (log := result.evaluations) is not None:
            arrays |= {f"{i}.evaluations.{name}": getattr(log, name) for name in _LOGGED}
            arrays |= {f"{i}.evaluations.info.{name}": rows for name, rows in log.info.items()}
    each = [
        {k: v for k in plain if (v := getattr(result, k)) or k not in _OPTIONAL}
        for result in results
    ]
    return {"results": each}, arrays


def unpack_results(meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> Runs:
    """The inverse of `pack_results`."""
    info: dict[str, dict[str, NDArray]] = {}
    for key, rows in arrays.items():
        if "info." in key:
            owner, _, name = key.partition("info.")
            info.setdefault(owner, {})[name] = rows
    results = []
    for i, plain in enumerate(meta["results"]):
        fields: Any = {name: tuple(v) if isinstance(v, list) else v for name, v in plain.items()}
        fields |= {name: arrays[f"{i}.{name}"] for name in _ARRAYS}
        fields |= {"f_error": arrays.get(f"{i}.f_error"), "info": info.get(f"{i}.", {})}
        for name in ("choices", "values"):
            fields[name] = {int(k): tuple(v) for k, v in plain.get(name, {}).items()}
        if f"{i}.evaluations.x" in arrays:
            logged = (arrays[f"{i}.evaluations.{name}"] for name in _LOGGED)
            names = (fields[name] for name in ("var_names", "obj_names", "choices"))
            parts: Any = *logged, *names, info.get(f"{i}.evaluations.", {})
            fields["evaluations"] = Evaluations(*parts)
        results.append(Result(**fields, history=tuple(unpack_history(arrays, f"{i}."))))
    return Runs(results)
