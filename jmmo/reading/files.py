"""Decoding text files, however an editor or a spreadsheet saved them; and damaged binary ones."""

import codecs
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """Return a file's text, as `decode` does."""
    return decode(Path(path).read_bytes(), str(path), encoding=encoding)


def decode(data: bytes, source: str, *, encoding: str | None = None, warn: bool = True) -> str:
    """Return the text in `data`, with `\\n` line ends and no byte-order mark.

    UTF-8, UTF-16 and marked UTF-32 are recognised. A legacy code page cannot be, so anything else
    is read as Windows-1252, with a warning that names the first line affected.

    Args:
        data: The contents of a file.
        source: The file's name, for messages.
        encoding: The encoding, if it is known.
        warn: False where only ASCII characters matter, so that a wrong code page does no harm.
    """
    if data.startswith(_WORKBOOKS):
        raise ValueError(f"{source} is a workbook or an archive, not text; save it as .xlsx or CSV")
    known = encoding or _evident_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = _unix(data[: error.start].decode(known or "utf-8", "replace")).count("\n") + 1
        if known:
            raise ValueError(
                f"{source}, line {line}: not valid {known} ({error.reason}); save it as UTF-8"
            ) from None
        text = data.decode("cp1252", "replace")
        if warn and "\0" not in text:
            warnings.warn(
                f"{source}, line {line}: not UTF-8, so read as Windows-1252; if letters come out "
                "wrong, save the file as UTF-8",
                UnicodeWarning,
                stacklevel=2,
            )
    if "\0" in text:
        raise ValueError(f"{source} holds binary data, not text; save it as UTF-8 text")
    return _unix(text).lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z


def guarded(read: Callable[[], Any]) -> Any:
    """What a library reads from a binary file, or a ValueError that says what is wrong with it."""
    try:
        return read()
    except Exception as error:  # damaged archives fail in many ways
        if "allow_pickle" in str(error):
            raise ValueError("it holds pickled objects; save an array of numbers") from None
        raise ValueError(f"it is damaged or cut short ({error}); save it again") from None


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of ASCII text is zero.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _unix(text: str) -> str:
    # Python's csv module writes \r\r\n on Windows unless it is told not to.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
