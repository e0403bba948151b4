"""Tables as an Excel workbook."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from jmmo.reports.formats import Bold, Table, printable

_MOST_TITLE, _MOST_TEXT = 31, 32_767  # Excel's limits


def of(tables: Sequence[Table], numbers: Iterable[Sequence[Any]]) -> bytes:
    """A sheet for each table as it is printed, and one with its numbers as numbers."""
    import openpyxl
    from openpyxl.styles import Alignment
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook()
    book.remove(book.active)
    for table in tables:
        name = re.sub(r"[\\/*?:\[\]']", "_", printable(re.split(r" \(\w+ is|: ", table.title)[0]))
        sheet = book.create_sheet(name[: _MOST_TITLE - 3])  # openpyxl numbers those that repeat
        rows: list[Any] = [
            [Bold(table.title)],
            [*map(Bold, table.header)],
            *table.rows,
            *table.footer,
        ]
        _fill(sheet, [*rows, [], [table.note]])
        for i, width in enumerate(table.widths, start=1):
            sheet.column_dimensions[get_column_letter(i)].width = min(width, 50) + 3
        sheet.freeze_panes, last = "B3", len(rows) + 2
        sheet.merge_cells(f"A{last}:H{last}")
        sheet[f"A{last}"].alignment = Alignment(wrap_text=True, vertical="top")
        sheet.row_dimensions[last].height = min(400, 15 * (2 + len(table.note) // 90))
    _fill(book.create_sheet("Numbers"), numbers)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _fill(sheet: Any, rows: Iterable[Sequence[Any]]) -> None:
    from openpyxl.styles import Font

    for i, row in enumerate(rows, start=1):
        for j, value in enumerate(row, start=1):
            if isinstance(value, float) and not math.isfinite(value):
                value = "" if math.isnan(value) else str(value)
            if not isinstance(value, str):
                sheet.cell(i, j, value)
            elif value:
                cell = sheet.cell(i, j, printable(value)[:_MOST_TEXT])
                cell.data_type = "s"  # never a formula
                if isinstance(value, Bold):
                    cell.font = Font(bold=True)
