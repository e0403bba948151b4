"""Multimodal and large-scale multi-objective optimisation in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jmmo._version import __version__ as __version__

if TYPE_CHECKING:
    from jmmo import algorithms, indicators, ops, plot, problems, study, testing
    from jmmo.engine.evolve import evolve, stepper
    from jmmo.engine.load import load
    from jmmo.engine.minimize import minimize
    from jmmo.engine.optimizer import Optimizer
    from jmmo.problems.problem import Problem
    from jmmo.refinement.refine import refine
    from jmmo.results.result import Result, Runs

__all__ = [
    "Optimizer",
    "Problem",
    "Result",
    "Runs",
    "algorithms",
    "evolve",
    "indicators",
    "load",
    "minimize",
    "ops",
    "plot",
    "problems",
    "refine",
    "stepper",
    "study",
    "testing",
]

# Names load on first use, so that `jmmo --help` does not wait for JAX.
_HOMES = {
    "Optimizer": "jmmo.engine.optimizer:Optimizer",
    "Problem": "jmmo.problems.problem:Problem",
    "Result": "jmmo.results.result:Result",
    "Runs": "jmmo.results.result:Runs",
    "algorithms": "jmmo.algorithms",
    "evolve": "jmmo.engine.evolve:evolve",
    "indicators": "jmmo.indicators",
    "load": "jmmo.engine.load:load",
    "minimize": "jmmo.engine.minimize:minimize",
    "ops": "jmmo.ops",
    "plot": "jmmo.plot",
    "problems": "jmmo.problems",
    "refine": "jmmo.refinement.refine:refine",
    "stepper": "jmmo.engine.evolve:stepper",
    "study": "jmmo.study",
    "testing": "jmmo.testing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jmmo' has no attribute {name!r}")
    path, _, attribute = _HOMES[name].partition(":")
    module = importlib.import_module(path)
    globals()[name] = getattr(module, attribute) if attribute else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
