"""Options and messages that several commands share."""

import argparse
import re
import shlex
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jmmo.study import Study


def add_reference_options(parser: argparse.ArgumentParser) -> None:
    """What solutions are measured against."""
    add = parser.add_argument
    add("--suite", help="whose reference sets to use; cec2020 where both CEC suites have the name")
    add("--global-only", action="store_true", help="leave local sets out of the reference")
    add("--ref", nargs="+", type=float, metavar="F", help="the hypervolume's reference point")


def add_sweep_options(parser: argparse.ArgumentParser) -> None:
    """Where a study is stored and run."""
    add = parser.add_argument
    add("--out", metavar="DIR", help="where to store it and resume from (default: results/NAME)")
    add("--scheduler", metavar="ADDRESS", help="run the cells on this Dask cluster")
    add("--recompute", action="store_true", help="redo the cells that another jmmo version made")
    add("--quiet", action="store_true", help="show no progress")


def sweep_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those options as arguments. With a cluster, this process leaves the GPUs to its workers."""
    if args.scheduler is not None:
        import jax

        jax.config.update("jax_platforms", "cpu")
    return {"scheduler": args.scheduler, "progress": not args.quiet, "recompute": args.recompute}


def names(words: list[str] | None) -> list[str] | None:
    """Names that are separated by spaces or by commas."""
    if words is None:
        return None
    return [name.strip() for word in words for name in re.split(r",(?![^(]*\))", word) if name]


def sign_off(study: "Study") -> int:
    """Say where a study is stored, and return the exit status."""
    from jmmo._version import __version__
    from jmmo.results.storage import stand_ins
    from jmmo.sweeps.results import origins

    results = study.folder / "results.csv"
    records = (study._records[entry.scores] for entry in study._done)
    makers = [{own["versions"].get("jmmo") for own in origins(record)} for record in records]
    for version in sorted(set().union(*makers) - {__version__, None}):
        count = sum(version in own for own in makers)
        print(f"{count} of the cells have runs of jmmo {version}; --recompute computes them again.")
    print(f"Saved {[results, *stand_ins(results)][-1]}.", end=" ")
    print(f"For tables and plots: jmmo report {shlex.quote(str(study.folder))}", flush=True)
    if study.failures:
        total = len(study._index.cells)
        cells = ", ".join(f"{algorithm} on {problem}" for problem, algorithm in study.failures)
        print(f"jmmo: {len(study.failures)} of {total} cells failed: {cells:.300}", file=sys.stderr)
    return 1 if study.failures else 0
