"""Another program's solutions, once they are known to be solutions of the problem."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jmmo.engine.xla import devices, program_cache
from jmmo.engine.xla.devices import Placement
from jmmo.problems import Problem
from jmmo.problems.jax_function import JaxFunctions
from jmmo.problems.problem import spec_of
from jmmo.reading.sets import Names, Options, Solutions
from jmmo.reading.solutions import read_solutions

# Files hold rounded numbers: MATLAB's csvwrite keeps five digits, its display four decimals.
_RELATIVE, _ABSOLUTE = 1e-4, 5e-5
_F_TOLERANCE = 1e-3
_VIOLATION = 1e-6  # that rounding may cause
_PROBES = 16
_NEAR = 0.03  # to a front, as a share of its range


def load(path: Path, problem: Problem, options: Options) -> list[Solutions]:
    """The feasible solutions of each run in a file. Designs get their objectives afresh.

    Raises:
        ValueError: If a design is outside the box, the file's objectives are not the problem's, or
            the file can be read in two ways.
    """
    runs = read_solutions(
        path, Names(problem.var_names, problem.obj_names, problem.choices), options
    )
    checked, place = [], str(path)
    try:
        doubtful = [run.x for run in runs if run.in_doubt and run.x is not None]
        if doubtful and _are_objectives(problem, np.vstack(doubtful), path):
            runs = [run._replace(x=None, f=run.x) for run in runs]
        for run in runs:
            place = f"{path}, run {run.run}" if run.run else place
            checked.append(_evaluated(problem, run))
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    if runs[0].x is None and _beyond_front(problem, np.vstack([run.objectives for run in runs])):
        warnings.warn(
            f"{path} has objectives that are better than the true front of {problem.name}; check "
            "the problem, the signs and the order of the columns",
            stacklevel=2,
        )
    return checked


def _slack(problem: Problem, given: NDArray) -> NDArray:
    lower, upper = problem.lower, problem.upper
    return np.minimum(_RELATIVE * abs(given) + _ABSOLUTE, 1e-3 * (upper - lower + abs(upper)))


def _are_objectives(problem: Problem, rows: NDArray, path: Path) -> bool:
    """Settle what unlabelled rows are, where designs and objectives have the same width."""
    x = np.clip(rows, problem.lower, problem.upper)
    in_box = (abs(rows - x) <= _slack(problem, rows)).all()
    choice = "say --read designs or --read objectives"
    if not (problem.has_pareto_front and problem.traceable):  # settling it takes many calls
        if in_box:
            warnings.warn(f"{path} has no labels; taking it for designs ({choice})", stacklevel=3)
        return False
    if _beyond_front(problem, rows) or (in_box and _beyond_reach(problem, rows)):
        return False
    as_objectives, as_designs = _off_front(problem, rows), _off_front(problem, _values(problem, x))
    if in_box and as_designs < min(_NEAR, as_objectives / 3):
        return False
    if as_objectives < _NEAR and not (in_box and as_designs <= 3 * as_objectives):
        warnings.warn(
            f"{path} has no labels; taking it for objectives, as its rows lie along the front",
            stacklevel=3,
        )
        return True
    if in_box:
        raise ValueError(f"its columns may be the designs or the objectives; {choice}")
    return False


def _minimised(problem: Problem, f: NDArray) -> NDArray:
    return np.where(problem.maximize, -f, f)


def _in_units_of_front(problem: Problem, f: NDArray) -> tuple[NDArray, NDArray]:
    f, front = _minimised(problem, f), _minimised(problem, problem.pareto_front())
    low, span = front.min(axis=0), np.maximum(np.ptp(front, axis=0), 1e-12)
    return (f - low) / span, (front - low) / span


def _off_front(problem: Problem, f: NDArray) -> float:
    """The median distance from the rows to the front."""
    from scipy.spatial import KDTree

    f, front = _in_units_of_front(problem, np.nan_to_num(f, nan=1e30, posinf=1e30, neginf=1e30))
    return float(np.median(KDTree(front).query(f)[0]))


def _beyond_front(problem: Problem, f: NDArray) -> bool:
    """Whether a row is clearly better than any design can be."""
    if not problem.has_pareto_front or not len(f):
        return False
    f, front = _in_units_of_front(problem, f)
    front = front[~problem.pareto_front_is_local()]
    front = front[:: len(front) // 500 + 1]
    return bool((f < -_NEAR).any()) or any((f + _NEAR < point).all(axis=1).any() for point in front)


def _beyond_reach(problem: Problem, f: NDArray) -> bool:
    """Whether a quarter of the rows are worse in an objective than the worst random design."""
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (4096, problem.n_var))
    f, sample = _minimised(problem, f), _minimised(problem, _values(problem, x))
    worst = np.nanmax(sample, axis=0) + _NEAR * (np.nanmax(sample, 0) - np.nanmin(sample, 0))
    return bool((f > worst).any(axis=1).mean() >= 0.25)


def _evaluated(problem: Problem, solutions: Solutions) -> Solutions:
    if (given := solutions.x) is None:
        return solutions
    lower, upper, slack = problem.lower, problem.upper, _slack(problem, given)
    for row, i in np.argwhere((given < lower - slack) | (given > upper + slack)):
        raise ValueError(
            f"solution {row + 1} is outside the box of {problem.name}: {problem.var_names[i]} is "
            f"{given[row, i]:g}, not in [{lower[i]:g}, {upper[i]:g}]; check the problem and the "
            "order of the columns" + ", or say --read objectives" * solutions.in_doubt
        )
    for row, i in np.argwhere(problem.integer & (given % 1 != 0)):
        raise ValueError(
            f"solution {row + 1} has {given[row, i]:g} for the integer variable {i + 1}"
        )
    x = np.clip(given, lower, upper)
    with devices.precision(True):
        f, violation = _outcome(problem, x)
        for row in np.flatnonzero(~np.isfinite(f).all(axis=1)):
            raise ValueError(f"{problem.name} gives NaN or infinity for solution {row + 1}")
        if solutions.f is not None and problem.noisy:  # another draw could confirm nothing
            f = solutions.f
        elif solutions.f is not None:
            _check_objectives(problem, x, f, solutions.f, slack)
    feasible = violation <= _VIOLATION
    return solutions._replace(x=x[feasible], f=f[feasible], n_infeasible=int((~feasible).sum()))


def _values(problem: Problem, x: NDArray) -> NDArray:
    return _outcome(problem, x.reshape(-1, problem.n_var))[0].reshape(*x.shape[:-1], -1)


def _outcome(problem: Problem, x: NDArray) -> tuple[NDArray, NDArray]:
    """Objectives and violation. Rows are padded, so that a study's files share a compilation."""
    if not problem.traceable:
        return spec_of(problem).evaluate(x)
    padded = np.resize(x, (1 << len(x).bit_length(), problem.n_var))
    f, violation = program_cache.call(
        Placement.here(), JaxFunctions.__call__, spec_of(problem).jax_functions(), padded
    )
    return f[: len(x)], violation[: len(x)]


def _check_objectives(
    problem: Problem, x: NDArray, f: NDArray, claimed: NDArray, slack: NDArray
) -> None:
    """A claim must be near what the problem gives for some design that rounds to the file's."""
    tolerance = _F_TOLERANCE * (abs(f) + np.ptp(f, axis=0)) + _ABSOLUTE
    excess = abs(claimed - f) - tolerance
    if not (doubtful := (excess > 0).any(axis=1)).any():
        return
    steps = np.random.default_rng(0).choice([-1, 0, 1], (_PROBES, 1, problem.n_var))
    nearby = np.clip(x[doubtful] + steps * slack[doubtful], problem.lower, problem.upper)
    excess[doubtful] -= np.nanmax(abs(_values(problem, nearby) - f[doubtful]), axis=0)
    for row, i in np.argwhere(excess > 0):
        raise ValueError(
            f"solution {row + 1} has {problem.obj_names[i]} = {claimed[row, i]:g}, but "
            f"{problem.name} gives {f[row, i]:g}; check the problem, or "
            "say --read designs or --read objectives"
        )
