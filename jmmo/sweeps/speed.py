"""Timing the standard jobs on the user's device, and checking its results against the CPU's."""

import time
from typing import NamedTuple

import jax
import numpy as np

from jmmo import algorithms, problems
from jmmo.analysis import indicators, statistics
from jmmo.engine.minimize import minimize
from jmmo.engine.xla import devices, machine

_SIGNIFICANCE = 0.001
_SLACK = 1.1  # a median IGD up to this multiple of the CPU's passes in any case
LEAST_RUNS = 8  # fewer could never reach that significance


class StandardJob(NamedTuple):
    """An algorithm on a problem."""

    algorithm: str
    problem: str
    pop_size: int
    max_evals: int


class Timing(NamedTuple):
    """What a job took on the device, and the median IGD there and on the CPU."""

    first_call: float  # seconds, compilation included
    seconds: float  # for all runs
    igd: float
    cpu_seconds: float | None = None  # None, like the next two, if JAX was started without a CPU
    cpu_igd: float | None = None
    agrees: bool | None = None


_SMALL = ("NSGA-II", "MMOCL", "MMODE_ICD", "TS-MMODE", "MOEA/D-AS", "Atlas")
_LARGE = ("NSGA-II", "LMOMMDE", "Piton")
JOBS = (
    *(StandardJob(name, "MMF1", 200, 10_000) for name in _SMALL),
    *(StandardJob(name, "LSMOP1_M2_D500", 300, 30_000) for name in _LARGE),
)


def hardware() -> str:
    """What runs go to."""
    found = devices.local_devices()
    what = f"CPU, {machine.cores()} cores" if devices.on_cpu() else found[0].device_kind
    return f"{len(found)} x {what}, JAX {jax.__version__}"


def measure(job: StandardJob, runs: int) -> Timing:
    """Time a job, then test its IGD against that of as many independent runs on the CPU."""
    first_call, seconds, here = _timed(job, runs, seed=0)
    if (processor := devices.processors()[0]).platform != "cpu":
        return Timing(first_call, seconds, float(np.median(here)))
    with jax.default_device(processor):
        _, cpu_seconds, there = _timed(job, runs, seed=1)
    mark = statistics.compare({"device": here, "cpu": there}, "cpu", alpha=_SIGNIFICANCE)["device"]
    igd, cpu_igd = float(np.median(here)), float(np.median(there))
    agrees = mark[0] == "=" or igd <= _SLACK * cpu_igd
    return Timing(first_call, seconds, igd, cpu_seconds, cpu_igd, bool(agrees))


def _timed(job: StandardJob, runs: int, seed: int) -> tuple[float, float, list[float]]:
    problem = problems.get(job.problem)
    algorithm = algorithms.get(job.algorithm, pop_size=job.pop_size)
    seconds = []
    for budget in (2 * job.pop_size, job.max_evals):  # the budget does not enter the compilation
        began = time.perf_counter()
        results = minimize(problem, algorithm, max_evals=budget, seed=seed, runs=runs)
        seconds.append(time.perf_counter() - began)
    return seconds[0], seconds[1], [indicators.igd(r.f, problem.pareto_front()) for r in results]
