"""A study's algorithms against each other: means, rank-sum marks and Friedman ranks."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from numpy.typing import NDArray

from jmmo._names import match
from jmmo.analysis import statistics
from jmmo.analysis.indicators import LARGER_IS_BETTER, _spelling
from jmmo.reports import formats
from jmmo.reports.formats import INDICATOR_TITLES, Bold, Table, plural
from jmmo.sweeps.csv_text import csv_text
from jmmo.sweeps.results import StoredStudy

_SIGNS = {"+": "+", "-": "−", "=": "="}
_VERDICTS = {"+": "better", "-": "worse", "=": "tie", "": ""}


class Standing(NamedTuple):
    """One algorithm on one problem, by one indicator. `mark` is empty where there is no test."""

    runs: int
    mean: float
    std: float
    best: bool
    mark: str
    p_value: float


class Contest:
    """The comparisons of one report."""

    def __init__(
        self,
        study: StoredStudy,
        baseline: str | None = None,
        indicators: str | Iterable[str] | None = None,
        alpha: float = 0.05,
        holm: bool = False,
    ) -> None:
        if not study._done:
            raise ValueError(f"no cell of the study in {study.folder} has finished")
        if not study.indicators:
            raise ValueError(
                f"the study in {study.folder} has no indicators; give your problem a ref for the "
                "hypervolume, and run the study again"
            )
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, got {alpha!r}")
        self.study, self.alpha, self.holm = study, alpha, holm
        self.algorithms = list(dict.fromkeys(entry.algorithm for entry in study._done))
        baseline = self.algorithms[0] if baseline is None else baseline
        exact = baseline in self.algorithms
        self.baseline = baseline if exact else match("baseline", baseline, self.algorithms)
        asked = [indicators] if isinstance(indicators, str) else indicators
        self.indicators = study.indicators if asked is None else [*map(_spelling, asked)]
        for name in set(self.indicators) - set(study.indicators):
            raise ValueError(f"the study has no {name}; add it to its indicators and run it again")

    def samples(self, indicator: str) -> dict[str, dict[str, NDArray]]:
        """Each run's value, by problem and algorithm."""
        found: dict[str, dict[str, NDArray]] = {}
        for entry in self.study._done:
            if indicator in entry.indicators:
                values = self.study._scores[entry.scores][indicator]
                found.setdefault(entry.problem, {})[entry.algorithm] = values
        return found

    def standings(self, indicator: str) -> dict[str, dict[str, Standing]]:
        """How each algorithm fares, by problem and algorithm."""
        samples = self.samples(indicator)
        return {problem: self._judge(samples[problem], indicator) for problem in samples}

    def tables(self) -> list[Table]:
        """A table for each indicator."""
        return [self._table(name) for name in self.indicators if self.samples(name)]

    def csv(self) -> str:
        """The tables' numbers in full, a row for each entry."""
        header = ["indicator", "problem", "algorithm", "runs", "mean", "std", "best"]
        return csv_text([[*header, "baseline", "verdict", "p_value", "mean_rank"], *self._rows()])

    def _rows(self) -> Iterator[list[object]]:
        for indicator in self.indicators:
            standings = self.standings(indicator)
            ranks = _ranking(standings, indicator)[0].mean_ranks
            for problem, row in standings.items():
                for name, standing in row.items():
                    test = self.baseline, _VERDICTS[standing.mark], standing.p_value
                    yield [indicator, problem, name, *standing[:4], *test, ranks.get(name, "")]

    def _judge(self, samples: dict[str, NDArray], indicator: str) -> dict[str, Standing]:
        larger, tests = LARGER_IS_BETTER[indicator], {}
        if self.baseline in samples:
            tests = statistics.compare(
                samples, self.baseline, larger_is_better=larger, alpha=self.alpha, holm=self.holm
            )
        moments = {name: formats.moments(sample) for name, sample in samples.items()}
        best = (max if larger else min)(mean for mean, _ in moments.values())
        return {
            name: Standing(
                len(samples[name]),
                mean,
                std,
                len(samples) > 1 and mean == best,
                *tests.get(name, ("", math.nan)),
            )
            for name, (mean, std) in moments.items()
        }

    def _table(self, indicator: str) -> Table:
        standings = self.standings(indicator)
        names = [a for a in self.algorithms if any(a in row for row in standings.values())]
        direction = "larger" if LARGER_IS_BETTER[indicator] else "smaller"
        runs = [standing.runs for row in standings.values() for standing in row.values()]
        table = Table(
            f"{INDICATOR_TITLES[indicator]} ({direction} is better)",
            ["Problem", *names],
            [[problem, *(_entry(row.get(a)) for a in names)] for problem, row in standings.items()],
            note=f"Mean ± deviation of {formats.run_counts(runs)}.",
        )
        if len(names) > 1:
            self._sum_up(table, standings, indicator)
        return table

    def _sum_up(
        self, table: Table, standings: dict[str, dict[str, Standing]], indicator: str
    ) -> None:
        names, rows = table.header[1:], standings.values()
        marks = [[row[name].mark for row in rows if name in row] for name in names]
        counts = ["/".join(str(own.count(m)) for m in _SIGNS) * any(own) for own in marks]
        table.footer.append(["+/−/=", *counts])
        table.note += (
            f" The best mean is marked. +, − and = mean better than, worse than and not "
            f"distinguishable from {self.baseline} (Wilcoxon rank-sum test at {self.alpha:g}"
            f"{', with Holm’s correction' * self.holm})."
        )
        ranking, complete = _ranking(standings, indicator)
        if complete:
            table.footer.append(["Mean rank", *(f"{ranking.mean_ranks[a]:.2f}" for a in names)])
            table.note += (
                f" Friedman ranks are over the {plural(complete, 'problem')} that every algorithm "
                f"ran (p = {ranking.p_value:.2g})."
            )


def _entry(standing: Standing | None) -> str:
    if standing is None:
        return "–"
    text = f"{formats.spread(standing.mean, standing.std)} {_SIGNS.get(standing.mark, '')}".strip()
    return Bold(text) if standing.best else text


def _ranking(
    standings: dict[str, dict[str, Standing]], indicator: str
) -> tuple[statistics.Ranking, int]:
    """Friedman's test over the problems that every algorithm ran, and how many those are."""
    names = dict.fromkeys(name for row in standings.values() for name in row)
    complete = [row for row in standings.values() if len(row) == len(names)]
    if not complete:
        return statistics.Ranking({}, math.nan), 0
    means = {name: [row[name].mean for row in complete] for name in names}
    return statistics.friedman(means, larger_is_better=LARGER_IS_BETTER[indicator]), len(complete)
