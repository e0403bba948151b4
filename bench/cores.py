"""Time small jobs on one core and on two, and write the comparison into docs/speed.md.

    python bench/cores.py

Calls alternate between processes that stay alive, so that a drifting speed touches all alike. As a
control, two processes, each pinned to a core of its own, do half of the runs each: that is what the
machine gives when nothing is shared. The exit status is 1 if a target is missed.
"""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import harness
import numpy as np

import jmmo

ALGORITHMS = ("NSGA-II", "MMOCL", "MMODE_ICD", "TS-MMODE", "MOEA/D-AS")
RUNS, TARGET = 32, 1.7
ROUNDS, SECONDS = 21, 10  # at least: a short job needs as long to meet a quiet spell


def pin(cores: tuple[int, ...]) -> None:
    assert "jax" not in sys.modules, "JAX would size its thread pools for all cores"
    os.sched_setaffinity(0, cores)
    os.environ["JAX_PLATFORMS"] = "cpu"


def process(*cores: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), pin, (cores,))


def job(name: str, runs: int) -> float:
    known, solver = jmmo.problems.get("MMF1"), jmmo.algorithms.get(name, pop_size=200)
    return harness.seconds(lambda: jmmo.minimize(known, solver, max_evals=10_000, runs=runs))


def timings(name: str) -> np.ndarray:
    """For each round, the seconds on two cores, on one, and in two processes."""
    first, second = harness.first_cores(2)
    with process(first, second) as both, process(first) as one, process(second) as other:

        def shared_by(*processes: ProcessPoolExecutor) -> float:
            calls = [each.submit(job, name, RUNS // len(processes)) for each in processes]
            return max(call.result() for call in calls)

        def one_round() -> list[float]:
            return [shared_by(both), shared_by(one), shared_by(one, other)]

        one_round()  # compiles
        rounds, end = [], time.monotonic() + SECONDS
        while len(rounds) < ROUNDS or time.monotonic() < end:
            rounds.append(one_round())
    return np.array(rounds)


def main() -> int:
    rows = []
    for name in ALGORITHMS:
        two, one, control = timings(name).T
        gain = one.min() / two.min()
        typical = (f"{np.median(one / side):.2f}" for side in (two, control))
        harness.verdict(name, gain >= TARGET)
        rows.append([name, f"{gain:.2f}", *typical])
        print(*rows[-1], file=sys.stderr)
    header = ["Algorithm", "Times faster, at best", "Median round", "Median round, two processes"]
    harness.publish("speed.md", "cores", harness.table(header, rows), harness.machine())
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
