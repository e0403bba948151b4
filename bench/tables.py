"""Rerun the papers' tables, write docs/reproduction/, and check the pass marks.

    python bench/tables.py FOLDER --list          the parts, and how much of each is stored
    python bench/tables.py FOLDER mmocl "lmommde-m2-*"     run or resume these parts
    python bench/tables.py FOLDER "*"             everything
    python bench/tables.py FOLDER                 run nothing; write the pages from what is stored
    JMMO_FORM=accelerator python bench/tables.py FOLDER mmocl --runs 4

Each part is one `jmmo reproduce`, stored in FOLDER/PART. After editing an algorithm, delete the
folders of its parts. A finished part replaces its means in measured.csv, from which the pages are
written, so the others need not be rerun. In the accelerator's form, and with --problems, the marks
are checked on these runs alone, which have a folder of their own, and nothing is written.

The exit status is 1 if a mark is missed or a cell failed, and 3 if none is but some lack runs.
"""

import argparse
import csv
import fnmatch
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import pages
from pages import Measured, error_ratio
from protocols import MARKS, MISMATCHES, PARTS, Mark

import jmmo
from jmmo.kernels import forms
from jmmo.papers import literature, reproduction
from jmmo.papers.reproduction import Pair, close, geometric_mean, median
from jmmo.reports import formats
from jmmo.reports.formats import INDICATOR_TITLES, Bold, Table

MEASURED = Path(__file__).with_name("measured.csv")
COLUMNS = ["part", "problem", "algorithm", "indicator", "runs", "mean", "std", "code"]


@cache
def wanted(name: str) -> set[tuple[str, str]]:
    """The part's cells, as (problem, algorithm)."""
    part = PARTS[name]
    plan = reproduction.select(part.paper, part.problems, part.algorithms, part.parameters)
    return {(cell.problem_label, cell.algorithm_label) for cell in plan.cells}


def stored(folder: Path) -> dict[str, jmmo.study.Study]:
    names = (name for name in PARTS if (folder / name / "study.json").exists())
    return {name: jmmo.study.load(folder / name) for name in names}


def recorded() -> list[Measured]:
    found = []
    for row in csv.DictReader(MEASURED.read_text("utf-8").splitlines()):
        name, problem, algorithm, indicator = (row[key] for key in COLUMNS[:4])
        figure = literature.figure(PARTS[name].paper, problem.split()[0], algorithm, indicator)
        mean, std = float(row["mean"]), float(row["std"])
        numbers = int(row["runs"]), mean, std, figure.mean, figure.std, mean / figure.mean
        pair = Pair(problem, algorithm, indicator, figure.table, *numbers)
        found.append(Measured(name, pair, row["code"]))
    return found


def record(measured: Sequence[Measured]) -> None:
    with MEASURED.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(COLUMNS)
        for name, pair, code in measured:
            writer.writerow(
                [name, *pair[:3], pair.runs, f"{pair.mean:.5g}", f"{pair.std:.2g}", code]
            )


def of_study(name: str, study: jmmo.study.Study) -> list[Measured]:
    return [Measured(name, pair, "current") for pair in reproduction.pairs(study)]


def verdict(
    measured: Sequence[Measured], mark: Mark, names: Sequence[str], runs: int | None
) -> list[str]:
    """A row of the table of pass marks, over those of the mark's parts that are named."""

    def counts(problem: str, algorithm: str) -> bool:
        return algorithm == mark.algorithm and not fnmatch.fnmatchcase(problem, mark.without)

    names = fnmatch.filter(names, mark.parts)
    needed = {cell for name in names for cell in wanted(name) if counts(*cell)}
    own = [m for m in measured if m.part in names and counts(*m.pair[:2])]
    own = [m for m in own if m.pair.indicator == mark.indicator]
    ratios = [error_ratio(m.pair) for m in own]
    done = {m.pair[:2] for m in own if m.pair.runs >= (runs or PARTS[m.part].runs)}
    if not own:
        outcome = "incomplete"
    elif not (geometric_mean(ratios) <= mark.geometric_mean and median(ratios) <= mark.median):
        outcome = Bold("missed")
    elif close(ratios) < mark.close * len(ratios):
        outcome = Bold("known mismatch" if mark[:2] in MISMATCHES else "missed")
    else:
        outcome = "met" if needed <= done else "incomplete"
    limits = [f" ≤ {limit:.2f}" * (limit < 9) for limit in (mark.geometric_mean, mark.median)]
    return [
        *(mark.algorithm, mark.parts, INDICATOR_TITLES[mark.indicator]),
        formats.run_counts(m.pair.runs for m in own) if own else "–",
        f"{geometric_mean(ratios):.3f}{limits[0]}",
        f"{median(ratios):.3f}{limits[1]}",
        f"{close(ratios)} of {len(ratios)}" + f" ≥ {mark.close:.0%}" * bool(mark.close),
        outcome,
    ]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where the results are stored")
    parser.add_argument("parts", nargs="*", help="names or patterns of the parts to run")
    parser.add_argument("--list", action="store_true", help="list the parts")
    parser.add_argument("--runs", type=int, help="instead of the parts' own counts")
    parser.add_argument("--problems", nargs="+", help="instead of the parts' own, for a trial")
    parser.add_argument("--no-pages", action="store_true", help="check the marks, write nothing")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    args = parser.parse_intermixed_args()
    accelerated = forms.forced() == "accelerator"
    folder = args.folder / ("accelerator" * accelerated) / ("trial" * bool(args.problems))
    if args.list:
        studies = stored(folder)
        for name, part in PARTS.items():
            done = len(studies[name].cells()) if name in studies else 0
            print(f"{name:18} {done:3}/{len(wanted(name)):<3}  {part.command}")
        return 0
    for pattern in args.parts:
        if not fnmatch.filter(PARTS, pattern):
            parser.error(f"no part matches {pattern!r}; --list names them")
    chosen = [*dict.fromkeys(name for p in args.parts for name in fnmatch.filter(PARTS, p))]

    failed = False
    for name in chosen:
        part = PARTS[name]
        part = part._replace(runs=args.runs or part.runs, problems=args.problems or part.problems)
        print(f"{name}: {part.command}", flush=True)
        options = part._asdict() | {"scheduler": args.scheduler, "progress": True}
        failed |= bool(jmmo.study.reproduce(out=folder / name, **options).failures)

    studies = stored(folder)
    if accelerated or args.problems or args.no_pages:
        measured = [m for name, study in studies.items() for m in of_study(name, study)]
    else:
        studies = {name: study for name, study in studies.items() if not study.missing}
        fresh = [m for n, s in studies.items() if not PARTS[n].parameters for m in of_study(n, s)]
        measured = [m for m in recorded() if m.part not in studies] + fresh
        record(sorted(measured, key=lambda m: list(PARTS).index(m.part)))
        pages.write(measured := recorded(), studies)
    names = chosen or list(PARTS)
    rows = [verdict(measured, m, names, args.runs) for m in MARKS if fnmatch.filter(names, m.parts)]
    header = ["Algorithm", "Part", "Indicator", "Runs", "Geometric mean", "Median", "Within 1.25"]
    formats.show(Table("Marks for our error / the published", [*header, "Outcome"], rows))
    outcomes = {row[-1] for row in rows}
    return 1 if failed or "missed" in outcomes else 3 * ("incomplete" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
