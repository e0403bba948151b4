"""Time jmmo beside pymoo, pygmo and evomo, and write the comparison into docs/speed.md.

    pip install ".[bench]"
    python bench/speed.py

Every library gets a fresh process pinned to the same single core, and the same problem, population
and budget. evomo is left out if it is not installed. The exit status is 1 if a target is
missed.
"""

import functools
import importlib.util
import sys
from typing import Any, NamedTuple

import harness
import numpy as np
import peers

import jmmo


class Job(NamedTuple):
    algorithm: str
    problem: str
    n_var: int
    pop_size: int
    max_evals: int


SMALL, LARGE, CROWDED = (2, 200, 10_000), (500, 300, 30_000), (30_000, 180_000)
EVOMO = ("evomo", "evomo_compiled") if importlib.util.find_spec("evomo") else ()
# For each job, the speed-up that is wanted over pymoo's NSGA-II.
TARGETS = {
    Job("NSGA-II", "MMF1", *SMALL): 110,
    Job("MMOCL", "MMF1", *SMALL): 40,
    Job("MMODE_ICD", "MMF1", *SMALL): 30,
    Job("TS-MMODE", "MMF1", *SMALL): 60,
    Job("MOEA/D-AS", "MMF1", *SMALL): 45,
    Job("Atlas", "MMF1", *SMALL): 25,
    Job("NSGA-II", "LSMOP1", *LARGE): 120,
    Job("LMOMMDE", "LSMOP1", *LARGE): 160,
    Job("Piton", "LSMOP1", *LARGE): 0,
    Job("NSGA-II", "ZDT1", 30, *CROWDED): 20,
    Job("NSGA-II", "DTLZ2", 12, *CROWDED): 5,
}
MOST_SLOWDOWN = 8  # of the accelerator's form on a CPU
ON_ZDT1 = {
    Job("NSGA-II", "ZDT1", *SMALL): ("jmmo_ops", "jmmo_plain", "pymoo", "pygmo", *EVOMO),
    Job("NSGA-II", "ZDT1", *LARGE): ("jmmo_ops", "pymoo", "pygmo", *EVOMO),
}


@functools.cache
def measured(library: str, job: Job) -> dict[str, Any]:
    found = harness.isolated(getattr(peers, library), *job)
    if "x" in found:
        problem = peers.benchmark(job.problem, job.n_var)
        np.testing.assert_allclose(problem.evaluate(found["x"]), found["f"], rtol=1e-3, atol=1e-3)
        found["igd"] = jmmo.indicators.igd(found["f"], problem.pareto_front())
    print(library, *job, found["seconds"], file=sys.stderr)
    return found


def beside_pymoo(job: Job, target: int) -> list[str]:
    ours = measured("jmmo", job)["seconds"]
    theirs = measured("pymoo", job._replace(algorithm="NSGA-II"))["seconds"]
    label = f"{job.algorithm}, {job.problem}, {job.n_var} variables, {job.pop_size:,} members"
    harness.verdict(f"{label}: {theirs / ours:.0f} times", theirs / ours >= target)
    row = [label, f"{1e3 * ours:,.1f}", f"{1e3 * theirs:,.0f}", f"{theirs / ours:.0f}", "–"]
    if job.pop_size < peers.MANY:
        slowdown = measured("jmmo_accelerator", job)["seconds"] / ours
        harness.verdict(f"{label}: {slowdown:.1f} times slower", slowdown <= MOST_SLOWDOWN)
        row[-1] = f"{slowdown:.1f}"
    return row


def on_zdt1(job: Job, library: str) -> list[str]:
    found = measured(library, job)
    return [
        str(job.n_var),
        library.replace("_", ", "),
        f"{1e3 * found['seconds']:,.1f}",
        f"{found['seconds'] / measured('jmmo', job)['seconds']:.1f}",
        f"{found['igd']:.3g}",
        f"{found['compiling']:.1f}" if found["compiling"] else "–",
        f"{found['megabytes']:.0f}",
    ]


def main() -> int:
    header = ["Job", "ms a run", "pymoo's NSGA-II", "Times faster", "Accelerator's form"]
    ratios = harness.table(header, [beside_pymoo(*pair) for pair in TARGETS.items()])
    header = ["Variables", "Library", "ms a run", "Times ours", "IGD", "Compiling, s", "Peak MB"]
    rows = [on_zdt1(job, name) for job, names in ON_ZDT1.items() for name in ("jmmo", *names)]
    machine = harness.machine("pymoo", "pygmo", *["evomo", "torch"] * bool(EVOMO))
    others = "NSGA-II on ZDT1, in each library:", harness.table(header, rows)
    harness.publish("speed.md", "peers", ratios, *others, machine)
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
