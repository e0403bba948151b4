"""Recognising a user's traceable problem by its values, where its trace cannot be compared."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jmmo.engine import verification
from jmmo.engine.xla import program_cache
from jmmo.engine.xla.devices import Placement
from jmmo.problems import Benchmark, Problem
from jmmo.problems.jax_function import JaxFunctions
from jmmo.problems.problem import spec_of
from jmmo.results.result import Runs
from jmmo.sweeps.cells import digest, space_facts
from jmmo.sweeps.objects import fixed_designs

_PROBES, _MOST_DESIGNS = 64, 512


def of(problem: Problem) -> dict[str, Any] | None:
    """Its space, and its values at fixed designs. None for a problem that has no trace."""
    if isinstance(problem, Benchmark) or not problem.traceable:
        return None
    x, functions = fixed_designs(problem, _PROBES), spec_of(problem).jax_functions()
    if functions.repair is not None:
        x = program_cache.call(Placement.here(), JaxFunctions.repaired, functions, x)
    f, violation = program_cache.call(Placement.here(), JaxFunctions.__call__, functions, x)
    return {
        "traced_on": [jax.__version__, Placement.here().devices[0].device_kind],
        "space": digest(space_facts(problem)),
        "values": np.column_stack([f, violation]).tolist(),
    }


def agree(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> bool:
    """Whether two are of one problem, but for another device's rounding."""
    return ours["space"] == theirs["space"] and not verification.differ(
        ours["values"], theirs["values"]
    )


def explains(problem: Problem, runs: Runs) -> bool:
    """The same for the runs of jmmo 0.1.0, which stored nothing but their solutions."""
    first, x = runs[0], np.vstack([run.x for run in runs])
    values = np.vstack([np.column_stack([run.f, run.violation]) for run in runs])
    pairs = [(getattr(first, k), getattr(problem, k)) for k in ("lower", "upper", "maximize")]
    kinds = problem.log_scale.any(), problem.periodic.any(), problem.choices, problem.values
    newer = any((*kinds, problem.permutation, problem.repair, problem.equalities, problem.noisy))
    if (
        newer
        or not all(np.array_equal(*pair) for pair in pairs)
        or (x % 1)[:, problem.integer].any()
    ):
        return False
    rows = slice(None, None, len(x) // _MOST_DESIGNS + 1)
    box = problem.lower, problem.upper
    return (
        verification.what_differs(spec_of(problem).jax_functions(), x[rows], values[rows], *box)
        is None
    )
