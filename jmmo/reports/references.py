"""What an indicator is measured against, in words."""

import functools
from collections.abc import Iterable, Sequence

from jmmo import problems
from jmmo.analysis.indicators import MOST_EXACT_OBJECTIVES, OF_DESIGNS, VOLUMES
from jmmo.problems import Benchmark, Problem
from jmmo.reports import formats
from jmmo.sweeps.cells import Scoring
from jmmo.sweeps.store import Entry

ESTIMATE = (
    f"Beyond {MOST_EXACT_OBJECTIVES} objectives the hypervolume is a seeded Monte Carlo estimate."
)
SPACING = "Spacing is Schott’s, and infinite for a run with fewer than two feasible solutions."
NO_VOLUME = "no feasible solution dominates the reference point"


def of(indicator: str, suite: str | None, local: bool | None, ref: Sequence[float] | None) -> str:
    """The reference set, front or point of one indicator; empty if it needs none."""
    if indicator == "spacing":
        return ""
    if indicator.endswith("hv"):
        unknown = "a reference point that was not recorded (run the study again to record it)"
        return unknown if ref is None else f"the reference point {formats.point(ref)}"
    kind = "set" if indicator in OF_DESIGNS else "front"
    sample = f"the {suite or 'given'} reference {kind}" + " less its local parts" * (local is False)
    return f"PlatEMO's box, 1.1 times the extent of {sample}" if indicator == "hv_norm" else sample


def of_entry(indicator: str, entry: Entry) -> str:
    """The same for a stored cell."""
    ref: Sequence[float] | None = entry.ref
    if indicator.endswith("hv") and ref is None and entry.local is not None:
        if (problem := benchmark(entry.benchmark, entry.suite)) is None:
            return "the problem's own reference point"
        ref = problem.hv_ref.tolist()
    return of(indicator, entry.suite, entry.local, ref)


def n_obj(entry: Entry) -> int:
    """A stored cell's number of objectives, or 0 if the index does not tell."""
    problem = benchmark(entry.benchmark, entry.suite)
    return problem.n_obj if problem else len(entry.ref or ())


@functools.lru_cache(256)
def benchmark(name: str | None, suite: str | None) -> Benchmark | None:
    """The benchmark that a stored cell names, unless it was a user's own."""
    try:
        return problems.get(name, suite=suite) if name else None
    except ValueError:
        return None


def note(problem: Problem, scoring: Scoring, names: Iterable[str], volumes: Iterable[float]) -> str:
    """The same for a table of several indicators on one problem, with these hypervolumes."""
    suite, ref, names = getattr(problem, "suite", None), scoring.ref, list(names)
    if ref is None and problem.has_pareto_front:
        ref = tuple(problem.hv_ref)
    against = dict.fromkeys(filter(None, (of(name, suite, scoring.local, ref) for name in names)))
    estimated = problem.n_obj > MOST_EXACT_OBJECTIVES and set(names) & set(VOLUMES)
    sentences = [
        *[f"Measured against {'; '.join(against)}."] * bool(against),
        *[SPACING] * ("spacing" in names),
        *[ESTIMATE] * bool(estimated),
        *[f"A hypervolume of 0 means that {NO_VOLUME}."] * (0 in list(volumes)),
    ]
    return " ".join(sentences)
