"""Measure compilation, start-up and memory, and write them into docs/speed.md.

    python bench/limits.py

The exit status is 1 if a target is missed.
"""

import itertools
import subprocess
import sys
from typing import Any

import harness
from harness import isolated, seconds

import jmmo

PAPERS = ("MMOCL", "MMODE_ICD", "TS-MMODE", "MOEA/D-AS", "LMOMMDE")
JOBS = list(itertools.product(PAPERS, ("MMF1", "LSMOP1_M2_D500")))


def timing(name: str, problem: str, pop_size: int, max_evals: int, runs: int, repeats: int) -> dict:
    known, solver = jmmo.problems.get(problem), jmmo.algorithms.get(name, pop_size=pop_size)
    minimize = jmmo.minimize
    first = seconds(lambda: minimize(known, solver, max_evals=2 * pop_size))
    each = seconds(lambda: minimize(known, solver, max_evals=max_evals, runs=runs), repeats)
    return {"compiling": first, "seconds": each if repeats else None}


def compiling(name: str, problem: str) -> float:
    return isolated(timing, name, problem, 300, 0, 1, 0, cores=2)["compiling"]


def program_memory(problem: str) -> dict:
    """The bytes that XLA allots to one run's main loop."""
    import numpy as np

    from jmmo.engine import devices, entry, memory, steps

    task = entry.prepare(jmmo.problems.get(problem), jmmo.algorithms.LMOMMDE(pop_size=496), 10**6)
    loop = devices.compiled(steps.advance, hot=True).lower(task, steps.blank(task), np.int32(0))
    return {"bytes": memory.footprint(loop.compile())}


def ranking(n: int) -> dict:
    import moocore
    import numpy as np

    from jmmo.engine.devices import compiled
    from jmmo.kernels.dominance import rank

    f = np.random.default_rng(0).random((n, 3), np.float32)
    ranks = np.asarray(compiled(rank, hot=True)(f, np.zeros(n, np.float32)))
    expected = moocore.pareto_rank(f)
    np.testing.assert_array_equal(ranks, expected - expected.min())
    return {}


def main() -> int:
    rows: list[list[Any]] = []

    def note(label: str, value: float, unit: str, limit: float) -> None:
        harness.verdict(label, value <= limit)
        rows.append([label, f"{value:.2f} {unit}"])
        print(*rows[-1], file=sys.stderr)

    samples = [{job: compiling(*job) for job in JOBS} for _ in range(3)]
    for name, problem in JOBS:
        took = [sample[name, problem] for sample in samples]
        label = f"Compiling {name} for {problem}, two cores"
        note(label, min(took), f"s (slowest {max(took):.2f})", 5)
    command = [sys.executable, "-m", "jmmo", "--help"]
    note("`jmmo --help`", seconds(lambda: subprocess.check_output(command), 5), "s", 0.3)

    sizes = ["LSMOP1_M3_D500", "LSMOP1_M3_D5000"]
    many = isolated(timing, "LMOMMDE", sizes[0], 496, 496 * 50, 31, 1)
    label = "Peak memory: LMOMMDE, 500 variables, population 496, 31 runs"
    note(label, many["megabytes"] / 1e3, "GB", 1.5)
    small, large = (isolated(timing, "LMOMMDE", p, 496, 496 * 100, 1, 3)["seconds"] for p in sizes)
    note("Its time at 5,000 variables against 500", large / small, "times", 12)
    small, large = (isolated(program_memory, p)["bytes"] for p in sizes)
    note("Its buffers at 5,000 variables against 500", large / small, "times", 12)
    note(
        "Peak memory: ranking 50,000 points", isolated(ranking, 50_000)["megabytes"] / 1e3, "GB", 2
    )
    header = ["Measurement", "Measured"]
    harness.publish("speed.md", "limits", harness.table(header, rows), harness.machine())
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
