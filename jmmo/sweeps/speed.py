"""Timing the standard jobs on the user's device, and checking its answers against the CPU's."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from jmmo import algorithms, problems
from jmmo.analysis import indicators, statistics
from jmmo.engine.minimize import minimize
from jmmo.engine.xla import devices, machine
from jmmo.results.result import Runs

_SIGNIFICANCE = 0.001
_SLACK = 1.1  # a median IGD up to this multiple of the CPU's passes in any case
LEAST_RUNS = 8  # fewer could never reach that significance
_ROUNDING = 1e-3  # of an objective's size, by which the two may differ at the same design
_COMPILING_SHARE = 0.75  # of the time, after which nothing more is compiled
_MOST_THREADS = 8  # that compile at once, as each takes some hundred MB


class StandardJob(NamedTuple):
    """An algorithm on a problem."""

    algorithm: str
    problem: str
    pop_size: int
    max_evals: int


@dataclasses.dataclass
class Row:
    """What became of a job. It is timed for each of its `widths`, which are numbers of runs."""

    job: StandardJob
    widths: Sequence[int]
    checked: bool = True
    compiling: dict[int, float] = dataclasses.field(default_factory=dict)  # seconds, by width
    seconds: dict[int, float] = dataclasses.field(default_factory=dict)  # for all runs, likewise
    igd: float | None = None  # the median on the device
    cpu_igd: float | None = None
    fault: str | None = None


_SMALL = ("NSGA-II", "MMOCL", "MMODE_ICD", "TS-MMODE", "MOEA/D-AS", "Atlas")
_LARGE = ("NSGA-II", "LMOMMDE", "Piton")
JOBS = (
    *(StandardJob(name, "MMF1", 200, 10_000) for name in _SMALL),
    *(StandardJob(name, "LSMOP1_M2_D500", 300, 30_000) for name in _LARGE),
)


LARGE_POPULATION = StandardJob("NSGA-II", "ZDT1", 30_000, 330_000)


def rows(widths: Sequence[int]) -> list[Row]:
    """The jobs to time, and then a small one for each other algorithm, which is only checked."""
    timed = [Row(job, widths) for job in JOBS] + [Row(LARGE_POPULATION, [1], checked=False)]
    others = (name for name in algorithms.names() if name not in {job.algorithm for job in JOBS})
    return timed + [Row(StandardJob(name, "MMF1", 40, 2000), []) for name in others]


def hardware() -> str:
    """What runs go to."""
    found = devices.local_devices()
    what = f"CPU, {machine.cores()} cores" if devices.on_cpu() else found[0].device_kind
    return f"{len(found)} x {what}, JAX {jax.__version__}"


def has_cpu() -> bool:
    """Whether JAX was started with a CPU to check against."""
    return devices.processors()[0].platform == "cpu"


def measure(
    table: Sequence[Row], runs: int, seconds: float, report: Callable[[int, int], None]
) -> None:
    """Fill in the rows, as far as the time allows. A failure spoils only its own row.

    All cores first compile and check, and then one job at a time is timed. `report` gets the steps
    that are done, and their number.
    """
    began = time.monotonic()
    timings = [(row, width) for row in table for width in row.widths]
    timings.sort(key=lambda timing: (timing[1] != runs, -timing[1]))
    checks = [functools.partial(_check, row, runs) for row in table if row.checked]
    first = checks + [functools.partial(_compile, *timing) for timing in timings]
    then = [functools.partial(_time, *timing) for timing in timings]

    def attempt(step: functools.partial, share: float) -> None:
        if time.monotonic() < began + share * seconds:
            with _failure_noted(step.args[0]):
                step()

    pool = ThreadPoolExecutor(min(machine.cores(), _MOST_THREADS))
    try:
        for done, _ in enumerate(pool.map(lambda step: attempt(step, _COMPILING_SHARE), first), 1):
            report(done, len(first + then))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    for done, step in enumerate(then, len(first) + 1):
        attempt(step, 1)
        report(done, len(first + then))


@contextlib.contextmanager
def _failure_noted(row: Row) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        row.fault = row.fault or f"{type(error).__name__}: {error}"


def _solve(job: StandardJob, runs: int, seed: int = 0, whole: bool = True) -> Runs:
    """The budget does not enter the compilation, so less than the `whole` job compiles it."""
    algorithm = algorithms.get(job.algorithm, pop_size=job.pop_size)
    budget = job.max_evals if whole else 2 * job.pop_size
    return minimize(problems.get(job.problem), algorithm, max_evals=budget, seed=seed, runs=runs)


def _compile(row: Row, width: int) -> None:
    began = time.perf_counter()
    _solve(row.job, width, whole=False)
    row.compiling.setdefault(width, time.perf_counter() - began)


def _time(row: Row, width: int) -> None:
    if width in row.compiling:
        _solve(row.job, width, whole=False)  # which loads the program again, if it was let go
        began = time.perf_counter()
        _solve(row.job, width)
        row.seconds[width] = time.perf_counter() - began


def _check(row: Row, runs: int) -> None:
    """Evaluate a run's designs again on the CPU, and test the IGD against as many runs there."""
    if runs in row.widths:
        _compile(row, runs)
    problem, results = problems.get(row.job.problem), _solve(row.job, runs)
    here = [indicators.igd(result.f, problem.pareto_front()) for result in results]
    row.igd = float(np.median(here))
    if not has_cpu():
        return
    with jax.default_device(devices.processors()[0]):
        f = np.asarray(problem.evaluate(results[-1].x))
        there = [indicators.igd(r.f, problem.pareto_front()) for r in _solve(row.job, runs, seed=1)]
    row.cpu_igd = float(np.median(there))
    mark = statistics.compare({"device": here, "cpu": there}, "cpu", alpha=_SIGNIFICANCE)["device"]
    if not (abs(results[-1].f - f) <= _ROUNDING * abs(f).max(axis=0)).all():
        row.fault = "WRONG: its objectives are not those of its designs"
    elif mark[0] != "=" and row.igd > _SLACK * row.cpu_igd:
        row.fault = "WORSE than the CPU"
