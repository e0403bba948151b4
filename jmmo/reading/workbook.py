"""Solutions in an Excel workbook."""

import dataclasses
import io
import warnings
from typing import Any

from jmmo._names import match
from jmmo.reading import columns, files, text_table
from jmmo.reading.sets import Names, Options, Solutions


def read(data: bytes, names: Names, options: Options) -> list[Solutions]:
    """The runs on the one sheet that has numbers, on the sheet asked for, or a run a sheet."""
    sheets = files.guarded(lambda: _sheets(data))
    if options.sheet is not None:
        title = options.sheet if options.sheet in sheets else match("sheet", options.sheet, sheets)
        return _on(title, sheets[title], names, options)
    filled = {title: rows for title, rows in sheets.items() if text_table.has_numbers(rows)}
    if not filled:
        raise ValueError("it holds no row of numbers; formulas count once a spreadsheet saved them")
    if options.runs_by == "sheets":
        pooled = dataclasses.replace(options, runs_by="none")
        return [_on(t, rows, names, pooled)[0]._replace(run=t) for t, rows in filled.items()]
    if len(filled) > 1:
        raise ValueError(
            f"the sheets {', '.join(filled):.200} all hold numbers; choose one with --sheet, or "
            "take each for a run with --runs-by sheets"
        )
    return _on(*filled.popitem(), names, options)


def _on(title: str, rows: list[list[str]], names: Names, options: Options) -> list[Solutions]:
    try:
        table = text_table.from_cells(rows, options.skip_lines, options.decimal)
        return columns.read(table, names, options)
    except ValueError as error:
        raise ValueError(f"sheet {title!r}, {error}") from None


def _sheets(data: bytes) -> dict[str, list[list[str]]]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # which some programs state wrongly
        return {s.title: [[*map(_text, row)] for row in s.values] for s in book.worksheets}


def _text(value: Any) -> str:
    return "" if value is None else str(value)
