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


SMALL, LARGE = (2, 200, 10_000), (500, 300, 30_000)
EVOMO = ("evomo", "evomo_compiled") if importlib.util.find_spec("evomo") else ()
# A job, the speed-up wanted over pymoo's NSGA-II, the other peers, and that over the fastest.
TARGETS = [
    (Job("NSGA-II", "ZDT1", *SMALL), 80, ("pygmo", *EVOMO), 18),
    (Job("NSGA-II", "ZDT1", *LARGE), 120, ("pygmo", *EVOMO), 30),
    *[(Job("LMOCSO", "LSMOP1", *LARGE), None, EVOMO, 10)] * bool(EVOMO),
    (Job("LMOMMDE", "LSMOP1", *LARGE), 50, (), None),
    *[
        (Job(name, "MMF1", *SMALL), times, (), None)
        for name, times in {
            "NSGA-II": 20,
            "MMOCL": 30,
            "MMODE_ICD": 30,
            "TS-MMODE": 10,
            "MOEA/D-AS": 30,
            "Atlas": 20,
        }.items()
    ],
]
PLAIN = {Job("NSGA-II", "ZDT1", n_var, *SMALL[1:]): 10 for n_var in (2, 30)}
ROWS: list[list[Any]] = []


@functools.cache
def time_of(library: str, job: Job) -> float:
    found = harness.isolated(getattr(peers, library), *job)
    problem = peers.benchmark(job.problem, job.n_var)
    np.testing.assert_allclose(problem.evaluate(found["x"]), found["f"], rtol=1e-3, atol=1e-3)
    ROWS.append(
        [
            f"{job.problem}, {job.n_var} variables",
            job.algorithm,
            library.replace("_", ", "),
            f"{1e3 * found['seconds']:,.1f}",
            f"{jmmo.indicators.igd(found['f'], problem.pareto_front()):.3g}",
            f"{found['compiling']:.1f}" if found["compiling"] else "–",
            f"{found['megabytes']:.0f}",
        ]
    )
    print(*ROWS[-1], sep="  ", file=sys.stderr)
    return found["seconds"]


def main() -> int:
    summary = []
    for job, over_pymoo, rivals, over_fastest in TARGETS:
        label = f"{job.algorithm}, {job.problem}, {job.n_var} variables"
        ours, times, rankings = time_of("jmmo", job), {r: time_of(r, job) for r in rivals}, []
        if over_pymoo:
            times["pymoo"] = time_of("pymoo", job._replace(algorithm="NSGA-II"))
            rankings.append(("pymoo", "pymoo's NSGA-II", over_pymoo))
        if over_fastest:
            fastest = min(times, key=times.__getitem__)
            rankings.append(
                (fastest, f"the fastest peer: {fastest}".replace("_", ", "), over_fastest)
            )
        for peer, name, target in rankings:
            ratio = times[peer] / ours
            harness.verdict(f"{label} against {name}", ratio >= target)
            summary.append([label, name, f"{ratio:.1f}"])
    for job, target in PLAIN.items():
        label = f"{job.algorithm}, {job.problem} in NumPy, {job.n_var} variables"
        ratio = time_of("pymoo", job) / time_of("jmmo_plain", job)
        harness.verdict(label, ratio >= target)
        summary.append([label, "pymoo's NSGA-II", f"{ratio:.1f}"])
    details = ["Problem", "Algorithm", "Library", "ms a run", "IGD", "Compiling, s", "Peak MB"]
    harness.publish(
        "speed.md",
        "peers",
        harness.table(["Job", "Against", "Times faster"], summary),
        harness.table(details, ROWS),
        harness.machine("pymoo", "pygmo", *["evomo", "torch"] * bool(EVOMO)),
    )
    return harness.status()


if __name__ == "__main__":
    sys.exit(main())
