"""The note below a table: under which conditions its numbers came about."""

from collections.abc import Callable, Mapping, Sequence

from jmmo.algorithms.evidence import EVIDENCE
from jmmo.analysis.indicators import MOST_EXACT_OBJECTIVES, VOLUMES
from jmmo.reports import formats, references
from jmmo.reports.findings import Finding, grouped, unequal_terms
from jmmo.sweeps.results import origins


def note(findings: Sequence[Finding], indicators: Sequence[str]) -> str:
    """Population, budget and references, the runs if they vary, and what else a reader needs."""
    sentences = [
        *sizes(findings),
        *(_against(findings, name) for name in indicators),
        *(f"The {sentence}." for sentence in unequal_terms(findings)),
        *(
            f"{one.algorithm} on {one.problem}: {one.entry.note}."
            for one in findings
            if one.entry.note
        ),
    ]
    if volumes := [name for name in indicators if name in VOLUMES]:
        sentences += _on_volumes([one for one in findings if one.has(volumes[0])], volumes[0])
    return " ".join(sentences + _implementations(findings))


def sizes(findings: Sequence[Finding]) -> list[str]:
    """Sentences on the population and the budget, and on the runs if they vary."""
    runs = varying(findings, lambda one: f"{one.runs:,}")
    return [
        *[f"Runs: {runs}."] * (len({one.runs for one in findings}) > 1),
        f"Population: {varying(findings, _population)}.",
        f"Evaluations: {varying(findings, _budget)}.",
        *_gradients(findings),
    ]


def provenance(findings: Sequence[Finding]) -> str:
    """Which versions and devices made which cells."""

    def origin(one: Finding) -> str:
        if one.imported:
            return f"read from {one.record['identity']['algorithm']['files']}"
        made = dict.fromkeys(
            f"jmmo {own['versions']['jmmo']} and JAX {own['versions']['jax']} on {own['device']}"
            for own in origins(one.record)
        )
        return f"computed in {one.record['identity']['precision']} by {', then '.join(made)}"

    return f"Results: {varying(findings, origin)}."


def _gradients(findings: Sequence[Finding]) -> list[str]:
    """How each algorithm that used derivatives split its budget, and that the others had none."""
    used = [one for one in findings if "n_gradient_evals" in one.scores]
    sentences = []
    for name, own in grouped(used, lambda one: one.algorithm).items():
        values, passes = (
            sum(one.scores[count].mean() for one in own) / len(own)
            for count in ("n_evals", "n_gradient_evals")
        )
        sentences.append(
            f"{name} used derivatives: on average {values:,.0f} evaluations of values and "
            f"{passes:,.0f} of gradients, which both count against the budget."
        )
    return sentences + ["The other algorithms had no gradients."] * (0 < len(used) < len(findings))


def _implementations(findings: Sequence[Finding]) -> list[str]:
    """What each of jmmo's algorithms among the findings rests on."""
    recipes = (one.record["identity"]["algorithm"] for one in findings if not one.imported)
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys(recipe["name"] for recipe in recipes if "source" not in recipe):
        if name in EVIDENCE:
            alike.setdefault(str(EVIDENCE[name]), []).append(name)
    return [f"{formats.listing(names)}: {basis}." for basis, names in alike.items()]


def _against(findings: Sequence[Finding], indicator: str) -> str:
    if indicator == "spacing":
        return references.SPACING
    scored = [one for one in findings if one.has(indicator)]
    text = varying(scored, lambda one: references.of_entry(indicator, one.entry))
    text = text.replace("; the reference point (", "; (")
    return f"{formats.INDICATOR_TITLES[indicator]} is measured against {text}."


def _population(one: Finding) -> str:
    return "sets of up to " * bool(one.record.get("pop_size_inferred")) + f"{one.pop_size:,}"


def _budget(one: Finding) -> str:
    return "not stated" if one.max_evals is None else f"{one.max_evals:,}"


def _on_volumes(findings: Sequence[Finding], name: str) -> list[str]:
    many = [one.problem for one in findings if references.n_obj(one.entry) > MOST_EXACT_OBJECTIVES]
    nothing = float("inf") if name == "rhv" else 0
    empty = [one.problem for one in findings if (one.scores[name] == nothing).any()]
    estimated, nil = (formats.listing(dict.fromkeys(names), 10) for names in (many, empty))
    return [
        *[f"{references.ESTIMATE.removesuffix('.')}, as on {estimated}."] * bool(many),
        *[f"A run has a hypervolume of 0, as on {nil}, if {references.NO_VOLUME}."] * bool(empty),
    ]


def varying(findings: Sequence[Finding], value: Callable[[Finding], str]) -> str:
    """A value, and where it is another: `300 on MMF13, 200 elsewhere`."""
    if len(values := {value(one) for one in findings}) == 1:
        return values.pop()
    kinds: list[tuple[dict[str, str], list[str]]] = []  # values by problem, and whose they are
    for algorithm, own in grouped(findings, lambda one: one.algorithm).items():
        mine = {one.problem: value(one) for one in own}
        for theirs, algorithms in kinds:
            if all(theirs.get(problem, text) == text for problem, text in mine.items()):
                theirs |= mine
                algorithms.append(algorithm)
                break
        else:
            kinds.append((mine, [algorithm]))
    if len(kinds) == 1:
        return _by_problem(kinds[0][0])
    *few, (usual, most) = sorted(kinds, key=lambda kind: len(kind[1]))
    named = [f"{_as_one(own)} for {formats.listing(names)}" for own, names in few]
    rest = "the others" if len(most) > 2 else formats.listing(most)
    return "; ".join([*named, f"{_as_one(usual)} for {rest}"])


def _as_one(values: Mapping[str, str]) -> str:
    return f"[{_by_problem(values)}]" if len({*values.values()}) > 1 else _by_problem(values)


def _by_problem(values: Mapping[str, str]) -> str:
    problems: dict[str, list[str]] = {}
    for problem, value in values.items():
        problems.setdefault(value, []).append(problem)
    *few, (usual, most) = sorted(problems.items(), key=lambda group: len(group[1]))
    rest = "" if not few else " elsewhere" if len(most) > 2 else f" on {formats.listing(most)}"
    return "; ".join([*(f"{value} on {formats.listing(own)}" for value, own in few), usual + rest])
