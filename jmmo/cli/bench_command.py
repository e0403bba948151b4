"""Time the standard jobs on this machine's device, and check every algorithm against the CPU.

The table is also written as Markdown, to paste into a report. The exit status is 1 if a job fails,
or if the device gives wrong or significantly worse results than the CPU.

  jmmo bench
"""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from jmmo._names import match
from jmmo.cli import common

if TYPE_CHECKING:
    from jmmo.sweeps.speed import Row

_RUNS = 31
_WIDTHS = 1, _RUNS, 32 * _RUNS


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--runs", type=int, help="runs of each job (default: 31 to check; 1, 31 and 992 to time)")
    add("--algorithms", nargs="+", action="extend", metavar="NAME", help="only the jobs of these")
    add("--problems", nargs="+", action="extend", metavar="NAME", help="only the jobs on these")
    add("--minutes", type=float, default=7, help="start nothing after so long (default: 7)")
    add("--out", metavar="FILE", default="results/bench.md", help="default: results/bench.md")


def main(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from jmmo._numbers import whole
    from jmmo.reports import formats
    from jmmo.results import storage
    from jmmo.sweeps import speed

    runs = _RUNS if args.runs is None else whole("--runs", args.runs, speed.LEAST_RUNS)
    if not args.minutes > 0:
        raise ValueError(f"--minutes must be positive, got {args.minutes:g}")
    rows = speed.rows(_WIDTHS if args.runs is None else [runs])
    for field, words in (("algorithm", args.algorithms), ("problem", args.problems)):
        known = [getattr(row.job, field) for row in rows]
        wanted = [match(field, name, known) for name in common.names(words) or known]
        rows = [row for row in rows if getattr(row.job, field) in wanted]
    Path(args.out).parent.mkdir(parents=True, exist_ok=True)

    with tqdm(desc="compiling and timing", unit="step") as bar, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* one design a step")

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        speed.measure(rows, runs, 60 * args.minutes, report)

    widths = sorted({width for row in rows for width in row.widths})
    header = ["Job", "Compile, s", *(f"{formats.plural(n, 'run')}, ms" for n in widths)]
    header += ["IGD", "CPU IGD", "Check"]
    entries = [_entries(row, widths) for row in rows]
    table = formats.Table(speed.hardware(), header, entries, note=_note(rows, runs))
    formats.show(table)
    print(f"Saved {storage.export(Path(args.out), formats.markdown(table).encode())}.")
    return int(any(row.fault for row in rows))


def _entries(row: "Row", widths: list[int]) -> list[str]:
    from jmmo.reports import formats

    job = row.job
    verdict = "not checked" if row.cpu_igd is None else "ok"
    return [
        f"{job.algorithm} on {job.problem}, {job.pop_size:,}",
        f"{min(row.compiling.values()):.1f}" if row.compiling else "–",
        *(f"{1e3 * row.seconds[n]:,.0f}" if n in row.seconds else "–" for n in widths),
        *("–" if igd is None else formats.number(igd, 3) for igd in (row.igd, row.cpu_igd)),
        formats.Bold(row.fault.partition("\n")[0][:60]) if row.fault else verdict,
    ]


def _note(rows: "list[Row]", runs: int) -> str:
    from jmmo.sweeps import speed

    note = (
        "A job is named with its population. A time is for all its runs, without compilation. IGD "
        f"is the median of {runs} runs, beside that of as many others on this machine's CPU. An "
        "algorithm that evaluates one design a step always runs on the CPU."
    )
    if not speed.has_cpu():
        note += " JAX was started without a CPU; add cpu to JAX_PLATFORMS to check the quality."
    sound = (row for row in rows if not row.fault)
    if any(
        len(row.seconds) < len(row.widths) or (row.checked and row.igd is None) for row in sound
    ):
        note += " The time ran out before all was done; run it again, or raise --minutes."
    return note
