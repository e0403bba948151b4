"""The table of run times, and what they do and do not measure."""

from collections.abc import Sequence

from jmmo.reports import conditions, formats
from jmmo.reports.findings import Finding, grouped
from jmmo.reports.formats import Table
from jmmo.sweeps.results import origins

_COMPILED, _SHARED = "†", "‡"


def tables(findings: Sequence[Finding], algorithms: Sequence[str]) -> list[Table]:
    """Seconds per run, unless every result is another program's. No entry is marked as best."""
    if not (timed := [one for one in findings if not one.imported]):
        return []
    rows = []
    for problem, own in grouped(findings, lambda one: one.problem).items():
        entries = {one.algorithm: _entry(one) for one in own if not one.imported}
        rows.append([problem, *(entries.get(name, "–") for name in algorithms)])
    imported = dict.fromkeys(one.algorithm for one in findings if one.imported)
    sentences = [
        f"The wall time of a cell, divided by its {formats.run_counts(o.runs for o in timed)}. "
        "Runs are computed side by side where they can be, so one alone may take longer. The study "
        "may have been scoring or compiling other cells meanwhile.",
        *[
            f"{_COMPILED} may include compiling or loading the program, which can take far longer "
            "than the runs: do not compare such an entry with others."
        ]
        * any(map(_compiled, timed)),
        *["With a plain Python function, an algorithm’s first cell compiles without such a mark."]
        * any(map(_maybe_plain, timed)),
        *[f"{_SHARED} ran in one batch with other cells, and has its runs’ share of the time."]
        * any(map(_shared, timed)),
        *conditions.sizes(timed),
        f"Hardware: {conditions.varying(timed, _hardware)}.",
        *["Warning: times on different hardware do not compare."]
        * (len({machine for one in timed for machine in _machines(one)}) > 1),
        *[f"Results read from files have no run time: {formats.listing(imported)}."]
        * bool(imported),
    ]
    header = ["Problem", *algorithms]
    return [Table("Run time: seconds per run", header, rows, note=" ".join(sentences))]


def _entry(one: Finding) -> str:
    seconds = formats.number(one.record["seconds"] / one.runs, 3)
    return f"{seconds} {_COMPILED * _compiled(one)}{_SHARED * _shared(one)}".strip()


def _compiled(one: Finding) -> bool:
    """True also if runs were added to earlier ones whose record does not say."""
    return any(own.get("includes_compilation", True) for own in origins(one.record))


def _maybe_plain(one: Finding) -> bool:
    """A user's problem in float64, the precision in which every plain function runs."""
    return one.entry.benchmark is None and one.record["identity"]["precision"] == "float64"


def _shared(one: Finding) -> bool:
    return any(own.get("cells_in_batch", 1) > 1 for own in origins(one.record))


def _machines(one: Finding) -> list[str]:
    made = origins(one.record)
    return [f"{own['device']} with {formats.plural(own['cores'], 'core')}" for own in made]


def _hardware(one: Finding) -> str:
    return ", then ".join(dict.fromkeys(_machines(one)))
