"""A study's report as one HTML page that needs no other file and runs no script."""

import base64
import itertools
from collections.abc import Iterator, Mapping, Sequence
from html import escape

from jmmo import problems
from jmmo.reports import formats, pictures
from jmmo.reports.comparison import Contest
from jmmo.reports.formats import INDICATOR_TITLES, Table
from jmmo.sweeps.results import StoredStudy
from jmmo.sweeps.store import Entry

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 1140px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { margin-top: 3rem; border-bottom: 1px solid #d0d7de }
nav a { margin-right: .8em; display: inline-block; color: #0757ba }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .25em .7em; text-align: left; white-space: nowrap }
thead, tbody { border-bottom: 1px solid #57606a }
tbody tr:nth-child(even) { background: #f6f8fa }
.note, figcaption { color: #57606a; font-size: 13px }
figure { margin: 1rem 0 } img { max-width: 100% }
.sets { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 520px), 1fr));
        column-gap: 1.5rem }
"""


def render(contest: Contest, tables: Sequence[Table]) -> str:
    """The tables; then for each problem its box plots, convergence curves and median runs."""
    study = contest.study
    groups: dict[str, list[Entry]] = {}
    for entry in study._done:
        groups.setdefault(entry.problem, []).append(entry)
    palette = itertools.cycle(f"C{i}" for i in range(10))
    colours = dict(zip(contest.algorithms, palette, strict=False))
    links = (f'<a href="#p{i}">{escape(problem)}</a>' for i, problem in enumerate(groups))
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(study.title)}</title><style>{_STYLE}</style></head><body>",
        f'<h1>{escape(study.title)}</h1><p class="note">{escape(_provenance(study))}</p>',
        f"<nav>{' '.join(links)}</nav><h2>Tables</h2>",
        *map(formats.html, tables),
    ]
    for i, (problem, entries) in enumerate(groups.items()):
        names = [name for name in contest.indicators if name in entries[0].indicators]
        parts.append(f'<h2 id="p{i}">{escape(problem)}</h2>')
        parts += _distributions(study, entries, names, colours) if names else []
        parts += ['<div class="sets">', *(_median(study, e, names) for e in entries), "</div>"]
    return "\n".join([*parts, "</body></html>\n"])


def _provenance(study: StoredStudy) -> str:
    origins = dict.fromkeys(
        f"jmmo {record['versions']['jmmo']} and JAX {record['versions']['jax']}, in "
        f"{record['identity']['precision']} on {record['device']}"
        for record in study._records.values()
    )
    curves = any("curve.n_evals" in scores for scores in study._scores.values())
    hint = "" if curves else " For convergence curves, run the study with a history, such as 20."
    return f"Computed with {'; '.join(origins)}.{hint}"


def _distributions(
    study: StoredStudy, entries: Sequence[Entry], names: Sequence[str], colours: Mapping[str, str]
) -> Iterator[str]:
    scores = {entry.algorithm: study._scores[entry.scores] for entry in entries}
    samples = {name: {label: own[name] for label, own in scores.items()} for name in names}
    caption = "Box plots of the runs: least, quartiles and greatest of the finite values."
    yield _figure(pictures.boxes(samples, colours), caption)
    if recorded := {label: own for label, own in scores.items() if "curve.n_evals" in own}:
        histories = {
            name: {a: (own["curve.n_evals"], own[f"curve.{name}"]) for a, own in recorded.items()}
            for name in names
        }
        caption = "Convergence: the median of the runs, in a band of quartiles."
        yield _figure(pictures.curves(histories, colours), caption)


def _median(study: StoredStudy, entry: Entry, names: Sequence[str]) -> str:
    scores = study._scores[entry.scores]
    run = pictures.median_run(scores[names[0]]) if names else 0
    which = f"run {run}" + (f", the median by {INDICATOR_TITLES[names[0]]}" if names else "")
    try:
        result = study._store.read_solutions(entry.solutions)[0][run]
        problem = problems.get(entry.benchmark, suite=entry.suite) if entry.benchmark else None
        image = pictures.sets(result, problem, dpi=70)
    except (ValueError, OSError) as error:
        return f'<p class="note">{escape(f"No picture of {entry.algorithm}: {error}")}</p>'
    sizes = f"population {result.pop_size}, {result.n_evals:,} evaluations"
    return _figure(image, f"{entry.algorithm}: {which}; {sizes}.")


def _figure(png: bytes, caption: str) -> str:
    source, text = f"data:image/png;base64,{base64.b64encode(png).decode()}", escape(caption)
    return f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'
