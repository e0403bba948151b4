"""Compare the algorithms of one study or of several, in tables and figures.

jmmo report results/sweep --baseline NSGA-II --holm
jmmo report results/sweep --format tex svg --indicators igdx --statistic median
jmmo report results/ours results/rivals --out results/paper
"""

import argparse
import sys
from pathlib import Path

from jmmo.cli import common

_USUAL = ["md", "csv", "tex", "xlsx", "html", "pdf"]


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="DIR", help="a study's folder, or several")
    add("--baseline", metavar="NAME", help="the algorithm to test against (default: the first)")
    add("--holm", action="store_true", help="correct for the number of algorithms")
    add("--alpha", type=float, default=0.05, help="the significance level (default: 0.05)")
    add("--indicators", nargs="+", action="extend", metavar="NAME", help="(default: all)")
    summary = "mean with the deviation (the default), or median with the interquartile range"
    add("--statistic", default="mean", metavar="NAME", help=summary)
    files = (
        "files to write: tables as md, csv, tex, xlsx; figures as pdf, svg, png; both as html "
        "(default: all but svg and png); terminal writes none"
    )
    add("--format", nargs="+", action="extend", metavar="NAME", help=files)
    add("--out", type=Path, metavar="DIR", help="where to write them (default: the study's folder)")


def main(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from jmmo.papers import reproduction
    from jmmo.reports import documents, formats
    from jmmo.reports.comparison import Ranking
    from jmmo.study import load

    wanted = common.names(args.format) or _USUAL
    suffixes = documents.suffixes(name for name in wanted if name != "terminal")
    studies = [load(folder) for folder in args.folders]
    folder = documents.destination(studies, args.out) if suffixes else Path()
    options = common.names(args.indicators), args.alpha, args.holm, args.statistic
    ranking = Ranking(studies, args.baseline, *options)
    ranking.warn()
    appendix = reproduction.appendix(ranking)
    for table in documents.tables(ranking, appendix):
        formats.show(table)
    pace = 0.2 if sys.stderr.isatty() else 10
    with tqdm(desc="drawing", unit=" figures", leave=False, delay=2, mininterval=pace) as bar:
        paths = documents.write(ranking, folder, suffixes, appendix, lambda _: bar.update())
    figures = [path for path in paths if path.parent != folder]
    for path in paths[: len(paths) - len(figures)]:
        print("Wrote", path)
    if figures:
        print(f"Wrote {formats.plural(len(figures), 'figure')} in {figures[0].parent}")
    return 0
