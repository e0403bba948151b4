"""The finished cells of one study or of several, under labels that mean one thing each."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from jmmo.reports import formats, references
from jmmo.sweeps.cells import Scores
from jmmo.sweeps.results import StoredStudy
from jmmo.sweeps.store import Entry

_K = TypeVar("_K", bound=Hashable)


class Finding(NamedTuple):
    """A finished cell, with the labels that a report gives it."""

    problem: str
    algorithm: str
    entry: Entry
    study: StoredStudy

    @property
    def scores(self) -> Scores:
        return self.study._scores[self.entry.scores]

    @property
    def record(self) -> dict[str, Any]:
        return self.study._records[self.entry.scores]

    @property
    def imported(self) -> bool:
        """Whether it is another program's."""
        return "files" in self.record["identity"]

    @property
    def runs(self) -> int:
        return len(self.scores["n_evals"])

    @property
    def pop_size(self) -> int:
        return self.record["identity"]["settings"]["pop_size"]

    @property
    def max_evals(self) -> int | None:
        """None if another program's files do not say."""
        return self.record["identity"]["max_evals"]

    def has(self, indicator: str) -> bool:
        """False for an indicator that does not apply, or that needs designs which are not there."""
        values = self.scores[indicator] if indicator in self.entry.indicators else None
        return values is not None and bool((values == values).all())


def grouped(findings: Iterable[Finding], key: Callable[[Finding], _K]) -> dict[_K, list[Finding]]:
    """The findings by their key, in the order of first appearance."""
    groups: dict[_K, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(key(finding), []).append(finding)
    return groups


def gather(studies: Sequence[StoredStudy], indicators: Sequence[str]) -> list[Finding]:
    """All finished cells. Where studies mean different things by a label, it gains their names."""
    found = [Finding(*entry[:2], entry, study) for study in studies for entry in study._done]
    if len(studies) == 1:
        return found
    names = _names(studies)
    rows = _rows(found, names, indicators)
    found = [one._replace(problem=rows[one.problem, one.study]) for one in found]
    clashing = {
        label for label, own in grouped(found, lambda one: one.algorithm).items() if _clash(own)
    }
    found = [
        one._replace(algorithm=f"{one.algorithm} [{names[one.study]}]")
        if one.algorithm in clashing
        else one
        for one in found
    ]
    cells = grouped(found, lambda one: (one.problem, one.algorithm)).values()
    return [max(twins, key=lambda one: sum(map(one.has, indicators))) for twins in cells]


def _names(studies: Sequence[StoredStudy]) -> dict[StoredStudy, str]:
    """The shortest ends of their paths that tell them apart."""
    paths = [study.folder.resolve().parts for study in studies]
    for length in range(1, max(map(len, paths)) + 1):
        if len(set(names := ["/".join(parts[-length:]) for parts in paths])) == len(paths):
            return dict(zip(studies, names, strict=True))
    raise ValueError("the same study is given twice")


def _rows(
    found: Sequence[Finding], names: dict[StoredStudy, str], indicators: Sequence[str]
) -> dict[tuple[str, StoredStudy], str]:
    """A row's label in each study. Values against different references never share a row."""
    rows: dict[tuple[str, StoredStudy], str] = {}
    for label, own in grouped(found, lambda one: one.problem).items():
        kinds = grouped(own, lambda one: _meaning(one, indicators))
        for same in kinds.values():
            suffix = f" [{names[same[0].study]}]" * (len(kinds) > 1)
            rows |= {(label, one.study): label + suffix for one in same}
        if len(kinds) > 1:
            sides = (
                f"{' and '.join(kind)} in {names[same[0].study]}" for kind, same in kinds.items()
            )
            warnings.warn(
                f"the references of {label} differ, so it gets a row for each: {'; '.join(sides)}",
                stacklevel=2,
            )
        elif len({_definition(one) for one in own}) > 1:
            warnings.warn(
                f"the studies may not mean the same function by {label}: its code, its data or the "
                "version of JAX differs",
                stacklevel=2,
            )
    return rows


def _meaning(finding: Finding, indicators: Sequence[str]) -> tuple[str, ...]:
    entry = finding.entry
    volumes = [name for name in indicators if name.endswith("hv")][:1]
    sample = references.of("igd", entry.suite, entry.local, None).replace("front", "sets")
    what = f"{entry.benchmark} with {sample}" if entry.benchmark else "a problem of yours"
    what += f" (reference sets {entry.sets})" * bool(entry.sets)
    return what, *(references.of_entry(name, entry) for name in volumes)


def _definition(finding: Finding) -> tuple[Any, ...]:
    problem = finding.record["identity"]["problem"]
    return problem.get("definition"), problem.get("source")


def _clash(own: Sequence[Finding]) -> bool:
    """Whether one label stands for different runs on a problem, or for different algorithms."""

    def kind(one: Finding) -> str:
        identity = one.record["identity"]
        return repr([identity["algorithm"], {**identity["settings"], "pop_size": None}])

    by_problem = grouped(own, lambda one: one.problem).values()
    kinds = {frozenset(map(kind, same)) for same in grouped(own, lambda one: one.study).values()}
    return len(kinds) > 1 or any(
        len({one.entry.solutions for one in same}) > 1 for same in by_problem
    )


def warn(findings: Sequence[Finding], studies: Sequence[StoredStudy]) -> None:
    """Name the missing runs of other programs, and what makes a comparison unequal."""
    for entry in (entry for study in studies for entry in study._index.cells if entry.note):
        warnings.warn(f"{entry.algorithm} on {entry.problem}: {entry.note}", stacklevel=3)
    for sentence in unequal_terms(findings):
        warnings.warn(sentence, stacklevel=3)


def unequal_terms(findings: Sequence[Finding]) -> list[str]:
    """Where another program's results, or another study's, had another population or budget."""
    problems: dict[tuple[str, str], list[str]] = {}
    for problem, own in grouped(findings, lambda one: one.problem).items():
        if len({(one.study, one.imported and one.algorithm) for one in own}) == 1:
            continue
        budgets = [one for one in own if one.max_evals is not None]
        spent = [one.max_evals or 0 for one in budgets]
        # Other programs finish the generation in which the budget ends.
        slack = max((one.pop_size for one in own if one.imported), default=1)
        if len(sizes := grouped(own, lambda one: one.pop_size)) > 1:
            problems.setdefault(("populations", _sides(sizes)), []).append(problem)
        if spent and max(spent) - min(spent) >= slack:
            sides = _sides(grouped(budgets, lambda one: one.max_evals))
            problems.setdefault(("budgets", sides), []).append(problem)
    return [
        f"{what} differ on {formats.listing(names, 5)}: {sides}"
        for (what, sides), names in problems.items()
    ]


def _sides(groups: dict[Any, list[Finding]]) -> str:
    return "; ".join(
        f"{value:,} for {formats.listing((one.algorithm for one in own), 3)}"
        for value, own in groups.items()
    )
