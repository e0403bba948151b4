"""Finding the table of numbers in delimited text or on a sheet, or saying why that is not safe."""

import bisect
import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_DELIMITERS = "\t;|, "  # in order of preference; a space stands for any run of white space
_DECLARED = re.compile(r'\s*"?sep=(.)"?[\s;,]*', re.IGNORECASE)
_NUMBER = re.compile(
    r"[-+]?(([0-9]+\.?[0-9]*|[0-9]*[.,][0-9]+)([ed][-+]?[0-9]+)?|nan|inf(inity)?)", re.IGNORECASE
)
# Signs of a value gone wrong: digits with no word among them, or a mark for a missing value.
_DAMAGED = re.compile(r"\W*\d(?!.*[^\W\d_]{3}).*|#[A-Z/0]+[!?]?|##+|\?+|(?i:n/?a|null|none)")
# Spreadsheets show errors as #N/A, #DIV/0! or ####, which are no comments.
_COMMENT = re.compile(r"\s*(%|//|#(?!N/A|NV\b|[A-Z/0]+[!?]|#*[,;\t]))[#%\s]*")
_REMARK = re.compile(r"(?<=[0-9])[,;]?\s+(#|%|//) .*")  # after the numbers of a row
_NEW_RUN = re.compile(r"$|(run|seed|set|rep\w*|trial)\W*[0-9]+\b", re.IGNORECASE)  # in a comment
_PROGRESS = re.compile(  # likewise: how far a run has come
    r"\b(?:n?fes?|n?_?eval(?:uation)?s?|n?_?gen(?:eration)?s?|iter(?:ation)?s?)"
    r"\W*([0-9]+)\b(?!\.[0-9])",
    re.IGNORECASE,
)
_UNFINISHED = {"FAIL", "PRUNED", "RUNNING", "WAITING"}
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_WORD = re.compile(r"[^\W\d_deDE]")
_TO_PYTHON = str.maketrans(",dD", ".ee")


class Row(NamedTuple):
    """The cells of a line, less the empty ones at its end."""

    line: int
    cells: list[str]


class Table(NamedTuple):
    """Rows of data.

    Attributes:
        values: One row per line of data. A cell that holds no number is NaN.
        rows: The same cells as text.
        headings: The lines above the data, comments included, any of which may name the columns.
        comments: The numbers of the lines that are comments.
        breaks: The rows that follow a blank line, a repeated header or a comment that opens a run.
        delimiter: What separates the cells.
        progress: By the row below it, the count in a comment such as `NFE=250` or `gen 3`.
        openings: By the row below it, a comment's name for a run, such as `run 2`.
    """

    values: NDArray
    rows: list[Row]
    headings: list[Row]
    comments: set[int]
    breaks: list[int]
    delimiter: str
    progress: dict[int, int]
    openings: dict[int, str]

    def cells(self, column: int) -> list[str]:
        """A column as text."""
        return [row.cells[column] for row in self.rows]


def parse(text: str, skip_lines: int = 0, decimal: str | None = None) -> Table:
    """Split `text` into headings and data. Messages start with the line that they are about."""
    lines = dict(enumerate(text.split("\n")[skip_lines:], start=skip_lines + 1))
    if sum(line.startswith("# name: ") for line in lines.values()) > 1:
        raise ValueError("it holds several Octave variables; save it with -v7, or save only one")
    comments = _comments(lines)
    lines = {n: _REMARK.sub("", s) for n, s in lines.items() if s.strip() and n not in comments}
    if lines and (declared := _DECLARED.fullmatch(lines[min(lines)])):
        delimiter = declared[1]
        del lines[min(lines)]
    else:
        delimiter = _likeliest_delimiter(list(lines.values()))
    rows = [Row(n, cells) for n, line in lines.items() if (cells := _split(line, delimiter))]
    return _tabulate(rows, comments, delimiter, decimal)


def from_cells(grid: list[list[str]], skip_lines: int = 0, decimal: str | None = None) -> Table:
    """As `parse`, for the cells of a sheet."""
    lines = dict(enumerate(map(_trimmed, grid[skip_lines:]), start=skip_lines + 1))
    comments = _comments({n: "\t".join(cells) for n, cells in lines.items()})
    rows = [Row(n, cells) for n, cells in lines.items() if cells and n not in comments]
    return _tabulate(rows, comments, "\t", decimal)


def has_numbers(grid: list[list[str]]) -> bool:
    """Whether any cell is a number."""
    return any(_is_number(cell) for row in grid for cell in _trimmed(row))


def _comments(lines: dict[int, str]) -> dict[int, str]:
    return {n: line[c.end() :].strip() for n, line in lines.items() if (c := _COMMENT.match(line))}


def _tabulate(
    rows: list[Row], comments: dict[int, str], delimiter: str, decimal: str | None
) -> Table:
    # Lines that hold no data, yet do not end a run.
    passed = {row.line for row in rows} | {n for n in comments if not _NEW_RUN.match(comments[n])}
    rows = _finished_trials(rows)
    start = _first_data_row(rows)
    above, data = rows[:start], rows[start:]
    if above and not any(_layout(above[-1])):  # files that were joined repeat their header
        passed -= {row.line for row in data if row.cells == above[-1].cells}
        data = [row for row in data if row.line in passed]
    _check_headings(above, _layout(data[0]))
    _check_rows(data)
    _check_decimal_marks(data, decimal)
    numbers = [row.line for row in data]
    gaps = set(range(numbers[0], numbers[-1])) - passed
    breaks = sorted({bisect.bisect(numbers, line) for line in gaps})
    notes = [Row(n, re.split(r"[\s,;]+", text)) for n, text in comments.items() if n < numbers[0]]
    values = np.array([[_value(cell) for cell in row.cells] for row in data])
    remarks = [(bisect.bisect(numbers, n), text) for n, text in reversed(comments.items()) if text]
    progress = {row: int(found[1]) for row, text in remarks if (found := _PROGRESS.search(text))}
    openings = {row: found[0] for row, text in remarks if (found := _NEW_RUN.match(text))}
    headings = sorted(above + notes)
    return Table(values, data, headings, set(comments), breaks, delimiter, progress, openings)


def _finished_trials(rows: list[Row]) -> list[Row]:
    """Of a table that Optuna wrote, the parameters and values of the complete trials.

    Other columns are emptied, so that each keeps the number that it has in the file.
    """
    for at, (_, header) in enumerate(rows[:20]):
        labels = [label.lower().replace(" ", "_") for label in header]
        kept = [bool(re.match(r"params_|values?(_|$)|run|seed", label)) for label in labels]
        if "state" in labels and any(label.startswith(("params_", "value")) for label in labels):
            state, trials = labels.index("state"), []
            for line, cells in rows[at + 1 :]:
                cells = cells + [""] * (len(header) - len(cells))
                if cells[state].upper().removeprefix("TRIALSTATE.") not in _UNFINISHED:
                    trials.append(Row(line, [cells[i] * keep for i, keep in enumerate(kept)]))
            if not trials:
                raise ValueError("none of its trials is complete")
            named = [
                "values_0" if s == "value" else header[i] * kept[i] for i, s in enumerate(labels)
            ]
            return [Row(rows[at].line, named), *trials]
    return rows


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|\S+', line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return _trimmed(cells)


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip().strip("\"'").strip().replace("\N{MINUS SIGN}", "-") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _likeliest_delimiter(lines: list[str]) -> str:
    """The one that leaves the most numbers and the fewest scraps of numbers."""
    lines = [line for line in lines if any(map(str.isdigit, line))]
    wordless = [line for line in lines if not _WORD.search(line)]
    sample = (wordless if 4 * len(wordless) > min(len(lines), 20) else lines)[-20:]

    def merit(delimiter: str) -> int:
        cells = [cell for line in sample for cell in _split(line, delimiter)]
        return sum(1 if _is_number(cell) else -any(map(str.isdigit, cell)) for cell in cells)

    return max(_DELIMITERS, key=merit)


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _value(cell: str) -> float:
    return float(cell.translate(_TO_PYTHON)) if _is_number(cell) else np.nan


def _layout(row: Row) -> tuple[bool, ...]:
    return tuple(map(_is_number, row.cells))


def _numbers_columns(row: Row) -> bool:
    """Whether the row reads 0, 1, 2, …, as pandas heads columns that have no names."""
    labels = row.cells[1:] if row.cells[0] == "" else row.cells
    return len(labels) > 1 and labels == [str(i) for i in range(len(labels))]


def _first_data_row(rows: list[Row]) -> int:
    """The first row with numbers in the same cells as most rows."""
    layouts = [_layout(row) for row in rows]
    counts = Counter(layout for layout in layouts if any(layout))
    if not counts:
        shown = f"; line {rows[-1].line} reads {' '.join(rows[-1].cells)!r:.60}" if rows else ""
        raise ValueError(f"it holds no row of numbers{shown}")
    start = layouts.index(max(counts, key=lambda layout: (counts[layout], sum(layout))))
    first = rows[start]
    if start > 0 or len(rows) == 1 or not _numbers_columns(first):
        return start
    if len(first.cells) > 3 and not all(map(str.isdigit, rows[1].cells)):
        return 1
    raise ValueError(
        f"line {first.line}: {', '.join(first.cells)} may be a solution or the columns' numbers; "
        "delete the line, or write its 0 as 0.0"
    )


def _check_headings(above: list[Row], layout: tuple[bool, ...]) -> None:
    """Refuse a line that would pass as a title but may be a damaged first row of data."""
    headed, width = False, len(layout)
    for row in reversed(above):
        filled = [cell for cell in row.cells if cell]
        numeric = [cell for cell in filled if _is_number(cell) or _DAMAGED.fullmatch(cell)]
        if _numbers_columns(row) or (not numeric and len(row.cells) == width):
            headed = True
        elif headed and (len(numeric) < len(filled) or len(filled) == 1):
            continue  # above a header, a title may well hold a number
        elif numeric and (len(row.cells) == width or 2 * len(numeric) >= len(filled)):
            other = f"have {width} columns" if len(row.cells) != width else "have numbers elsewhere"
            fault = _bad_cell(row, layout) or f"line {row.line}: the rows below {other}"
            raise ValueError(
                f"{fault}, yet this looks like data; correct it, or start it with # if it is a "
                "title"
            )


def _bad_cell(row: Row, layout: tuple[bool, ...]) -> str | None:
    """In words, the first cell that lacks the number which the other rows have there."""
    for column, (cell, numeric) in enumerate(zip(row.cells, layout, strict=False), start=1):
        if numeric and not _is_number(cell):
            return f"line {row.line}, column {column}: {cell!r:.60} is not a number"
    return None


def _check_rows(data: list[Row]) -> None:
    expected = _layout(data[0])
    for row in data:
        fault = _bad_cell(row, expected)
        if not fault and len(row.cells) != len(expected):
            fault = (
                f"line {row.line}: {len(row.cells)} column(s), but line {data[0].line} has "
                f"{len(expected)}"
            )
        if fault:
            raise ValueError(f"{fault}; correct it, or start the line with # to leave it out")


def _check_decimal_marks(data: list[Row], decimal: str | None) -> None:
    """Refuse numbers in which a point or a comma may be grouping thousands."""
    points, commas = (
        [
            (row.line, cell)
            for row in data
            for cell in row.cells
            if mark in cell and _is_number(cell)
        ]
        for mark in ".,"
    )
    if points and commas:
        (line, cell), (other_line, other) = (m[0] for m in sorted([points, commas], key=len))
        raise ValueError(
            f"line {line}: {cell!r} has another decimal mark than {other!r} in line {other_line}; "
            "use one mark throughout, and no thousands separators"
        )
    for line, cell in {".": commas, ",": points, None: []}[decimal]:
        raise ValueError(f"line {line}: {cell!r} does not have the decimal mark {decimal!r}")
    if decimal is None and commas and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        raise ValueError(
            f"line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or thousands; "
            "say --decimal , or remove the thousands separators"
        )
