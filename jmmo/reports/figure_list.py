"""The figures of a report, each with its name and caption."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from jmmo.analysis import statistics
from jmmo.analysis.indicators import LARGER_IS_BETTER
from jmmo.reports import attainment, pictures, references
from jmmo.reports.comparison import Ranking
from jmmo.reports.findings import Finding, grouped
from jmmo.reports.formats import INDICATOR_TITLES, listing, plural
from jmmo.reports.pictures import Look
from jmmo.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

KINDS = (
    "critical-difference",
    "ranks",
    "boxes",
    "convergence",
    "designs",
    "objectives",
    "attainment",
)


class ReportFigure(NamedTuple):
    """A figure of one problem, or with None of all."""

    name: str
    problem: str | None
    caption: str
    figure: "Figure"


def of(ranking: Ranking) -> Iterator[ReportFigure]:
    """The ranks by each indicator; then each problem's boxes, convergence, runs and surfaces."""
    styles, stems = pictures.looks(ranking.algorithms), set()
    for indicator in ranking.indicators:
        yield from of_ranks(ranking, indicator, styles)
    for problem, own in grouped(ranking.findings, lambda one: one.problem).items():
        stem = re.sub(r"[^\w-]+", "_", problem).strip("_")[:60] or "problem"
        while stem.casefold() in stems:
            stem += "_"
        stems.add(stem.casefold())
        names = [name for name in ranking.indicators if any(one.has(name) for one in own)]
        for kind, caption, figure in _distributions(own, names, styles):
            yield ReportFigure(f"{kind}-{stem}", problem, caption, figure)
        for kind, caption, figure in of_runs(own, names, styles, attained=True):
            yield ReportFigure(f"{kind}-{stem}", problem, caption, figure)


def of_ranks(
    ranking: Ranking, indicator: str, styles: Mapping[str, Look]
) -> Iterator[ReportFigure]:
    """The mean ranks by one indicator, with the critical difference and as bars."""
    (ranks, p_value), count = ranking.ranking(indicator)
    if len(ranks) < 2:
        return
    title = f"Mean rank by {INDICATOR_TITLES[indicator]} over {plural(count, 'problem')}"
    friedman = f"Friedman’s p = {p_value:.2g}"
    test = f"Nemenyi’s test at {ranking.alpha:g}"
    difference = statistics.critical_difference(len(ranks), count, ranking.alpha)
    figure = pictures.critical_difference(ranks, difference, f"{title}; {friedman}; {test}")
    caption = f"{title}. A bar joins algorithms that {test} cannot tell apart."
    yield ReportFigure(f"critical-difference-{indicator}", None, caption, figure)
    figure = pictures.mean_ranks(ranks, styles, f"{title}; {friedman}")
    yield ReportFigure(f"ranks-{indicator}", None, f"{title}; 1 is the best.", figure)


def _distributions(
    own: Sequence[Finding], names: Sequence[str], styles: Mapping[str, Look]
) -> Iterator[tuple[str, str, "Figure"]]:
    samples = {name: {o.algorithm: o.scores[name] for o in own if o.has(name)} for name in names}
    if samples:
        caption = "Box plots of the runs: least, quartiles and greatest of the finite values."
        yield "boxes", caption, pictures.boxes(samples, styles)
    histories = {
        name: {
            one.algorithm: (one.scores["curve.n_evals"], one.scores[f"curve.{name}"])
            for one in own
            if one.has(name) and f"curve.{name}" in one.scores
        }
        for name in names
    }
    if recorded := {name: curves for name, curves in histories.items() if curves}:
        caption = (
            "Convergence: the median of the runs; up to six algorithms have a band of quartiles."
        )
        yield "convergence", caption, pictures.curves(recorded, styles)


def _truth(one: Finding, name: str) -> "NDArray | None":
    """The "pareto_set" or "pareto_front" that a cell was scored against."""
    entry = one.entry
    problem = None if entry.sets else references.benchmark(entry.benchmark, entry.suite)
    if problem and getattr(problem, f"has_{name}"):
        return getattr(problem, name)(local=entry.local is not False)
    return one.study._own_set(entry, name)


def of_runs(
    own: Sequence[Finding],
    names: Sequence[str],
    styles: Mapping[str, Look],
    best: bool = False,
    attained: bool = False,
) -> Iterator[tuple[str, str, "Figure"]]:
    """Both spaces of each algorithm's median run on a problem, or of its best.

    With `attained`, and two objectives, the attainment surfaces of all its runs follow.
    """

    def chosen(one: Finding, name: str) -> int:
        losses = one.scores[name] * (-1 if LARGER_IS_BETTER[name] else 1)
        return int(losses.argmin()) if best else pictures.median_run(one.scores[name])

    results: dict[str, Result] = {}
    surfaces: dict[str, attainment.Surfaces] = {}
    by = {one.algorithm: next(filter(one.has, names), None) for one in own}
    for one, name in zip(own, by.values(), strict=True):
        try:
            runs = one.study._store.read_solutions(one.entry.solutions)[0]
        except (ValueError, OSError) as error:
            warnings.warn(f"no picture of {one.algorithm} on {one.problem}: {error}", stacklevel=2)
        else:
            results[one.algorithm] = runs[chosen(one, name) if name else 0]
            if attained and runs[0].f.shape[1] == 2:
                surfaces[one.algorithm] = attainment.surfaces(runs)
    if not results:
        return
    first = next(iter(results.values()))
    titles = dict.fromkeys(INDICATOR_TITLES[name] for name in by.values() if name)
    kind = "best" if best else "median"
    which = f"the {kind} run by {', else '.join(titles)}" if titles else "the first run"
    which += f" ({listing(f'run {result.run}' for result in results.values())})"
    if designs := {label: r.x for label, r in results.items() if r.x.shape[1]}:
        truth = _truth(own[0], "pareto_set")
        labels = next(r.var_names for r in results.values() if r.x.shape[1])
        caption = f"Decision space: {which}{', over the true sets in grey' * (truth is not None)}."
        yield "designs", caption, pictures.sets(designs, styles, labels, truth)
    truth = _truth(own[0], "pareto_front")
    over = ", over the true front in grey" * (truth is not None)
    senses = zip(first.obj_names, first.maximize, strict=True)
    axes = [name + " (maximised)" * bool(larger) for name, larger in senses]
    objectives = {label: result.f for label, result in results.items()}
    figure = pictures.sets(objectives, styles, axes, truth)
    yield "objectives", f"Objective space: {which}{over}.", figure
    if surfaces:
        caption = (
            "Attainment surfaces: what at least one run (best), half of the runs (median) and "
            f"every run (worst) reached or beat{over}."
        )
        if lacking := [label for label, found in surfaces.items() if not len(found["Worst"])]:
            caption += f" Runs without a feasible solution leave {listing(lacking)} fewer surfaces."
        yield (
            "attainment",
            caption,
            attainment.figure(surfaces, styles, axes, first.maximize, truth),
        )
