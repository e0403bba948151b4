"""Measure compilation, start-up and memory, and write them into docs/speed.md.

    python bench/limits.py

The exit status is 1 if a target is missed.
"""

import os
import statistics
import subprocess
import sys
import warnings
from typing import Any

import harness
from harness import isolated, seconds

import jmmo


def compiling(names: list[str]) -> dict:
    """The seconds in which each algorithm is traced and compiled."""
    import jax

    from jmmo.engine import prepare
    from jmmo.engine.run.driver import Driver
    from jmmo.engine.run.records import RunRecord

    found = {}
    warnings.simplefilter("ignore")  # about an algorithm's range
    for name in names:
        solver = jmmo.algorithms.get(name, pop_size=300)
        large = "large_scale" in type(solver).__module__
        job = prepare.job(jmmo.problems.get("LSMOP1_M2_D500" if large else "MMF1"), solver, 10**7)
        jax.clear_caches()
        found[name] = seconds(Driver([RunRecord(job, 0)], print).compile)
    return {"seconds": found}


def recompiling(form: str) -> dict:
    """How many programs each change in a second call compiles."""
    import jax

    os.environ["JMMO_FORM"], events, found = form, [], {}
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    problem, solver = jmmo.problems.get("MMF1"), jmmo.algorithms.NSGA2(pop_size=20)
    usual = {"runs": 3, "max_evals": 400, "seed": 0}
    for change in ({}, {"runs": 7}, {"max_evals": 1000}, {"seed": 1}):
        events.clear()
        jmmo.minimize(problem, solver, **usual | change)
        found |= dict.fromkeys(change, sum("backend_compile" in name for name in events))
    return {"programs": found}


def many_runs() -> dict:
    problem, solver = jmmo.problems.get("LSMOP1_M3_D500"), jmmo.algorithms.LMOMMDE(pop_size=496)
    jmmo.minimize(problem, solver, max_evals=496 * 50, runs=31)
    return {}


def ranking(n: int) -> dict:
    import moocore
    import numpy as np

    from jmmo.engine.xla.devices import compiled
    from jmmo.kernels.ranking import rank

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

    took = isolated(compiling, jmmo.algorithms.names(), cores=2)["seconds"]
    slowest = sorted(took, key=took.get, reverse=True)
    note(
        f"Compiling, the median of {len(took)} algorithms", statistics.median(took.values()), "s", 6
    )
    for name in slowest[:5]:
        note(f"Compiling {name}", took[name], "s", 6)
    for name in slowest[5:]:
        harness.verdict(f"Compiling {name}: {took[name]:.2f} s", took[name] <= 6)
    for form in ("cpu", "accelerator"):
        for change, count in isolated(recompiling, form, cores=2)["programs"].items():
            harness.verdict(f"other {change} in the {form} form: {count} compilations", not count)

    command = [sys.executable, "-m", "jmmo", "--help"]
    note("`jmmo --help`", seconds(lambda: subprocess.check_output(command), 5), "s", 0.3)

    label = "Peak memory: LMOMMDE, 500 variables, population 496, 31 runs"
    note(label, isolated(many_runs)["megabytes"] / 1e3, "GB", 1.5)
    note(
        "Peak memory: ranking 50,000 points", isolated(ranking, 50_000)["megabytes"] / 1e3, "GB", 2
    )
    header = ["Measurement", "Measured"]
    harness.publish("speed.md", "limits", harness.table(header, rows), harness.machine())
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
