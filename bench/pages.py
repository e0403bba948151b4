"""The generated sections of docs/reproduction/, for `tables.py`."""

import fnmatch
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import harness
from protocols import CLAIMS, PARTS

import jmmo
from jmmo.indicators import LARGER_IS_BETTER
from jmmo.papers import literature, reproduction
from jmmo.papers.reproduction import Pair, close, geometric_mean, median, ratio_text
from jmmo.reports import formats
from jmmo.reports.comparison import Ranking
from jmmo.reports.formats import INDICATOR_TITLES, markdown_text

GUESSED = "Polygon1_*"


class Measured(NamedTuple):
    """A mean of a part. `code` is "current", or the release whose runs were not repeated."""

    part: str
    pair: Pair
    code: str


def error_ratio(pair: Pair) -> float:
    """Our error over the published: below 1 is better, whichever way the indicator runs."""
    return 1 / (pair.ratio or 1e-300) if LARGER_IS_BETTER[pair.indicator] else pair.ratio


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return harness.table(header, [[markdown_text(row[0]), *row[1:]] for row in rows])


def runs(own: Sequence[Measured]) -> str:
    """The counts, with a dagger if some are a release's."""
    counted = formats.run_counts(m.pair.runs for m in own).rpartition(" ")[0]
    return counted + "†" * any(m.code != "current" for m in own)


def columns(measured: Sequence[Measured]) -> dict[tuple[str, str, str], dict[str, Measured]]:
    """By paper, algorithm and indicator, and then by problem: the mean with the most runs."""
    found: dict[tuple[str, str, str], dict[str, Measured]] = {}
    for m in measured:
        own = found.setdefault((PARTS[m.part].paper, *m.pair[1:3]), {})
        if m.pair.problem not in own or own[m.pair.problem].pair.runs < m.pair.runs:
            own[m.pair.problem] = m
    return found


def claims(paper: str, measured: Sequence[Measured]) -> str:
    claim, found, rows = CLAIMS[paper], columns(measured), []
    for indicator in claim.indicators:
        sign = -1 if LARGER_IS_BETTER[indicator] else 1
        ours = found[paper, claim.algorithm, indicator]
        for rival in claim.rivals:
            text = f"{claim.algorithm} beats {rival} in {INDICATOR_TITLES[indicator]}"
            if not (theirs := found.get((paper, rival, indicator))):
                rows.append([text, "Not run", "", "", ""])
                continue
            both = [(ours[p].pair, m.pair) for p, m in theirs.items()]
            wins = sum(sign * a.mean < sign * b.mean for a, b in both)
            stated = sum(sign * a.published < sign * b.published for a, b in both)
            verdict = "Holds" if wins > 0.6 * len(both) else "**Undecided**"
            verdict = "**Reversed**" if wins < 0.4 * len(both) else verdict
            counts = f"{runs([ours[p] for p in theirs])} and {runs(list(theirs.values()))}"
            rows.append([text, verdict, f"{wins} of {len(both)}", str(stated), counts])
    return table(["Claim", "In our runs", "Better mean on", "In the paper", "Runs"], rows)


def summary(found: Mapping[tuple[str, str, str], Mapping[str, Measured]]) -> str:
    rows = []
    for (paper, algorithm, indicator), by_problem in found.items():
        own = [m for p, m in by_problem.items() if not fnmatch.fnmatchcase(p, GUESSED)]
        ratios = [error_ratio(m.pair) for m in own]
        numbers = ratio_text(median(ratios)), f"{close(ratios)} of {len(ratios)}"
        title, mean = INDICATOR_TITLES[indicator], ratio_text(geometric_mean(ratios))
        rows.append([algorithm, f"`{paper}`", title, runs(own), *numbers, mean])
    header = ["Algorithm", "Protocol", "Indicator", "Runs", "Median", "Within 1.25"]
    return table([*header, "Geometric mean"], rows)


def details(found: Mapping[tuple[str, str, str], Mapping[str, Measured]]) -> Iterator[str]:
    """A table for each algorithm, with the commands that make it."""
    for paper, algorithm in dict.fromkeys(key[:2] for key in found):
        own = [m for key, ms in found.items() if key[:2] == (paper, algorithm) for m in ms.values()]
        shown = reproduction.table([m.pair for m in own], lambda pair: not close([pair.ratio]))
        shown.title, shown.footer = f"{algorithm} ({paper}; runs: {runs(own)})", []
        yield "#" + formats.markdown(shown).strip()
        for name, count in {m.part: m.pair.runs for m in own}.items():
            yield f"`{PARTS[name]._replace(algorithms=(algorithm,), runs=count).command}`"


def parameters(name: str, study: jmmo.study.Study) -> Iterator[str]:
    """Each setting against the first, and against the paper's means or counts if it has any."""
    ranking, pairs = Ranking(study), reproduction.pairs(study)
    for indicator in ranking.indicators:
        standings, ranks = ranking.standings(indicator).values(), ranking.ranking(indicator)[0]
        rows = []
        for label in ranking.algorithms:
            means = [row[label].mean / row[ranking.baseline].mean for row in standings]
            own = [p for p in pairs if p[1:3] == (label, indicator)]
            rows.append(
                [label, ratio_text(geometric_mean(means)), f"{ranks.mean_ranks[label]:.2f}"]
            )
            if pairs:
                base = {
                    p.problem: p.published for p in pairs if p[1:3] == (ranking.baseline, indicator)
                }
                rows[-1].append(
                    ratio_text(geometric_mean([p.published / base[p.problem] for p in own]))
                )
                rows[-1].append(f"{close([p.ratio for p in own])} of {len(own)}")
        header = ["Setting", f"{INDICATOR_TITLES[indicator]} over the first row's", "Mean rank"]
        yield table(header + ["The paper's ratio", "Means within 1.25"] * bool(pairs), rows)
    yield from tallies(name, study)


def tallies(name: str, study: jmmo.study.Study) -> Iterator[str]:
    for each in reproduction.tallies(study, study.indicators):
        yield "#" + formats.markdown(each).strip()
    yield f"`{PARTS[name]._replace(runs=int(study.cells().runs.min())).command}`"


def write(measured: Sequence[Measured], studies: Mapping[str, jmmo.study.Study]) -> None:
    """Sections that need single runs are left as they are unless their study is stored."""

    def publish(page: str, section: str, *text: str) -> None:
        harness.publish(f"reproduction/{page}.md", section, *text, quiet=True)

    found = columns(measured)
    rest = dict(found)
    for paper, claim in CLAIMS.items():
        own = {k: rest.pop(k) for k in found if (k[0], k[1].split("(")[0]) == (paper, claim[0])}
        publish(paper, "claims", claims(paper, measured))
        publish(paper, "summary", summary(own))
        publish(
            paper,
            "tables",
            *details(own),
            f"Published: {markdown_text(literature.CITATIONS[paper])}.",
        )
        if study := studies.get(f"study-{paper}"):
            publish(paper, "parameters", *parameters(f"study-{paper}", study))
    if study := studies.get("large-d100"):
        publish("lmommde", "hypervolume", *tallies("large-d100", study))
    first = {
        k: v
        for k, v in rest.items()
        if k[2] not in ("cec_rhv",) and k[::2] != ("comparative-study", "rpsp")
    }
    publish("baselines", "summary", summary(first))
    publish("baselines", "tables", *details(rest))
