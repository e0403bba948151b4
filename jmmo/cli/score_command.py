"""Compute indicators for solutions that another program found.

FILE has a row for each solution: its variables, its objectives, or both, which are then checked
against the problem. It may be CSV or other text, JSON, .xlsx, .npy, .npz or .mat, as PlatEMO,
pymoo, jMetal, Optuna and jmmo write them. Several runs in a file get a row each.

  jmmo score solutions.csv --problem MMF1
  jmmo score F.txt --problem MMF4 --read objectives
"""

import argparse
import dataclasses
from pathlib import Path

from jmmo.cli import common


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the solutions")
    add("--problem", required=True, metavar="NAME", help="a benchmark, or my_file.py:problem")
    common.add_reference_options(parser)
    add(
        "--indicators", nargs="+", action="extend", metavar="NAME", help="(default: all that apply)"
    )
    add("--csv", action="store_true", help="print CSV with every digit")
    add = parser.add_argument_group("for a file that could be read in two ways").add_argument
    add("--read", metavar="WHAT", help="designs or objectives: what it holds, or which to use")
    add("--runs-by", metavar="WHAT", help="a column's label or number, blank-lines, sheets or none")
    add("--array", metavar="NAME", help="which array of an .npz, .mat or JSON file to read")
    add("--sheet", metavar="NAME", help="which sheet of a workbook to read")
    add("--skip-lines", type=int, default=0, metavar="N", help="lines at the top to pass over")
    add("--decimal", metavar="MARK", help="the decimal mark, '.' or ','")


def main(args: argparse.Namespace) -> int:
    from jmmo.reading.sets import Options
    from jmmo.reports import formats
    from jmmo.reports.scorecard import Scorecard
    from jmmo.sweeps import resolving
    from jmmo.sweeps.cells import Scoring

    options = Options(**{f.name: getattr(args, f.name) for f in dataclasses.fields(Options)})
    problem = resolving.find_problem(args.problem, Path(), args.suite)[0]
    scoring = Scoring.checked(problem, not args.global_only, args.ref)
    card = Scorecard(args.file, options, problem, scoring, common.names(args.indicators))
    if args.csv:
        print(card.csv(), end="")
    else:
        formats.show(card.table())
    return 0
