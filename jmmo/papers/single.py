"""One algorithm on one problem: its indicators beside the published ones, and its files."""

import dataclasses
import itertools
import re
from pathlib import Path

import numpy as np

from jmmo.algorithms import Algorithm
from jmmo.algorithms.base import settings
from jmmo.engine.load import load
from jmmo.papers import literature
from jmmo.papers.literature import Figure
from jmmo.problems import Benchmark, Problem
from jmmo.reports import formats, pictures, references
from jmmo.reports.formats import INDICATOR_TITLES, Table, plural
from jmmo.results import storage
from jmmo.results.result import Runs
from jmmo.results.unit_box import extent
from jmmo.sweeps.cells import USUAL_INDICATORS, Cell, Scores, Scoring
from jmmo.sweeps.csv_text import csv_text
from jmmo.sweeps.store import write_text

_MOST_MODES, _MOST_COLUMNS = 12, 6  # shown in a summary


@dataclasses.dataclass
class Trial:
    """Finished runs, scored. `algorithm` and `max_evals` are as the engine resolved them."""

    problem: Problem
    algorithm: Algorithm
    max_evals: int
    scoring: Scoring
    runs: Runs

    def __post_init__(self) -> None:
        self.figures: dict[tuple[str, str], Figure] = {}  # by paper and indicator
        self.elsewhere: dict[str, Cell] = {}  # by paper: what its other figures are for
        if isinstance(problem := self.problem, Benchmark):
            conditions = problem, self.algorithm, self.max_evals, self.scoring.local
            for cell, figure in literature.cells_with_figures(problem, self.algorithm):
                if literature.comparable(cell, *conditions):
                    self.figures.setdefault((figure.paper, figure.indicator), figure)
                else:
                    self.elsewhere.setdefault(figure.paper, cell)
        usual = [name for name in USUAL_INDICATORS if name in self.scoring.possible(problem)]
        self.names = list(dict.fromkeys([*usual, *(name for _, name in self.figures)]))
        self.scores: Scores = self.scoring.of(problem, self.runs, self.names)
        by = self.scores[self.names[0]] if self.names else [0]
        self.shown = self.runs[pictures.median_run(np.asarray(by))]

    def indicator_table(self) -> Table:
        """Mean ± deviation, with a column for each paper that has comparable figures."""
        papers = list(dict.fromkeys(paper for paper, _ in self.figures))
        marks = [f" [{i + 1}]" for i in range(len(papers))]
        rows = []
        for name in self.names:
            mean, std = formats.moments(self.scores[name])
            rows.append([INDICATOR_TITLES[name], formats.spread(mean, std)])
            for figure in (self.figures.get((paper, name)) for paper in papers):
                rows[-1] += _beside(mean, figure) if figure else ["", ""]
        header = itertools.chain(*([f"Published{mark}", "Ratio"] for mark in marks))
        notes = [
            f"{m.strip()} {literature.CITATIONS[p]}." for m, p in zip(marks, papers, strict=True)
        ]
        measured = "Mean ± deviation" if len(self.runs) > 1 else "Value"
        against = references.note(self.problem, self.scoring, self.names, self.scores.get("hv", ()))
        note = " ".join([against, *(notes or map(self._hint, self.elsewhere))])
        return Table(self.title, ["Indicator", measured, *header], rows, note=note)

    def mode_table(self) -> Table:
        """The separate sets of designs in the run shown, with the range of their values."""
        result, rows = self.shown, []
        x, f = result.x[:, :_MOST_COLUMNS], result.f[:, :_MOST_COLUMNS]
        count = len(np.unique(result.modes))
        for mode in range(min(count, _MOST_MODES)):
            own = result.modes == mode
            ranges = [_range(*extent(result, i, c[own])) for i, c in enumerate(x.T)]
            ranges += [_range(c[own].min(), c[own].max()) for c in f.T]
            for i in result.choices.keys() & range(x.shape[1]):
                ranges[i] = ", ".join(result.choices[i][int(k)] for k in np.unique(x[own, i]))
            kind = "global" if result.is_global[own][0] else "local"
            rows.append([str(mode), kind, str(own.sum()), *ranges])
        names = [*result.var_names[:_MOST_COLUMNS], *result.obj_names[:_MOST_COLUMNS]]
        cut = count > _MOST_MODES or x.shape != result.x.shape or f.shape != result.f.shape
        notes = [
            f"{plural(len(result.x), 'design')} in {plural(count, 'mode')}, or separate sets.",
            *["The table is cut short; the CSV file has everything."] * cut,
            *["None is feasible."] * (not result.feasible.any()),
            *[f"{plural(result.n_failed, 'evaluation')} failed."] * bool(result.n_failed),
        ]
        title = self.title if len(self.runs) == 1 else f"{self.title}; modes of run {result.run}"
        return Table(title, ["Mode", "Kind", "Designs", *names], rows, note=" ".join(notes))

    @property
    def title(self) -> str:
        """What was run."""
        suite = f" ({self.problem.suite})" if isinstance(self.problem, Benchmark) else ""
        passes = round(sum(run.n_gradient_evals for run in self.runs) / len(self.runs))
        gradients = f" (about {passes:,} of gradients, which the papers' algorithms lack)" * bool(
            passes
        )
        return (
            f"{self.algorithm.name} on {self.problem.name}{suite}: "
            f"{plural(len(self.runs), 'run')}, population {self.shown.pop_size}, "
            f"{self.max_evals:,} evaluations{gradients}"
        )

    def save(self, folder: Path) -> list[Path]:
        """Write solutions, indicators and picture, under a name that holds no other results."""
        stem = re.sub(r"[^\w-]+", "_", f"{self.algorithm.name}-{self.problem.name}")[:80]
        endings = (".npz", ".csv", ".png", "-indicators.csv")
        for suffix in itertools.chain([""], (f"-{n}" for n in itertools.count(2))):
            paths = [folder / f"{stem}{suffix}{ending}" for ending in endings]
            if not any(map(Path.exists, paths)) or _holds(paths[0], self.runs):
                break
        self.runs.save(paths[0])
        table = self.runs.to_dataframe()
        columns = [table[name].to_numpy() for name in table]
        paths[1] = write_text(paths[1], csv_text([list(table), *zip(*columns, strict=True)]))
        if self.names:
            counts = [name for name in ("n_evals", "n_gradient_evals") if name in self.scores]
            scores = [self.scores[name] for name in [*counts, *self.names]]
            rows = zip(range(len(self.runs)), *scores, strict=True)
            paths[3] = write_text(paths[3], csv_text([["run", *counts, *self.names], *rows]))
        image = pictures.overview(self.shown, self.problem, dpi=130)
        paths[2] = storage.export(paths[2], image)
        return paths if self.names else paths[:3]

    def _hint(self, paper: str) -> str:
        cell = self.elsewhere[paper]
        own, theirs = settings(self.algorithm), settings(cell.algorithm)
        conditions = [
            f"population {theirs.pop('pop_size')}",
            f"{cell.max_evals:,} evaluations",
            f"suite {getattr(cell.problem, 'suite', '')}",
            *["global sets only"] * (not cell.scoring.local),
            *(f"{key}={value}" for key, value in theirs.items() if own[key] != value),
        ]
        return f"The figures of `jmmo reproduce {paper}` are for {', '.join(conditions)}."


def _beside(mean: float, figure: Figure) -> list[str]:
    deviation = "" if np.isnan(figure.std) else f" ± {figure.std:.2g}"
    return [f"{figure.mean:.5g}{deviation}", f"{mean / figure.mean:.2f}"]


def _range(*ends: float) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends))


def _holds(path: Path, runs: Runs) -> bool:
    """Whether the file has exactly these results."""
    try:
        stored = load(path)
    except (ValueError, OSError):
        return False
    return (
        isinstance(stored, Runs)
        and len(stored) == len(runs)
        and all(
            (old.settings, old.seed) == (new.settings, new.seed)
            and np.array_equal(old.x, new.x)
            and np.array_equal(old.f, new.f)
            for old, new in zip(stored, runs, strict=True)
        )
    )
