"""Running a paper's protocol, and setting what was measured beside what it prints."""

import dataclasses
import fnmatch
import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jmmo._names import fold, unknown
from jmmo.papers import literature
from jmmo.reports import conditions, findings, formats
from jmmo.reports.comparison import Ranking
from jmmo.reports.formats import INDICATOR_TITLES, Bold, Table
from jmmo.sweeps.cells import Cell
from jmmo.sweeps.definition import Plan
from jmmo.sweeps.results import StoredStudy

Names = str | Iterable[str] | None
CLOSE = 1.25


class Pair(NamedTuple):
    """A measured mean and the published one."""

    problem: str
    algorithm: str
    indicator: str
    table: str
    runs: int
    mean: float
    std: float
    published: float
    published_std: float
    ratio: float


def select(paper: str, problems: Names, algorithms: Names, parameters: bool, **counts: int) -> Plan:
    """The chosen part of a paper's protocol."""
    plan = literature.protocol(paper, parameters, algorithms is not None, **counts)
    rows = _chosen(plan, "problem", problems, lambda cell: cell.problem.name, _family)
    columns = _chosen(
        plan, "algorithm", algorithms, lambda cell: cell.algorithm_label, lambda c: c.algorithm.name
    )
    cells = [cell for cell in plan.cells if cell in rows and cell in columns]
    if not cells:
        raise ValueError(f"{plan.paper} runs none of those algorithms on those problems")
    return plan._replace(table=cells)


def _family(cell: Cell) -> str:
    return re.sub(r"_M\d+_D\d+$", "", cell.problem.name)


def _chosen(plan: Plan, kind: str, names: Names, *naming: Callable[[Cell], str]) -> set[Cell]:
    """The cells that answer to any of the names, by the first way of naming that finds some."""
    if names is None:
        return set(plan.cells)
    chosen: set[Cell] = set()
    for name in [names] if isinstance(names, str) else names:
        found = ([cell for cell in plan.cells if _answers(of(cell), name)] for of in naming)
        if not (cells := next(filter(None, found), None)):
            raise ValueError(f"{plan.paper}: {unknown(kind, name, map(naming[0], plan.cells))}")
        chosen.update(cells)
    return chosen


def _answers(label: str, name: str) -> bool:
    if "*" in name or "?" in name:
        return fnmatch.fnmatchcase(label.lower(), name.lower())
    return fold(label) == fold(name)


def pairs(study: StoredStudy) -> list[Pair]:
    """Every finished cell of a reproduction beside its published figures."""
    if (paper := study._index.paper) is None:
        raise ValueError(f"the study in {study.folder} is not the reproduction of a paper")
    found = []
    for entry in study._done:
        for name in entry.indicators:
            if figure := literature.figure(paper, entry.benchmark or "", entry.algorithm, name):
                values = study._scores[entry.scores][name]
                mean, std = formats.moments(values)
                numbers = len(values), mean, std, figure.mean, figure.std, mean / figure.mean
                found.append(Pair(entry.problem, entry.algorithm, name, figure.table, *numbers))
    return found


def appendix(ranking: Ranking) -> list[Table]:
    """What a report adds for each reproduction: the published figures of its indicators."""
    return [
        table
        for study in ranking.studies
        if study._index.paper
        for table in [
            *tables(study, [p for p in pairs(study) if p.indicator in ranking.indicators]),
            *tallies(study, ranking.indicators),
        ]
    ]


def tallies(study: StoredStudy, indicators: Sequence[str]) -> list[Table]:
    """The paper's tables of wins, losses and ties against a baseline, with ours beside them."""
    found: dict[str, Table] = {}
    ran = {entry.algorithm for entry in study._done}
    ranking = functools.cache(lambda baseline: Ranking(study, baseline))
    for row in literature.counts(study._index.paper or ""):
        name, baseline, indicator = row["algorithm"], row["baseline"], row["indicator"]
        if not ({name, baseline} <= ran and indicator in {*indicators} & {*study.indicators}):
            continue
        standings = ranking(baseline).standings(indicator)
        own = [standings[p] for p in fnmatch.filter(standings, row["problems"])]
        if not (tested := [each[name] for each in own if {name, baseline} <= each.keys()]):
            continue
        title = f"Table {row['table']}: better/worse/level with {baseline}"
        header = ["Algorithm", "Problems", "Runs", "Measured", "Published"]
        note = f"By {INDICATOR_TITLES[indicator]}, in rank-sum tests at 0.05 as in the paper."
        note += ranking(baseline)._too_few(standings.values())
        found.setdefault(row["table"], Table(title, header, [], note=note)).rows.append(
            [
                name,
                f"{len(tested)} {row['problems'].strip('*_')}".strip(),
                formats.run_counts(standing.finding.runs for standing in tested),
                "/".join(str(sum(s.mark == mark for s in tested)) for mark in "+-="),
                "/".join(row[key] for key in ("better", "worse", "level")),
            ]
        )
    return list(found.values())


def geometric_mean(ratios: Sequence[float]) -> float:
    """NaN if a ratio is negative, as the CEC sweep's can be. No ratio is left out."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.exp(np.log(ratios).mean())) if len(ratios) else math.nan


def median(ratios: Sequence[float]) -> float:
    """The middle ratio."""
    return float(np.median(ratios)) if len(ratios) else math.nan


def close(ratios: Sequence[float]) -> int:
    """How many lie within `CLOSE` either way: far better than published is a mismatch too."""
    return sum(1 / CLOSE <= ratio <= CLOSE for ratio in ratios)


def ratio_text(ratio: float) -> str:
    """Two decimals, or two digits for a ratio far from 1."""
    return f"{ratio:.2f}" if 0.1 <= abs(ratio) < 1000 else formats.number(ratio, 2)


def table(own: Sequence[Pair], stressed: Callable[[Pair], bool] = lambda pair: False) -> Table:
    """One algorithm's pairs: a row for each problem, and three columns for each indicator."""
    names = list(dict.fromkeys(pair.indicator for pair in own))
    rows = {pair.problem: [pair.problem, *["–"] * 3 * len(names)] for pair in own}
    for pair in own:
        at, ratio = 1 + 3 * names.index(pair.indicator), ratio_text(pair.ratio)
        measured, published = formats.spread(pair.mean, pair.std), f"{pair.published:.5g}"
        rows[pair.problem][at : at + 3] = (
            measured,
            published,
            Bold(ratio) if stressed(pair) else ratio,
        )
    header, footer = ["Problem"], [["Geometric mean"], ["Median"], [f"Within {CLOSE}"]]
    for name in names:
        header += [INDICATOR_TITLES[name], "Published", "Ratio"]
        ratios = [pair.ratio for pair in own if pair.indicator == name]
        averages = (ratio_text(average(ratios)) for average in (geometric_mean, median))
        for row, text in zip(footer, [*averages, f"{close(ratios)} of {len(ratios)}"], strict=True):
            row += ["", "", text]
    counted = formats.run_counts(pair.runs for pair in own)
    title = f"{own[0].algorithm}: mean ± deviation of {counted}, beside the published mean"
    return Table(title, header, list(rows.values()), footer, group=3)


def _noted(study: StoredStudy, own: Sequence[Pair]) -> Table:
    names, cells = list(dict.fromkeys(p.indicator for p in own)), {pair[:2] for pair in own}
    shown = [one for one in findings.gather([study], names) if one[:2] in cells]
    note = f"{conditions.note(shown, names)} No test: the paper's single runs are not published."
    return dataclasses.replace(table(own), note=note)


def tables(study: StoredStudy, found: Sequence[Pair]) -> list[Table]:
    """A table for each algorithm; and if there are several, one that sums them up."""
    labels = list(dict.fromkeys(pair.algorithm for pair in found))
    own = [_noted(study, [pair for pair in found if pair.algorithm == label]) for label in labels]
    if len(own) < 2:
        return own
    rows = [
        [label, *map("{} ({})".format, each.footer[1][3::3], each.footer[2][3::3])]
        for label, each in zip(labels, own, strict=True)
    ]
    title = f"Measured / published: the median (and the problems within {CLOSE} either way)"
    note = "Runs, populations, budgets and references are those of each algorithm's table."
    return [*own, Table(title, ["Algorithm", *own[0].header[1::3]], rows, note=note)]
