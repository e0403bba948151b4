"""Rows as the text of a CSV file."""

import csv
import io
from collections.abc import Iterable
from typing import Any


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows of text and numbers. An apostrophe stops a spreadsheet taking text for a formula."""

    def field(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
        return "" if value != value else value

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(field, row) for row in rows)
    return stream.getvalue()
