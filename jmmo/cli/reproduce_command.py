"""Rerun a paper's protocol, and print measured beside published, and draw its figures.

  jmmo reproduce mmocl
  jmmo reproduce lmommde --runs 3 --problems "*_M2_D100" --algorithms LMOMMDE
  jmmo reproduce ts-mmode --parameters

Stopped at any moment, it resumes from --out.
"""

import argparse
from pathlib import Path

from jmmo._names import match
from jmmo.cli import common


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    papers = "mmocl, moead-as, lmommde, mmode-icd, ts-mmode or comparative-study"
    add("paper", metavar="PAPER", help=papers)
    add("--runs", type=int, metavar="N", help="runs of each cell (default: the paper's)")
    for option in ("--problems", "--algorithms"):
        add(option, nargs="+", action="extend", metavar="NAME", help="only these; * is a wildcard")
    add("--parameters", action="store_true", help="run the paper's parameter study instead")
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("--history", type=int, default=0, metavar="N", help="snapshots for convergence curves")
    add("--no-figures", action="store_true", help="do not draw the paper's figures")
    common.add_sweep_options(parser)


def main(args: argparse.Namespace) -> int:
    options = common.sweep_options(args)
    from jmmo.papers import reproduction
    from jmmo.reports import formats
    from jmmo.reports.comparison import Ranking
    from jmmo.study import papers, reproduce

    paper = match("paper", args.paper, papers())
    study = reproduce(
        paper,
        args.out or Path("results", paper + "-parameters" * args.parameters),
        runs=args.runs,
        problems=common.names(args.problems),
        algorithms=common.names(args.algorithms),
        parameters=args.parameters,
        seed=args.seed,
        history=args.history,
        **options,
    )
    tables = reproduction.tables(study, reproduction.pairs(study))
    if args.parameters and study._done:
        tables += Ranking(study).tables()
    tables += reproduction.tallies(study, study.indicators)
    for table in tables:
        formats.show(table)
    print(f"Published figures: {papers()[paper]}.")
    if not args.no_figures and (paths := study.paper_figures()):
        print(f"Wrote {formats.plural(len(paths), 'figure')} in {paths[0].parent}")
    return common.sign_off(study)
