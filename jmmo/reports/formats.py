"""One table, written for the terminal, Markdown or HTML. Its text stays text in all."""

import dataclasses
import html as html_module
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jmmo.analysis import indicators

INDICATOR_TITLES = {
    "igdx": "IGDX",
    "igd": "IGD",
    "igd_plus": "IGD+",
    "cover_rate": "Cover rate",
    "psp": "PSP",
    "rpsp": "1/PSP",
    "hv": "Hypervolume",
    "rhv": "1/HV",
    "hv_norm": "Normalised HV",
    "cec_hv": "HV (CEC sweep)",
    "cec_rhv": "1/HV (CEC sweep)",
    "gd": "GD",
    "spacing": "Spacing",
    "epsilon": "Additive ε",
}


class Bold(str):
    """An entry to stress."""


@dataclasses.dataclass
class Table:
    """Rows of text under a header. The first column names the rows.

    Attributes:
        footer: Rows that sum up the others.
        note: A paragraph to go below.
        group: How many columns belong together, should the table have to be split.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    footer: list[list[str]] = dataclasses.field(default_factory=list)
    note: str = ""
    group: int = 1

    @property
    def widths(self) -> list[int]:
        """The length of each column's longest entry."""
        columns = zip(self.header, *self.rows, *self.footer, strict=True)
        return [max(map(len, column)) for column in columns]


def number(value: float, digits: int = 4) -> str:
    """A value to so many significant digits; a dash for none."""
    if math.isnan(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    if 10**digits <= abs(rounded) < 1e6:
        return f"{rounded:.0f}"
    return re.sub(r"\.(?=e|$)", "", f"{value:#.{digits}g}") if value else "0"


def indicator_title(name: str, n_obj: int) -> str:
    """The title, which owns up to a hypervolume that is estimated."""
    estimated = name in indicators.VOLUMES and n_obj > indicators.MOST_EXACT_OBJECTIVES
    return INDICATOR_TITLES[name] + " (estimate)" * estimated


def point(values: Iterable[float]) -> str:
    """`(1.1, 1.1)`."""
    return f"({', '.join(f'{value:.6g}' for value in values)})"


def moments(values: ArrayLike) -> tuple[float, float]:
    """The mean and the sample deviation, which is NaN for one value or an infinite one."""
    sample = np.asarray(values, float)
    defined = len(sample) > 1 and np.isfinite(sample).all()
    return float(sample.mean()), float(sample.std(ddof=1)) if defined else math.nan


def spread(mean: float, std: float) -> str:
    """Mean ± deviation."""
    return number(mean) if math.isnan(std) else f"{number(mean)} ± {number(std, 2)}"


def quartiles(values: ArrayLike) -> tuple[float, float, float]:
    """The lower quartile, the median and the upper quartile, which may be infinite."""
    ordered = np.sort(np.asarray(values, float))

    def at(place: float) -> float:
        below, above, share = ordered[math.floor(place)], ordered[math.ceil(place)], place % 1
        return float(below if below == above else (1 - share) * below + share * above)

    return at((len(ordered) - 1) / 4), at((len(ordered) - 1) / 2), at((len(ordered) - 1) * 0.75)


def listing(names: Iterable[object], most: int = 1000) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    words = [str(name) for name in names]
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def plural(count: int, noun: str) -> str:
    """`1 run`, `2 runs`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def run_counts(counts: Iterable[int]) -> str:
    """`31 runs`, or `10 to 31 runs`."""
    ordered = sorted(set(counts))
    return f"{ordered[0]} to " * (len(ordered) > 1) + plural(ordered[-1], "run")


def show(table: Table) -> None:
    """Print a table, in several pieces if the terminal is too narrow for it."""
    from rich import box, console, text
    from rich import table as rich_table

    def entry(value: str) -> text.Text:
        stressed = isinstance(value, Bold)
        return text.Text(printable(value) + " *" * stressed, "bold" if stressed else "")

    screen = console.Console(highlight=False)
    room = screen.width if screen.is_terminal else 200
    screen.print(text.Text(printable(table.title), "bold"), soft_wrap=True)
    for columns, width in _pieces(table, room):
        piece = rich_table.Table(box=box.HORIZONTALS, show_edge=False, padding=(0, 1, 0, 0))
        for column in columns:
            piece.add_column(entry(table.header[column]), no_wrap=True)
        for rows in (table.rows, table.footer):
            for row in rows:
                piece.add_row(*(entry(row[column]) for column in columns))
            piece.add_section()
        screen.width = max(room, 2 * width)  # never cut a number short
        screen.print(piece, "")
    if table.note:
        screen.width = min(room, 100)
        screen.print(text.Text(printable(table.note), "dim"), "", sep="\n")


def _pieces(table: Table, room: int) -> Iterator[tuple[list[int], int]]:
    widths = [
        max(len(entry) + 2 * isinstance(entry, Bold) for entry in column) + 2
        for column in zip(table.header, *table.rows, *table.footer, strict=True)
    ]
    columns = [0]
    for start in range(1, len(widths), table.group):
        group = list(range(start, min(start + table.group, len(widths))))
        if len(columns) > 1 and sum(widths[i] for i in columns + group) > room:
            yield columns, sum(widths[i] for i in columns)
            columns = [0]
        columns = columns + group
    yield columns, sum(widths[i] for i in columns)


def printable(text: str) -> str:
    """The text with spaces for its control characters."""
    return "".join(char if char.isprintable() else " " for char in text)


def markdown_text(text: str) -> str:
    """Escape text for Markdown. An underscore inside a word is harmless and stays."""
    return re.sub(
        r"[\\`*\[\]<>|$~]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text)
    )


def markdown(table: Table, level: int = 2) -> str:
    """A heading of this level, the table and its note."""
    lines = [
        f"| {' | '.join(_entries(row, markdown_text, '**{}**'))} |"
        for row in [table.header, *table.rows, *table.footer]
    ]
    lines.insert(1, "|---" * len(table.header) + "|")
    blocks = [f"{'#' * level} {markdown_text(table.title)}", "\n".join(lines)]
    return "\n\n".join(filter(None, [*blocks, markdown_text(table.note)])) + "\n"


def html(table: Table) -> str:
    """A heading, the table and its note."""

    def section(tag: str, cell: str, rows: Sequence[list[str]]) -> str:
        entries = (_entries(row, html_module.escape, "<b>{}</b>") for row in rows)
        lines = ("".join(f"<{cell}>{entry}</{cell}>" for entry in row) for row in entries)
        return f"<{tag}>{''.join(f'<tr>{line}</tr>' for line in lines)}</{tag}>\n"

    body = section("tbody", "td", table.rows) + section("tfoot", "td", table.footer)
    return (
        f'<h3>{html_module.escape(table.title)}</h3>\n<div class="wide"><table>'
        f"{section('thead', 'th', [table.header])}{body}</table></div>\n"
        f'<p class="note">{html_module.escape(table.note)}</p>\n'
    )


def _entries(row: Iterable[str], escape: Callable[[str], str], bold: str) -> list[str]:
    return [bold.format(escape(e)) if isinstance(e, Bold) else escape(e) for e in row]
