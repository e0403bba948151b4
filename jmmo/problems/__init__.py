"""`Problem`, and the benchmark families by name."""

from jmmo import _originals
from jmmo.problems.benchmarks.benchmark import Benchmark
from jmmo.problems.benchmarks.registry import get, names, suites
from jmmo.problems.problem import Problem

__all__ = ["Benchmark", "Problem", "get", "names", "suites"]

_originals.record(__name__)
