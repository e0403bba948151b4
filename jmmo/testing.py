"""The contract that every algorithm must meet, as a test for your own."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from numpy.typing import NDArray

from jmmo._numbers import whole
from jmmo.algorithms import Algorithm, Descent, shapes
from jmmo.algorithms.base import Linearised
from jmmo.engine import prepare
from jmmo.engine.core import steps
from jmmo.engine.core.task import FINISHED, LoopState, Proposal, Task, Values
from jmmo.engine.xla import program_cache
from jmmo.engine.xla.devices import Placement
from jmmo.engine.xla.program_cache import Program
from jmmo.problems import jaxprs
from jmmo.problems.box import Box
from jmmo.problems.problem import Problem
from jmmo.problems.traces import Trace

__all__ = ["check_algorithm"]

_DIFFERENCE = 1e-7  # of the box
_POPULATIONS = 20  # of evaluations beyond the least budget: enough for a drift or a later stage
_LOWER, _UPPER = (0.0, -1.0, 2.0), (1.0, 1.0, 6.0)  # repeated; so a clip to [0, 1] shows

Function = Callable[[NDArray], NDArray]  # of points scaled to the unit cube


def check_algorithm(
    algorithm: Algorithm,
    *,
    n_var: int = 3,
    n_obj: int = 2,
    max_evals: int | None = None,
    deterministic: bool = False,
) -> None:
    """Run an algorithm on small problems, and raise an AssertionError that says what to change.

    It checks that every method can be traced and returns the right shapes; that the state keeps its
    shapes and dtypes; that all points are inside the box, also if evaluations fail or all
    objectives are equal; that the answer holds only evaluated points, each with its own values; and
    that the random numbers come from the keys. It does not judge how well the algorithm searches.

    Args:
        algorithm: The algorithm, with the settings to check.
        n_var: The number of variables of the problems.
        n_obj: Their number of objectives.
        max_evals: The budget of each run; by default 20 populations more than the least.
        deterministic: True if it is meant to draw no random numbers after `init`.

    Example:
        >>> jmmo.testing.check_algorithm(jmmo.algorithms.NSGA2(pop_size=20))
    """
    n_var, n_obj = whole("n_var", n_var, 1), whole("n_obj", n_obj, 1)
    placement = Placement.host(Placement.here().x64)
    with _as_assertion():
        with placement.entered():
            task = _task(algorithm, n_var, n_obj, max_evals)
        runs = _Runs(placement, task)
        start = runs.start(_trade_off(n_obj))
        asked = runs.follow(start, _trade_off(n_obj))[1]
        if not deterministic:
            _check_randomness(runs, start, asked)
        for situation, function in _hard_cases(n_obj).items():
            runs = _Runs(placement, task, situation)
            runs.follow(runs.start(function), function)


def _task(algorithm: Algorithm, n_var: int, n_obj: int, max_evals: int | None) -> Task:
    """One whose algorithm searches the bounds themselves, as on a benchmark."""
    lower, upper = np.resize(_LOWER, n_var), np.resize(_UPPER, n_var)
    problem = Problem(_trade_off(n_obj), lower, upper, traceable=False)
    if isinstance(algorithm, Descent):  # which wants the outline of a Jacobian
        problem = Problem(lambda x: x[:1] * np.ones(n_obj), lower, upper)
    algorithm = prepare.resolve(problem, algorithm, max_evals)[0]
    algorithm.check(n_var, n_obj)
    if max_evals is None:
        max_evals = algorithm.min_evals(n_var, n_obj) + _POPULATIONS * algorithm.pop_size
    task = prepare.task(problem, algorithm, max_evals, n_obj=n_obj)
    box = Box(lower.astype(task.signs.dtype), upper.astype(task.signs.dtype), False, None)
    return prepare.identified(dataclasses.replace(task, box=box, functions=None))


def _trade_off(n_obj: int) -> Function:
    """Distances to points on the box's surface, which draw the search against the bounds."""

    def distances(u: NDArray) -> NDArray:
        targets = np.random.default_rng(0).random((n_obj, u.shape[-1]))
        targets[:, -1] = np.arange(n_obj) % 2 if u.shape[-1] == 1 else 1
        return np.linalg.norm(u[..., None, :] - targets, axis=-1)

    return distances


def _hard_cases(n_obj: int) -> dict[str, Function]:
    usual = _trade_off(n_obj)
    return {
        " where a third of the evaluations fail": lambda u: np.where(
            u[:, :1] < 1 / 3, np.nan, usual(u)
        ),
        " where all objectives are equal": lambda u: 0 * usual(u),
    }


@contextlib.contextmanager
def _as_assertion() -> Iterator[None]:
    try:
        yield
    except (shapes.ContractError, NotImplementedError) as error:
        raise AssertionError(str(error)) from error
    except (TypeError, IndexError) as error:
        if shapes.TRACING not in getattr(error, "__notes__", ()):
            raise
        cause = str(error).partition("\n")[0]
        raise AssertionError(f"a method cannot be traced ({cause}). {shapes.TRACING}") from error


@dataclasses.dataclass
class _Runs:
    """Runs on one problem, a generation at a time, with all that was evaluated in them."""

    placement: Placement
    task: Task
    situation: str = ""
    evaluated: dict[bytes, NDArray] = dataclasses.field(default_factory=dict)
    programs: dict[Any, Program] = dataclasses.field(default_factory=dict)

    def start(self, function: Function) -> LoopState:
        key = self._call(steps.run_key, None, np.zeros(3, np.uint32))
        x = self._call(steps.first_points, self.task, key)
        every = np.ones(len(x), bool)
        values = self._evaluate("sample", x, every, function)
        return self._call(steps.begin, self.task, key, x, values, every)

    def follow(self, run: LoopState, function: Function) -> tuple[LoopState, list[bytes]]:
        """The run at its end, and the points that it asked for."""
        asked, due, most = [], 0, 2 * int(self.task.max_evals)
        self._call(steps.metrics, self.task, run)
        self._check_answer(run, "init")
        while (phase := int(run.phase)) != FINISHED:
            if int(run.generation) > most:
                self._fail(f"ask spends no budget in {most} generations; let some rows count")
            batch, state = self._call(steps.ask, self.task, run, phase=phase)
            values = self._evaluate("ask", batch.x, batch.counts, function)
            if self.task.passes(phase):
                values = values._replace(aux=self._linearised(batch.x, values.f, function))
            told = Proposal(batch, state), values, batch.counts
            run = self._call(steps.tell, self.task, run, *told, phase=phase)
            if int(run.n_evals) >= due or int(run.phase) == FINISHED:
                self._check_answer(run, "tell")  # once a population, however small the batches
                due = int(run.n_evals) + self.task.algorithm.pop_size
            asked.append(np.asarray(batch.x)[np.asarray(batch.counts)].tobytes())
        return run, asked

    def _call(self, step: Callable[..., Any], *args: Any, **static: Any) -> Any:
        if (key := (step, *static.values())) not in self.programs:
            self.programs[key] = program_cache.get(self.placement, step, *args, **static)
        return self.programs[key](*args)

    def _evaluate(self, method: str, x: Any, counts: Any, function: Function) -> Values:
        x, counts, box = np.asarray(x), np.asarray(counts), self.task.box
        if np.isnan(x[counts]).any():
            self._fail(f"{method} gives NaN{self.situation}; guard each division and square root")
        for row, column in np.argwhere(counts[:, None] & ((x < box.lower) | (x > box.upper))):
            self._fail(
                f"{method} gives a point outside the box{self.situation}: variable {column} is "
                f"{x[row, column]:g}, and its bounds are {box.lower[column]:g} and "
                f"{box.upper[column]:g}. Use jnp.clip(x, context.lower, context.upper), or "
                "ops.reflect"
            )
        f: Any = function((x - box.lower) / (box.upper - box.lower)).astype(x.dtype)
        self.evaluated.update(zip(map(bytes, x[counts]), f[counts], strict=True))
        return Values(f, np.zeros_like(f[:, 0]))

    def _linearised(self, x: Any, f: Any, function: Function) -> Linearised:
        """By finite differences."""
        u = (np.asarray(x, float) - self.task.box.lower) / (
            self.task.box.upper - self.task.box.lower
        )
        rises = [function(u + step) - function(u) for step in _DIFFERENCE * np.eye(u.shape[1])]
        return Linearised(f, np.nan_to_num(np.stack(rises, axis=-1) / _DIFFERENCE).astype(f.dtype))

    def _check_answer(self, run: LoopState, method: str) -> None:
        answer = jax.device_get(self._call(steps.selected, self.task, run))
        valid = answer.violation < np.inf
        for x, f in zip(answer.x[valid], answer.f[valid], strict=True):
            what = f"{method} or select returns the point {x}{self.situation}"
            if (true := self.evaluated.get(bytes(x))) is None:
                self._fail(
                    f"{what}, which was never evaluated, with another design's values. Take the "
                    "points from `children` and the state, and do not change them afterwards"
                )
            if np.isnan(true).any():
                self._fail(
                    f"{what} as valid, though it failed. Keep each point's violation with it, "
                    "which is infinite for a failed one"
                )
            if not np.array_equal(f, true):
                self._fail(
                    f"{what} with the objectives {f}, but its own are {true}: designs are paired "
                    "with other designs' values, or those were changed. Take x, f and violation "
                    "from the same rows, as population[rows] and population.replace do"
                )

    def _fail(self, complaint: str) -> NoReturn:
        raise AssertionError(f"{self.task.algorithm.name}.{complaint}")


def _check_randomness(runs: _Runs, start: LoopState, asked: list[bytes]) -> None:
    name, trace = runs.task.algorithm.name, runs.task.trace
    advice = "Draw from the key that each method gets, and split it for several draws"
    if isinstance(trace, Trace) and _has_fixed_key(trace):
        raise AssertionError(
            f"{name} has frozen randomness: it uses a fixed key, such as jax.random.key(0), which "
            f"gives the same random numbers in every run. {advice}"
        )
    end, again = runs.follow(start._replace(key=~start.key), _trade_off(runs.task.n_obj))
    if again == asked and _keys(end.state) == _keys(start.state):
        raise AssertionError(
            f"{name} has frozen randomness: ask gives the same points whatever keys it and tell "
            f"get. {advice}; or pass deterministic=True if it needs no random numbers"
        )


def _has_fixed_key(trace: Trace) -> bool:
    seeds = (e for e in jaxprs.equations(trace.jaxpr) if e.primitive.name == "random_seed")
    made = any(isinstance(equation.invars[0], Literal) for equation in seeds)
    return made or any(map(_is_key, jaxprs.constants(trace.jaxpr)))


def _keys(state: Any) -> list[Any]:
    """Those that a state holds, as it may split one of its own in each generation."""
    words = (jax.random.key_data(a) if _is_key(a) else a for a in jax.tree.leaves(state))
    return [a.tolist() for a in words if a.dtype == np.uint32 and a.shape[-1:] == (2,)]


def _is_key(array: Any) -> bool:
    return jnp.issubdtype(getattr(array, "dtype", float), jax.dtypes.prng_key)
