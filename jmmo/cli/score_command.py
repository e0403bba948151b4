"""Compute indicators for solutions that another program found.

FILE has a row for each solution: its variables, optionally followed by its objectives, which are
checked against the problem. It may be CSV, TSV, whitespace text, .npy, .npz or .mat.

  jmmo score solutions.csv --problem MMF1
"""

import argparse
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
    add("--array", metavar="NAME", help="which array of an .npz or .mat file to read")
    add("--skip-lines", type=int, default=0, metavar="N", help="lines at the top to pass over")
    add("--decimal", metavar="MARK", help="the decimal mark, '.' or ',', where it is in doubt")
    add("--csv", action="store_true", help="print CSV with every digit")


def main(args: argparse.Namespace) -> int:
    from jmmo.analysis import indicators
    from jmmo.reading import outside
    from jmmo.reading.solutions import read_solutions
    from jmmo.reports import formats
    from jmmo.sweeps import subjects
    from jmmo.sweeps.cells import Scoring
    from jmmo.sweeps.csv_text import csv_text

    problem = subjects.find_problem(args.problem, Path(), args.suite)[0]
    scoring = Scoring.checked(problem, not args.global_only, args.ref)
    names = indicators.applicable(problem, common.names(args.indicators), ref=scoring.ref)
    if not names:
        raise ValueError(f"{problem.name} has no reference sets; give --ref for its hypervolume")
    options = {"array": args.array, "skip_lines": args.skip_lines, "decimal": args.decimal}
    solutions = read_solutions(args.file, problem.n_var, problem.n_obj, **options)
    x, f = outside.evaluated(problem, solutions)
    scores = indicators.score(problem, x, f, names, local=scoring.local, ref=scoring.ref)
    if args.csv:
        print(csv_text([scores, scores.values()]), end="")
        return 0
    suite = f" ({problem.suite})" if hasattr(problem, "suite") else ""
    title = f"{formats.plural(len(x), 'solution')} of {problem.name}{suite}"
    rows = [[formats.INDICATOR_TITLES[name], formats.number(scores[name], 6)] for name in scores]
    note = (
        f"{lost} more, being infeasible, do not count."
        if (lost := len(solutions.x) - len(x))
        else ""
    )
    formats.show(formats.Table(title, ["Indicator", "Value"], rows, note=note))
    return 0
