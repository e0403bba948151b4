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


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the study")
    common.add_sweep_options(parser)


def main(args: argparse.Namespace) -> int:
    once = not args.file.is_file()  # such as a pipe, which cannot be read twice
    cells = 0 if once else outline.least_cells(outline.load(args.file, warn=False))
    if cells >= _LARGE and not args.quiet:
        print(f"Checking {cells:,} cells or more ...", file=sys.stderr, flush=True)
    options = common.sweep_options(args)
    from jmmo.reports import formats
    from jmmo.reports.comparison import Ranking
    from jmmo.study import run

    out = args.out or Path("results", args.file.stem)
    study = run(args.file, out, **options)
    if study.indicators and study._done:
        formats.show(Ranking(study).tables()[0])
    return common.sign_off(study)
