"""`Problem`, and the benchmark families by name."""

from jmmo import _originals
from jmmo.problems.benchmark import Benchmark
from jmmo.problems.problem import Problem
from jmmo.problems.registry import get, names, suites

__all__ = ["Benchmark", "Problem", "get", "names", "suites"]

_originals.record(__name__)
