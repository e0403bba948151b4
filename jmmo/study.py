"""Sweeps of algorithms over problems: running, storing and reporting them, and rerunning papers."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jmmo.papers import paper_figures, reproduction
from jmmo.papers.literature import best_known, papers, published
from jmmo.papers.reproduction import Names
from jmmo.reports import comparison, documents, findings
from jmmo.results.storage import PathLike
from jmmo.sweeps import cluster, definition, sweep
from jmmo.sweeps import dry_run as dry_runs
from jmmo.sweeps.definition import Definition
from jmmo.sweeps.dry_run import DryRun
from jmmo.sweeps.results import StoredStudy, frame

if TYPE_CHECKING:
    import pandas

__all__ = [
    "DryRun",
    "Study",
    "best_known",
    "dry_run",
    "load",
    "papers",
    "published",
    "reproduce",
    "run",
]


class Study(StoredStudy):
    """The results in a study's folder, finished or not. `run`, `reproduce` and `load` return one.

    Attributes:
        folder: Where it is stored.
        title: Its title.
        indicators: The names of its indicators.
        failures: For each `(problem, algorithm)` that failed, the reason.
        missing: Each `(problem, algorithm)` that has no results, whether it failed or has not run.
    """

    def beside_published(self) -> "pandas.DataFrame":
        """For a reproduction, a row for each figure of the paper that was measured.

        The columns are `problem`, `algorithm`, `indicator`, `table`, `runs`, `mean`, `std`,
        `published`, `published_std` and `ratio`, which is `mean / published`.
        """
        return frame(reproduction.pairs(self), list(reproduction.Pair._fields))

    def paper_figures(self, out: PathLike | None = None) -> list[Path]:
        """For a reproduction, draw the paper's pictures of the cells that ran, and list the files.

        They go to `out`, by default the study's `paper-figures/`. Pictures of a run's course repeat
        one run.
        """
        return paper_figures.write(
            self, self.folder / "paper-figures" if out is None else Path(out)
        )

    def report(
        self,
        out: PathLike | None = None,
        *,
        formats: str | Iterable[str] = ("md", "csv", "tex", "html"),
        baseline: str | None = None,
        indicators: str | Iterable[str] | None = None,
        alpha: float = 0.05,
        holm: bool = False,
        statistic: str = "mean",
        others: Iterable["Study | PathLike"] = (),
    ) -> list[Path]:
        """Write `report.md`, `.csv`, `.tex` and `.html`, or other formats, and return their paths.

        Args:
            out: The folder for them; by default the study's.
            formats: Any of those four and "xlsx"; and "pdf", "svg" or "png" for the figures, which
                go to `report-figures/`.
            baseline: The algorithm that the others are tested against; by default the first.
            indicators: Which indicators to show; by default all.
            alpha: The significance level of the tests.
            holm: Whether to correct for the number of algorithms, by Holm's method.
            statistic: "mean" with the deviation, or "median" with the interquartile range.
            others: More studies, or their folders, whose columns join this one's. Needs `out`.
        """
        others = [others] if isinstance(others, Study | str | os.PathLike) else others
        studies = [self, *(one if isinstance(one, Study) else Study(one) for one in others)]
        folder = documents.destination(studies, out)
        ranking = comparison.Ranking(studies, baseline, indicators, alpha, holm, statistic)
        ranking.warn()
        return documents.write(ranking, folder, formats, reproduction.appendix(ranking))


def load(folder: PathLike) -> Study:
    """Open a stored study, even one that is still running."""
    return Study(folder)


def run(
    study: Definition,
    out: PathLike,
    *,
    scheduler: Any = None,
    progress: bool = False,
    recompute: bool = False,
) -> Study:
    """Run a study, or as much of it as `out` does not hold yet.

    A cell that fails gives a warning and an entry in `Study.failures`; the others go on.

    Args:
        study: A TOML file, or a dictionary with the same keys. That may also hold problems, and
            algorithms or their classes, themselves.
        out: The folder to store it in.
        scheduler: The address of a Dask scheduler, or a client of one, to run the cells on.
        progress: Whether to show a bar with the time left.
        recompute: Whether to compute again the cells that another version of jmmo made.

    Raises:
        ValueError: For a mistake anywhere in the study, before anything runs.
        OSError: If the folder cannot be written to. What was saved is kept.
    """
    with cluster.submitting(scheduler):
        sweep.execute(definition.read(study, progress), out, scheduler, progress, recompute)
    findings.warn(findings.gather([done := Study(out)], ()), [done])
    return done


def dry_run(
    study: Definition, out: PathLike, *, progress: bool = False, recompute: bool = False
) -> DryRun:
    """Say what `run` would have to do, and estimate its time and disk. Nothing is written to `out`.

    Each program that is needed is compiled, and timed for a few seconds. That calls the problems'
    functions. The arguments are those of `run`.
    """
    return dry_runs.of(definition.read(study, progress), out, progress, recompute)


def reproduce(
    paper: str,
    out: PathLike,
    *,
    runs: int | None = None,
    problems: Names = None,
    algorithms: Names = None,
    parameters: bool = False,
    seed: int = 0,
    history: int = 0,
    scheduler: Any = None,
    progress: bool = False,
    recompute: bool = False,
) -> Study:
    """Run a paper's protocol as a study. `Study.beside_published` then compares the figures.

    A warning names any algorithm of the paper that jmmo lacks.

    Args:
        paper: One of `papers()`.
        out: The folder to store it in, and to resume from.
        runs: The number of runs; by default the paper's.
        problems: Only these of its problems: names, or patterns such as `"*_M2_D100"`.
        algorithms: Only these of its algorithms, likewise. Other forms of them, such as
            `"MMOCL(printed)"`, run only if they are named.
        parameters: Run the paper's study of its own parameters instead of its comparison.
        seed: The seed of every cell.
        history: How many snapshots to keep of each run, for convergence curves.
        scheduler: As for `run`.
        progress: As for `run`.
        recompute: As for `run`.
    """
    counts = {"seed": seed, "history": history} | ({} if runs is None else {"runs": runs})
    with cluster.submitting(scheduler):
        plan = reproduction.select(paper, problems, algorithms, parameters, **counts)
        sweep.execute(definition.checked(plan, progress), out, scheduler, progress, recompute)
    return Study(out)
