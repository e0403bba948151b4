"""Time the standard jobs on this machine's device, and check their quality against the CPU's.

The exit status is 1 if the device gives significantly worse results than the CPU.

  jmmo bench
"""

import argparse

from jmmo._names import match
from jmmo.cli import common


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--runs", type=int, default=31, help="independent runs of each job (default: 31)")
    add("--algorithms", nargs="+", action="extend", metavar="NAME", help="only the jobs of these")
    add("--problems", nargs="+", action="extend", metavar="NAME", help="only the jobs on these")


def main(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from jmmo._numbers import whole
    from jmmo.reports import formats
    from jmmo.sweeps import speed

    runs, jobs = whole("--runs", args.runs, speed.LEAST_RUNS), list(speed.JOBS)
    for field, words in (("algorithm", args.algorithms), ("problem", args.problems)):
        known = [getattr(job, field) for job in jobs]
        wanted = [match(field, name, known) for name in common.names(words) or known]
        jobs = [job for job in jobs if getattr(job, field) in wanted]

    timings = [speed.measure(job, runs) for job in tqdm(jobs, "compiling and timing", unit="job")]
    header = ["Job", "Compile, s", "ms/run", "CPU ms/run", "IGD", "CPU IGD", "Quality"]
    rows = [
        [
            f"{job.algorithm} on {job.problem}",
            f"{t.first_call:.1f}",
            *("-" if s is None else f"{1e3 * s / runs:.1f}" for s in (t.seconds, t.cpu_seconds)),
            *("-" if igd is None else formats.number(igd, 3) for igd in (t.igd, t.cpu_igd)),
            {True: "ok", False: formats.Bold("WORSE"), None: "not checked"}[t.agrees],
        ]
        for job, t in zip(jobs, timings, strict=True)
    ]
    note = "The CPU columns are independent runs on this machine's CPU; IGD is the median."
    if timings and timings[0].agrees is None:
        note = "JAX was started without a CPU; add cpu to JAX_PLATFORMS to check the quality."
    formats.show(formats.Table(f"{runs} runs on {speed.hardware()}", header, rows, note=note))
    return int(any(t.agrees is False for t in timings))
