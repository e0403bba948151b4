"""Turning what a user typed into a problem, an algorithm, or a size that depends on the problem."""

import dataclasses
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jmmo import algorithms, problems
from jmmo._names import unknown
from jmmo._numbers import whole
from jmmo.algorithms import Algorithm
from jmmo.problems import Benchmark, Problem
from jmmo.sweeps.sources import Source, is_reference

_SYMBOLS = {"d": "n_var", "m": "n_obj", "n_ops": "n_sets"}
_SYMBOL = "|".join([*_SYMBOLS.values(), *_SYMBOLS])
_PRODUCT = re.compile(rf"(\d[\d_]*(?:\.\d+)?(?:e\+?\d+)?)?[*·×]?({_SYMBOL})?")


def find_problem(
    name: str | Problem, folder: Path, suite: str | None = None, **parameters: Any
) -> tuple[Problem, Source | None]:
    """A benchmark or a user's problem, with the code behind the latter."""
    if isinstance(name, str) and not is_reference(name):
        return problems.get(name, suite=suite, **parameters), None
    for key in [*parameters, *["suite"] * (suite is not None)]:
        raise ValueError(f"{key} applies to benchmarks given by name, not to {name}")
    if not isinstance(name, str):
        return name, None
    source = Source.find(name, folder)
    problem = source.load()
    if not isinstance(problem, Problem):
        raise ValueError(
            f"{name} is a {type(problem).__name__}, not a problem; define it as "
            "jmmo.Problem(fn, lower, upper)"
        )
    return problem, source


def find_algorithm(name: str | Algorithm | type, folder: Path) -> tuple[Any, Source | None]:
    """An algorithm or a user's class of one, with the code behind the latter."""
    if isinstance(name, type) and not issubclass(name, Algorithm):
        raise ValueError(f"{name.__name__} is not a subclass of jmmo.algorithms.Algorithm")
    if not isinstance(name, str):
        return name, None
    if not is_reference(name):
        return algorithms.get(name), None
    source = Source.find(name, folder)
    found = source.load()
    if not issubclass(found if isinstance(found, type) else type(found), Algorithm):
        raise ValueError(
            f"{name} is neither a subclass nor an instance of jmmo.algorithms.Algorithm"
        )
    return found, source


def configure(algorithm: Any, parameters: Mapping[str, Any]) -> Algorithm:
    """An algorithm, or its class, with these parameters set."""
    known = [field.name for field in dataclasses.fields(algorithm)]
    for name in parameters:
        if name not in known:
            raise ValueError(unknown(f"{algorithm.name} parameter", name, known))
    if isinstance(algorithm, type):
        return algorithm(**parameters)
    return dataclasses.replace(algorithm, **parameters)


def size(label: str, value: Any, problem: Problem) -> int | None:
    """A whole number, which may be written per variable, objective or Pareto set: `"100*D"`."""
    if not isinstance(value, str):
        return None if value is None else whole(label, value, 1)
    product = _PRODUCT.fullmatch("".join(value.lower().split()))
    if not (product and any(product.groups())):
        raise ValueError(
            f"{label} must be a whole number, or a multiple of D, M or N_ops such as '100*D'; "
            f"got {value!r}"
        )
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", product[1] or ""):
        raise ValueError(f"{label} is {value!r}; write it without a thousands separator")
    factor, symbol = float(product[1] or 1), _SYMBOLS.get(product[2], product[2])
    if symbol == "n_sets" and not (isinstance(problem, Benchmark) and problem.n_sets):
        raise ValueError(f"{label} uses N_ops, but {problem.name} has no number of Pareto sets")
    total = factor * (getattr(problem, symbol) if symbol else 1)
    return whole(label, round(total, 6) if math.isfinite(total) else value, 1)
