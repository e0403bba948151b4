"""Checking that solutions from another program are solutions of the problem."""

import jax
import numpy as np
from numpy.typing import NDArray

from jmmo.problems import Problem
from jmmo.reading.solutions import Solutions

# Files hold rounded numbers: MATLAB's csvwrite keeps five digits, its display four decimals.
_RELATIVE, _ABSOLUTE = 1e-4, 5e-5
_F_TOLERANCE = 1e-3
_PROBES = 16


def evaluated(problem: Problem, solutions: Solutions) -> tuple[NDArray, NDArray]:
    """The feasible designs and their objectives, which are computed afresh in float64.

    Raises:
        ValueError: If a design is outside the box, or the file's objectives are not the problem's.
    """
    given, lower, upper = solutions.x, problem.lower, problem.upper
    slack = np.minimum(_RELATIVE * abs(given) + _ABSOLUTE, 1e-3 * (upper - lower + abs(upper)))
    for row, i in np.argwhere((given < lower - slack) | (given > upper + slack)):
        raise ValueError(
            f"solution {row + 1} is outside the box of {problem.name}: {problem.var_names[i]} is "
            f"{given[row, i]:g}, not in [{lower[i]:g}, {upper[i]:g}]; check the problem and the "
            "order of the columns"
        )
    for row, i in np.argwhere(problem.integer & (given % 1 != 0)):
        raise ValueError(
            f"solution {row + 1} has {given[row, i]:g} for the integer variable {i + 1}"
        )
    x = np.clip(given, lower, upper)
    with jax.enable_x64(True):
        f = _values(problem, x)
        for row in np.flatnonzero(~np.isfinite(f).all(axis=1)):
            raise ValueError(f"{problem.name} gives NaN or infinity for solution {row + 1}")
        if solutions.f is not None:
            _check_objectives(problem, x, f, solutions.f, slack)
        feasible = _feasible(problem, x)
    if not feasible.any():
        raise ValueError(f"no solution meets the constraints of {problem.name}")
    return x[feasible], f[feasible]


def _values(problem: Problem, x: NDArray) -> NDArray:
    return np.asarray((jax.jit(problem.evaluate) if problem.traceable else problem.evaluate)(x))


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
            f"{problem.name} gives {f[row, i]:g}; check the problem, or leave the objectives out"
        )


def _feasible(problem: Problem, x: NDArray) -> NDArray:
    if (g := problem.constraints) is None:
        return np.ones(len(x), bool)
    twin = Problem(
        g, problem.lower, problem.upper, traceable=problem.traceable, batched=problem.batched
    )
    return np.max(_values(twin, x), axis=1) <= 1e-6
