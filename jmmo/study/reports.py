"""A study's report as files."""

from collections.abc import Callable, Iterable
from pathlib import Path

from jmmo._names import match
from jmmo.study import formats, page, reproduction
from jmmo.study.comparison import Contest
from jmmo.study.formats import Table
from jmmo.study.store import write_text

_ALIASES = {"markdown": "md", "latex": "tex"}


def tables(contest: Contest) -> list[Table]:
    """The comparisons, and for a reproduction the published figures too."""
    study, found = contest.study, contest.tables()
    if study._index.paper:
        pairs = [pair for pair in reproduction.pairs(study) if pair.indicator in contest.indicators]
        found += reproduction.tables(pairs)
    if study.missing:
        rows = [[*cell, study.failures.get(cell, "not run yet")] for cell in study.missing]
        found.append(Table("Cells without results", ["Problem", "Algorithm", "Reason"], rows))
    return found


def suffixes(names: str | Iterable[str]) -> list[str]:
    """The file suffixes for these formats."""
    names = [names] if isinstance(names, str) else names
    matched = (match("format", name, [*_WRITERS, *_ALIASES]) for name in names)
    return list(dict.fromkeys(_ALIASES.get(name, name) for name in matched))


def write(contest: Contest, folder: Path, names: str | Iterable[str]) -> list[Path]:
    """Write a file in each of the formats."""
    paths = {suffix: folder / f"report.{suffix}" for suffix in suffixes(names)}
    for suffix, path in paths.items():
        write_text(path, _WRITERS[suffix](contest))
    return list(paths.values())


def _markdown(contest: Contest) -> str:
    title = f"# {formats.markdown_text(contest.study.title)}\n"
    return "\n".join([title, *map(formats.markdown, tables(contest))])


def _latex(contest: Contest) -> str:
    """A whole document, on paper that fits its largest table."""
    found = tables(contest)
    width = max((sum(5.2 * width + 12 for width in table.widths) for table in found), default=0)
    height = max((12.5 * len(table.rows) for table in found), default=0)
    size = min(max(width + 100, 595), 14_000), min(max(height + 300, 842), 14_000)  # from A4 up
    paper = "paperwidth={:.0f}pt,paperheight={:.0f}pt,margin=40pt".format(*size)
    return "\n".join(
        [
            r"\documentclass{article}",
            rf"\usepackage[{paper}]{{geometry}}",
            r"\renewcommand{\arraystretch}{1.1}",
            r"\begin{document}",
            rf"\section*{{{formats.latex_text(contest.study.title)}}}",
            *map(formats.latex, found),
            "\\end{document}\n",
        ]
    )


_WRITERS: dict[str, Callable[[Contest], str]] = {
    "md": _markdown,
    "csv": Contest.csv,
    "tex": _latex,
    "html": lambda contest: page.render(contest, tables(contest)),
}
