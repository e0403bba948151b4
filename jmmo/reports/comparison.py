"""Algorithms against each other: averages, rank-sum marks and Friedman ranks."""

import functools
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from jmmo._names import match
from jmmo.analysis import statistics
from jmmo.analysis.indicators import LARGER_IS_BETTER, _spelling
from jmmo.reports import conditions, findings, formats, references
from jmmo.reports.findings import Finding, grouped
from jmmo.reports.formats import INDICATOR_TITLES, Bold, Table, plural
from jmmo.sweeps.results import StoredStudy

SIGNS = {"+": "+", "-": "−", "=": "="}
_VERDICTS = {"+": "better", "-": "worse", "=": "tie", "": ""}
_STATISTICS = {"mean": "Mean ± deviation", "median": "Median (interquartile range)"}


class Standing(NamedTuple):
    """One algorithm on one problem, by one indicator. `mark` is empty where there is no test."""

    finding: Finding
    mean: float
    std: float
    quartiles: tuple[float, float, float]
    average: float  # the mean or the median, whichever the report goes by
    best: bool = False
    mark: str = ""
    p_value: float = math.nan


Standings = dict[str, dict[str, Standing]]  # by problem and algorithm


class Ranking:
    """The comparisons of one report, over one study or several."""

    def __init__(
        self,
        studies: StoredStudy | Sequence[StoredStudy],
        baseline: str | None = None,
        indicators: str | Iterable[str] | None = None,
        alpha: float = 0.05,
        holm: bool = False,
        statistic: str = "mean",
    ) -> None:
        self.studies = [studies] if isinstance(studies, StoredStudy) else list(studies)
        for study in self.studies:
            if not study._done:
                raise ValueError(f"no cell of the study in {study.folder} has finished")
            if not study.indicators:
                raise ValueError(
                    f"the study in {study.folder} has no indicators; give your problem a ref for "
                    "the hypervolume, and run the study again"
                )
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, got {alpha!r}")
        self.alpha, self.holm = alpha, holm
        self.statistic = match("statistic", statistic, _STATISTICS)
        self.title = formats.listing(dict.fromkeys(study.title for study in self.studies))
        known = list(dict.fromkeys(name for study in self.studies for name in study.indicators))
        asked = [indicators] if isinstance(indicators, str) else indicators
        self.indicators = known if asked is None else [*dict.fromkeys(map(_spelling, asked))]
        for name in set(self.indicators) - set(known):
            raise ValueError(f"the study has no {name}; add it to its indicators and run it again")
        self.findings = findings.gather(self.studies, self.indicators)
        self.algorithms = list(dict.fromkeys(one.algorithm for one in self.findings))
        baseline = self.algorithms[0] if baseline is None else baseline
        exact = baseline in self.algorithms
        self.baseline = baseline if exact else match("baseline", baseline, self.algorithms)
        self.standings = functools.cache(self._standings)

    def warn(self) -> None:
        """Say what makes the comparison unfair or empty. The tables' notes say it too."""
        findings.warn(self.findings, self.studies)
        for name in self.indicators:
            for study in self.studies:
                if name not in study.indicators:
                    warnings.warn(f"the study in {study.folder} has no {name}", stacklevel=3)

    def tables(self) -> list[Table]:
        """A table for each indicator."""
        return [self._table(name) for name in self.indicators if self.standings(name)]

    def ranking(self, indicator: str) -> tuple[statistics.Ranking, int]:
        """Friedman's test over the problems that every algorithm ran, and how many those are."""
        rows = self.standings(indicator).values()
        names = [name for name in self.algorithms if any(name in row for row in rows)]
        if not (complete := [row for row in rows if len(row) == len(names)]):
            return statistics.Ranking({}, math.nan), 0
        values = {name: [row[name].average for row in complete] for name in names}
        larger = LARGER_IS_BETTER[indicator]
        return statistics.friedman(values, larger_is_better=larger), len(complete)

    def numbers(self) -> Iterator[list[Any]]:
        """The tables' numbers in full: a header, and a row for each entry."""
        yield [
            *("indicator", "problem", "algorithm", "runs", "mean", "std", "best", "baseline"),
            *("verdict", "p_value", "mean_rank", "q1", "median", "q3"),
            *("pop_size", "max_evals", "reference", "test"),
        ]
        for indicator in self.indicators:
            ranks = self.ranking(indicator)[0].mean_ranks
            for problem, row in self.standings(indicator).items():
                for name, own in row.items():
                    one = own.finding
                    yield [
                        *(indicator, problem, name, one.runs, own.mean, own.std, own.best),
                        *(self.baseline, _VERDICTS[own.mark], own.p_value, ranks.get(name, "")),
                        *(*own.quartiles, one.pop_size, one.max_evals or ""),
                        *(references.of_entry(indicator, one.entry), self._test * bool(own.mark)),
                    ]

    @property
    def _test(self) -> str:
        holm = ", with Holm’s correction" * self.holm
        return f"two-sided Wilcoxon rank-sum test at {self.alpha:g}{holm}"

    def _standings(self, indicator: str) -> Standings:
        scored = (one for one in self.findings if one.has(indicator))
        rows = grouped(scored, lambda one: one.problem)
        return {problem: self._judge(own, indicator) for problem, own in rows.items()}

    def _judge(self, own: Sequence[Finding], indicator: str) -> dict[str, Standing]:
        larger, row = LARGER_IS_BETTER[indicator], {}
        samples = {one.algorithm: one.scores[indicator] for one in own}
        for one, sample in zip(own, samples.values(), strict=True):
            (mean, std), quartiles = formats.moments(sample), formats.quartiles(sample)
            average = mean if self.statistic == "mean" else quartiles[1]
            row[one.algorithm] = Standing(one, mean, std, quartiles, average)
        averages = {standing.average for standing in row.values()}
        best = (max if larger else min)(averages) if len(averages) > 1 else None
        row = {name: s._replace(best=s.average == best) for name, s in row.items()}
        if self.baseline in samples:
            tests = statistics.compare(
                samples, self.baseline, larger_is_better=larger, alpha=self.alpha, holm=self.holm
            )
            row |= {a: row[a]._replace(mark=mark, p_value=p) for a, (mark, p) in tests.items()}
        return row

    def _table(self, indicator: str) -> Table:
        standings = self.standings(indicator)
        names = [a for a in self.algorithms if any(a in row for row in standings.values())]
        direction = "larger" if LARGER_IS_BETTER[indicator] else "smaller"
        shown = [standing.finding for row in standings.values() for standing in row.values()]
        blank = (one for one in self.findings if indicator in one.entry.indicators)
        without = formats.listing(dict.fromkeys(o.algorithm for o in blank if not o.has(indicator)))
        table = Table(
            f"{INDICATOR_TITLES[indicator]} ({direction} is better)",
            ["Problem", *names],
            [
                [label, *(self._entry(row.get(a)) for a in names)]
                for label, row in standings.items()
            ],
            note=f"{_STATISTICS[self.statistic]} of {formats.run_counts(o.runs for o in shown)}. "
            + conditions.note(shown, [indicator])
            + f" Files of {without} hold objectives alone." * bool(without),
        )
        if len(names) > 1:
            self._sum_up(table, indicator)
        return table

    def _entry(self, standing: Standing | None) -> str:
        if standing is None:
            return "–"
        low, middle, high = standing.quartiles
        text = formats.spread(standing.mean, standing.std)
        if self.statistic == "median":
            several = standing.finding.runs > 1 and math.isfinite(high - low)
            text = formats.number(middle) + f" ({formats.number(high - low, 2)})" * several
        text = f"{text} {SIGNS.get(standing.mark, '')}".strip()
        return Bold(text) if standing.best else text

    def _sum_up(self, table: Table, indicator: str) -> None:
        names, rows = table.header[1:], self.standings(indicator).values()
        marks = [[row[name].mark for row in rows if name in row] for name in names]
        counts = ["/".join(str(own.count(m)) for m in SIGNS) * any(own) for own in marks]
        table.footer.append(["+/−/=", *counts])
        table.note += (
            f" The best {self.statistic} is marked. +, − and = mean better than, worse than and "
            f"not distinguishable from {self.baseline} ({self._test})."
        ) + self._too_few(rows)
        ranking, complete = self.ranking(indicator)
        if complete:
            table.footer.append(["Mean rank", *(f"{ranking.mean_ranks[a]:.2f}" for a in names)])
            table.note += (
                f" Friedman ranks are over the {plural(complete, 'problem')} that every algorithm "
                f"ran (p = {ranking.p_value:.2g})."
            )
        else:
            table.note += " There are no mean ranks, as no problem has every algorithm."

    def _too_few(self, rows: Iterable[dict[str, Standing]]) -> str:
        """A warning, if some test cannot come out significant however the runs fall."""
        hopeless = [
            (min(1, p), *runs)
            for row in rows
            for standing in row.values()
            if standing.mark == "="
            for runs in [(standing.finding.runs, row[self.baseline].finding.runs)]
            if (p := statistics.least_p_value(*runs) * (len(row) - 1) ** self.holm) >= self.alpha
        ]
        if not hopeless:
            return ""
        p_value, runs, others = max(hopeless)
        return (
            f" Warning: too few runs for significance. With {plural(runs, 'run')} against "
            f"{others}, p cannot fall below {p_value:.2g}, so = says nothing there."
        )
