"""The indicators of the runs in one file of another program's."""

from collections.abc import Sequence
from pathlib import Path

from jmmo.analysis import indicators
from jmmo.problems import Benchmark, Problem
from jmmo.reading import outside
from jmmo.reading.sets import Options
from jmmo.reports import formats, references
from jmmo.reports.formats import Table, plural
from jmmo.sweeps import imported
from jmmo.sweeps.cells import Scoring
from jmmo.sweeps.csv_text import csv_text


class Scorecard:
    """Reads the file. `asked` names the indicators; by default all that apply."""

    def __init__(
        self,
        path: Path,
        options: Options,
        problem: Problem,
        scoring: Scoring,
        asked: list[str] | None,
    ) -> None:
        self.problem, self.scoring, self.asked = problem, scoring, asked
        self.names = indicators.applicable(problem, asked, ref=scoring.ref)
        if not self.names:
            raise ValueError(
                f"{problem.name} has no reference sets; give --ref for its hypervolume, or give "
                "the Problem a pareto_set or pareto_front"
            )
        self.runs = outside.load(path, problem, options)
        if not any(len(run.objectives) for run in self.runs):
            raise ValueError(f"no solution in {path} meets the constraints of {problem.name}")
        if self.runs[0].x is None and set(self.names) <= set(indicators.OF_DESIGNS):
            raise ValueError(f"{path} holds objectives alone, but {self.names[0]} needs designs")

    def csv(self) -> str:
        """A row for each run. If there are several, the first column names them."""
        rows: list[list[object]] = [["run", *self.names]]
        rows += (
            [run.run, *row] for run, row in zip(self.runs, self._rows(self.names), strict=True)
        )
        return csv_text(row[len(self.runs) == 1 :] for row in rows)

    def table(self) -> Table:
        """The same for reading, with PlatEMO's hypervolume beside the raw one."""
        names, problem = list(self.names), self.problem
        if (
            self.asked is None
            and "hv" in names
            and problem.has_pareto_front
            and not problem.maximize.any()
        ):
            names.insert(names.index("rhv") + 1, "hv_norm")
        rows, sizes = self._rows(names), [len(run.objectives) for run in self.runs]
        titles = [formats.indicator_title(name, problem.n_obj) for name in names]
        shown = [[formats.number(value, 6) for value in row] for row in rows]
        suite = f" ({problem.suite})" if isinstance(problem, Benchmark) else ""
        what = f"{plural(sum(sizes), 'solution')} of {problem.name}{suite}"
        note = self._note(names, [row[names.index("hv")] for row in rows] if "hv" in names else [])
        if len(rows) == 1:
            pairs = [list(pair) for pair in zip(titles, shown[0], strict=True)]
            return Table(what, ["Indicator", "Value"], pairs, note=note)
        body = [[r.run, str(n), *row] for r, n, row in zip(self.runs, sizes, shown, strict=True)]
        moments = [formats.moments(column) for column in zip(*rows, strict=True)]
        footer = [
            [label, "", *(formats.number(pair[i], 6) for pair in moments)]
            for i, label in enumerate(["Mean", "Deviation"])
        ]
        return Table(f"{len(rows)} runs, {what}", ["Run", "Solutions", *titles], body, footer, note)

    def _rows(self, names: Sequence[str]) -> list[list[float]]:
        scores = imported.score(self.problem, self.scoring, self.runs, names)
        return [[float(scores[name][i]) for name in names] for i in range(len(self.runs))]

    def _note(self, names: Sequence[str], volumes: Sequence[float]) -> str:
        lost = sum(run.n_infeasible for run in self.runs)
        sentences = [
            references.note(self.problem, self.scoring, names, volumes),
            *["The file holds objectives alone."] * (self.runs[0].x is None),
            *[f"{lost} more, being infeasible, do not count."] * bool(lost),
        ]
        return " ".join(sentences)
