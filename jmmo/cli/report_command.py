"""Compare a study's algorithms, in the terminal and as Markdown, CSV, LaTeX and HTML.

jmmo report results/sweep --baseline NSGA-II --holm
jmmo report results/sweep --format tex --indicators igdx
"""

import argparse
from pathlib import Path

from jmmo.cli import common


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a study's folder")
    add("--baseline", metavar="NAME", help="the algorithm to test against (default: the first)")
    add("--holm", action="store_true", help="correct for the number of algorithms")
    add("--alpha", type=float, default=0.05, help="the significance level (default: 0.05)")
    add("--indicators", nargs="+", action="extend", metavar="NAME", help="(default: all)")
    files = "files to write: md, csv, tex, html (default: all); terminal writes none"
    add("--format", nargs="+", action="extend", metavar="NAME", help=files)
    add("--out", type=Path, metavar="DIR", help="where to write them (default: the study's folder)")


def main(args: argparse.Namespace) -> int:
    from jmmo.papers import reproduction
    from jmmo.reports import documents, formats
    from jmmo.reports.comparison import Contest
    from jmmo.study import load

    wanted = common.names(args.format) or ["md", "csv", "tex", "html"]
    suffixes = documents.suffixes(name for name in wanted if name != "terminal")
    indicators = common.names(args.indicators)
    contest = Contest(load(args.folder), args.baseline, indicators, args.alpha, args.holm)
    appendix = reproduction.appendix(contest.study, contest.indicators)
    for table in documents.tables(contest, appendix):
        formats.show(table)
    for suffix in suffixes:
        if suffix == "html":
            print("Drawing the page, about a second for each cell ...", flush=True)
        print(
            "Wrote",
            *documents.write(contest, args.out or args.folder, suffix, appendix),
            flush=True,
        )
    return 0
