"""Run a sweep of algorithms over problems, or resume it.

A study is a TOML file such as this; docs/studies.md lists every key.

  runs = 31
  problems = ["cec2020"]
  algorithms = ["NSGA-II", { name = "MMOCL", grid.alpha = [0.1, 0.3] }]

The exit status is 1 if any cell failed.
"""

import argparse
import sys
from pathlib import Path

from jmmo.cli import common
from jmmo.sweeps import outline

_LARGE = 100  # cells, from which a study says at once that it has begun
_MOST_ROWS = 200  # of a dry run's table: a paper's sweep fits


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the study")
    common.add_sweep_options(parser)
    about = "run no cell: say what is left to do, and estimate its time and disk"
    parser.add_argument("--dry-run", action="store_true", help=about)


def main(args: argparse.Namespace) -> int:
    if args.dry_run and args.scheduler is not None:
        raise ValueError("--dry-run times this machine, not a cluster; leave --scheduler out")
    once = not args.file.is_file()  # such as a pipe, which cannot be read twice
    cells = 0 if once else outline.least_cells(outline.load(args.file, warn=False))
    if cells >= _LARGE and not args.quiet:
        print(f"Checking {cells:,} cells or more ...", file=sys.stderr, flush=True)
    options = common.sweep_options(args)
    from jmmo.reports import formats
    from jmmo.reports.comparison import Ranking
    from jmmo.study import run

    out = args.out or Path("results", args.file.stem)
    if args.dry_run:
        _show_dry_run(args, out)
        return 0
    study = run(args.file, out, **options)
    if study.indicators and study._done:
        formats.show(Ranking(study).tables()[0])
    return common.sign_off(study)


def _show_dry_run(args: argparse.Namespace, out: Path) -> None:
    from jmmo.reports import formats
    from jmmo.study import dry_run
    from jmmo.sweeps.dry_run import duration, size

    left = dry_run(args.file, out, progress=not args.quiet, recompute=args.recompute)
    rows = [
        [problem, algorithm, f"{runs:,}", f"{evaluations:,}", duration(seconds), size(count)]
        for problem, algorithm, runs, evaluations, seconds, count in left._table
    ]
    if rows:
        header = ["Problem", "Algorithm", "Runs", "Evaluations", "Time", "Disk"]
        more = f"And {len(rows) - _MOST_ROWS:,} more." * (len(rows) > _MOST_ROWS)
        formats.show(formats.Table(f"Left to do in {out}", header, rows[:_MOST_ROWS], note=more))
    print(left)
