"""A study's report as files."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from jmmo._names import match
from jmmo.reports import formats, page
from jmmo.reports.comparison import Contest
from jmmo.reports.formats import Table
from jmmo.sweeps.store import write_text

_ALIASES = {"markdown": "md", "latex": "tex"}


def tables(contest: Contest, appendix: Sequence[Table] = ()) -> list[Table]:
    """The comparisons, the appendix, and the cells that have no results."""
    study, found = contest.study, [*contest.tables(), *appendix]
    if study.missing:
        rows = [[*cell, study.failures.get(cell, "not run yet")] for cell in study.missing]
        found.append(Table("Cells without results", ["Problem", "Algorithm", "Reason"], rows))
    return found


def suffixes(names: str | Iterable[str]) -> list[str]:
    """The file suffixes for these formats."""
    names = [names] if isinstance(names, str) else names
    matched = (match("format", name, [*_WRITERS, *_ALIASES]) for name in names)
    return list(dict.fromkeys(_ALIASES.get(name, name) for name in matched))


def write(
    contest: Contest, folder: Path, names: str | Iterable[str], appendix: Sequence[Table]
) -> list[Path]:
    """Write a file in each of the formats."""
    paths = {suffix: folder / f"report.{suffix}" for suffix in suffixes(names)}
    for suffix, path in paths.items():
        write_text(path, _WRITERS[suffix](contest, tables(contest, appendix)))
    return list(paths.values())


def _markdown(contest: Contest, found: Sequence[Table]) -> str:
    title = f"# {formats.markdown_text(contest.study.title)}\n"
    return "\n".join([title, *map(formats.markdown, found)])


def _latex(contest: Contest, found: Sequence[Table]) -> str:
    """A whole document, on paper that fits its largest table."""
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


_WRITERS: dict[str, Callable[[Contest, Sequence[Table]], str]] = {
    "md": _markdown,
    "csv": lambda contest, _: contest.csv(),
    "tex": _latex,
    "html": page.render,
}
