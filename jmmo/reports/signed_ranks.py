"""Each algorithm against the baseline across problems, by Wilcoxon's signed-rank test."""

from typing import NamedTuple

import numpy as np

from jmmo.analysis import statistics
from jmmo.analysis.indicators import LARGER_IS_BETTER
from jmmo.reports import formats
from jmmo.reports.comparison import SIGNS, Ranking
from jmmo.reports.formats import INDICATOR_TITLES, Table


class _Verdict(NamedTuple):
    """One algorithm's test by one indicator, over the problems that the baseline ran too."""

    problems: int
    test: statistics.SignedRanks
    holm_p_value: float
    mark: str


def tables(ranking: Ranking) -> list[Table]:
    """One table for all indicators, unless no algorithm shares two problems with the baseline."""
    rows, swayed, hopeless = [], [], []
    for indicator in ranking.indicators:
        title, verdicts = INDICATOR_TITLES[indicator], _verdicts(ranking, indicator)
        scaled = _verdicts(ranking, indicator, relative=True)
        floors = _least_p_values(verdicts, ranking.holm)
        for name, (problems, test, holm_p_value, mark) in verdicts.items():
            decided = test.better + test.worse
            counts = f"{test.better}/{test.worse}/{problems - decided}"
            sums = (f"{value:.1f}" for value in (test.r_plus, test.r_minus))
            p_values = (formats.number(p, 3) for p in (test.p_value, holm_p_value))
            rows.append([title, name, counts, *sums, *p_values, SIGNS[mark]])
            if scaled[name].mark != mark:
                swayed.append(f"{SIGNS[scaled[name].mark]} for {name} by {title}")
            if decided and floors[name] >= ranking.alpha:
                hopeless.append((floors[name], decided))
    if not rows:
        return []
    note = (
        f"Two-sided Wilcoxon signed-rank tests of the {ranking.statistic}s, on the problems that "
        f"both algorithms ran. R+ sums the ranks of those on which the algorithm beats "
        f"{ranking.baseline}, and R− of those on which it loses; equal ones are left out. Holm’s p "
        "is corrected for the number of algorithms, by each indicator. +, − and = mean better, "
        f"worse and not distinguishable, by {'Holm’s' if ranking.holm else 'the uncorrected'} p at "
        f"{ranking.alpha:g}. Differences are not scaled, so problems with large values weigh more. "
        "Ranking (a − b) / (abs(a) + abs(b)) instead gives "
        f"{formats.listing(swayed, 10) or 'the same marks'}."
    )
    if hopeless:
        least, decided = max(hopeless)
        note += (
            f" Warning: too few problems for significance. With {decided} won or lost, p cannot "
            f"fall below {least:.2g}, so = says nothing there."
        )
    header = ["Indicator", "Algorithm", "Won/lost/equal", "R+", "R−", "p", "Holm’s p", "Mark"]
    title = f"Signed-rank tests: against {ranking.baseline}, across problems"
    return [Table(title, header, rows, note=note)]


def _least_p_values(verdicts: dict[str, _Verdict], holm: bool) -> dict[str, float]:
    """What the tests would give if each algorithm won wherever it now wins or loses."""
    decided = np.array([own.test.better + own.test.worse for own in verdicts.values()])
    least = np.minimum(1, 2.0 ** (1 - decided))
    return dict(zip(verdicts, statistics.holm_adjusted(least) if holm else least, strict=True))


def _verdicts(ranking: Ranking, indicator: str, relative: bool = False) -> dict[str, _Verdict]:
    rows = [row for row in ranking.standings(indicator).values() if ranking.baseline in row]
    tests, larger = {}, LARGER_IS_BETTER[indicator]
    for name in ranking.algorithms:
        shared = [row for row in rows if name in row]
        if name != ranking.baseline and len(shared) > 1:
            own, base = ([row[a].average for row in shared] for a in (name, ranking.baseline))
            test = statistics.signed_rank(own, base, larger_is_better=larger, relative=relative)
            tests[name] = len(shared), test
    adjusted = statistics.holm_adjusted(np.array([test.p_value for _, test in tests.values()]))
    verdicts = {}
    for (name, (problems, test)), holm_p_value in zip(tests.items(), adjusted, strict=True):
        significant = (holm_p_value if ranking.holm else test.p_value) < ranking.alpha
        mark = "=" if not significant else "+" if test.r_plus > test.r_minus else "-"
        verdicts[name] = _Verdict(problems, test, float(holm_p_value), mark)
    return verdicts
