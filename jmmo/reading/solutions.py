"""Reading solutions that another program saved."""

import io
import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jmmo._names import fold, unknown
from jmmo.reading import files, text_table
from jmmo.reading.text_table import Table

_LABELS = {
    "x": re.compile(r"(?:x|var|variable|dec|decs)([0-9]+)"),
    "f": re.compile(r"(?:f|obj|objs|objective)([0-9]+)"),
}
_INDEX_LABELS = {"", "unnamed0", "index", "id", "no", "row"}
_RUN_LABELS = {"run", "seed", "trial", "gen", "generation", "iteration", "algorithm", "problem"}


class Solutions(NamedTuple):
    """Designs `(n, n_var)` and, if the file has them, their objectives `(n, n_obj)`; float64."""

    x: NDArray
    f: NDArray | None


def read_solutions(
    path: str | os.PathLike[str],
    n_var: int,
    n_obj: int,
    *,
    array: str | None = None,
    skip_lines: int = 0,
    decimal: str | None = None,
) -> Solutions:
    """Read one solution per row: its variables, optionally followed by its objectives.

    The file is delimited text, `.npy`, `.npz` or `.mat`, whatever its name. Text may have titles,
    comments, an index column and a header; labels such as `x1` and `f1` pick the columns. Whatever
    could be read in two ways is a ValueError that says where, and what to do. Nothing is unpickled.

    Args:
        path: The file.
        n_var: The problem's number of variables.
        n_obj: Its number of objectives.
        array: Which array of an `.npz` or `.mat` file to read. It may be left out if there is only
            one, or just `x` and `f`.
        skip_lines: Lines at the top of a text file to pass over unread.
        decimal: `"."` or `","`, for a text file that leaves its decimal mark in doubt.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    if not isinstance(skip_lines, int) or skip_lines < 0:
        raise ValueError(f"skip_lines must be a whole number of at least 0, got {skip_lines!r}")
    data = Path(path).read_bytes()
    kind = _kind(data, Path(path).suffix.lower())
    text = files.decode(data, str(path), warn=False) if kind == "text" else ""
    try:
        if array is not None and kind in ("text", "npy"):
            raise ValueError(f"only .npz and .mat files have named arrays such as {array!r}")
        if kind == "text":
            table = text_table.parse(text, skip_lines=skip_lines, decimal=decimal)
            return _from_table(table, n_var, n_obj, decimal)
        if skip_lines or decimal:
            raise ValueError("skip_lines and decimal apply to text files only")
        return _from_arrays(_load(data, kind, array), n_var, n_obj)
    except ValueError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise ValueError(f"{path}{joint}{error}") from None


def _kind(data: bytes, suffix: str) -> str:
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"PK") and (suffix == ".npz" or b".npy" in data[:300]):
        return "npz"
    headerless = suffix == ".mat" and b"\0\0" in data[:4]  # version 4
    return "mat" if headerless or re.match(rb"MATLAB \d\.\d MAT-file|\x89HDF", data) else "text"


def _wrong_width(found: str, n_var: int, n_obj: int) -> ValueError:
    return ValueError(
        f"{found}, but a solution is a row of {n_var} variables, optionally followed by {n_obj} "
        "objectives"
    )


def _load(data: bytes, kind: str, array: str | None) -> dict[str, Any]:
    """The one array to read, or `x` and then `f`."""
    if kind == "npy":
        return {"the array": _guarded(lambda: np.load(io.BytesIO(data), allow_pickle=False))}
    if kind == "npz":
        stored = _guarded(lambda: np.load(io.BytesIO(data), allow_pickle=False))
    elif data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError("it is a v7.3 (HDF5) file; save it again with save(..., '-v7')")
    else:
        from scipy.io import loadmat

        stored = _guarded(lambda: loadmat(io.BytesIO(data)))
    names = _choose([name for name in stored if not name.startswith("__")], array)
    return _guarded(lambda: {f"array {name!r}": stored[name] for name in names})


def _guarded(read: Callable[[], Any]) -> Any:
    try:
        return read()
    except Exception as error:  # damaged archives fail in many ways
        if "allow_pickle" in str(error):
            raise ValueError("it holds pickled objects; save an array of numbers") from None
        raise ValueError(f"it is damaged or cut short ({error}); save it again") from None


def _choose(names: Collection[str], array: str | None) -> list[str]:
    if not names:
        raise ValueError("it holds no arrays")
    if array is not None:
        if array not in names:
            raise ValueError(unknown("array", array, names))
        return [array]
    if len(names) > 1 and sorted(map(str.lower, names)) != ["f", "x"]:
        raise ValueError(f"it holds the arrays {', '.join(names)}; set array to the one to read")
    return sorted(names, key=str.lower, reverse=True)


def _from_arrays(arrays: dict[str, Any], n_var: int, n_obj: int) -> Solutions:
    (label, values), *others = arrays.items()
    x = _matrix(label, values, n_var)
    if others:
        f = _matrix(*others[0], n_obj)
        if x.shape[1] != n_var or f.shape != (len(x), n_obj):
            raise ValueError(
                f"x and f need shapes (n, {n_var}) and (n, {n_obj}), got {x.shape} and {f.shape}"
            )
        return Solutions(x, f)
    if x.shape[1] not in (n_var, n_var + n_obj):
        hint = " (transposed?)" if len(x) in (n_var, n_var + n_obj) else ""
        raise _wrong_width(f"{label} has shape {x.shape}{hint}", n_var, n_obj)
    return Solutions(x[:, :n_var], x[:, n_var:] if x.shape[1] > n_var else None)


def _matrix(label: str, values: Any, width: int) -> NDArray:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiu":
        raise ValueError(f"{label} is not a plain matrix of real numbers; save it as one")
    if values.size == 0 or values.ndim > 2:
        raise ValueError(f"{label} has shape {values.shape}; save a matrix with a row per solution")
    matrix = values.reshape(-1, 1) if values.ndim == width == 1 else np.atleast_2d(values)
    for row, column in np.argwhere(~np.isfinite(matrix)):
        raise ValueError(
            f"{label} has {matrix[row, column]} in row {row + 1}, column {column + 1}; drop the row"
        )
    return matrix.astype(float)


def _from_table(table: Table, n_var: int, n_obj: int, decimal: str | None) -> Solutions:
    labels = _header(table)
    if not any(labels) and decimal != ".":
        _check_split_decimals(table, (n_var, n_var + n_obj))
    x, f = (_labelled(labels, kind, size) for kind, size in (("x", n_var), ("f", n_obj)))
    _check_one_run(table, labels)
    if not x:
        x = [
            column
            for column, label in enumerate(labels)
            if column not in f and (label or any(row.cells[column] for row in table.rows))
        ]
        widths = (n_var,) if f else (n_var, n_var + n_obj)
        if x and _starts_with_index(table, labels, x, widths):
            x = x[1:]
        if len(x) not in widths:
            found = f"line {table.rows[0].line} has {len(x)} column(s)"
            raise _wrong_width(found + (" besides its objectives" if f else ""), n_var, n_obj)
        x, f = x[:n_var], f or x[n_var:]
    for i, j in np.argwhere(~np.isfinite(table.values[:, x + f])):
        row, column = table.rows[i], (x + f)[j]
        raise ValueError(
            f"line {row.line}, column {column + 1}: {row.cells[column]!r:.60} is not a finite "
            "number; correct it, or start the line with # to leave it out"
        )
    return Solutions(table.values[:, x], table.values[:, f] if f else None)


def _header(table: Table) -> list[str]:
    """A label for each column, empty where it has none."""
    width, plain = table.values.shape[1], None
    for line, cells in reversed(table.headings):
        known = [any(p.fullmatch(_bare(cell)) for p in _LABELS.values()) for cell in cells]
        if len(cells) == width - 1 and _counts(table.values[:, 0]):  # R and pandas omit its label
            cells = ["", *cells]
        if len(cells) == width and any(known):
            return cells
        if sum(known) > 1 and 2 * sum(known) > len(cells):
            raise ValueError(
                f"line {line} names {len(cells)} columns, but line {table.rows[0].line} has "
                f"{width} values; make them agree"
            )
        if len(cells) == width:
            plain = plain or cells
    return plain or [""] * width


def _bare(label: str) -> str:
    """A label without case, punctuation or a unit in brackets."""
    return fold(re.sub(r"[(\[]\D*[)\]]", "", label))


def _labelled(labels: list[str], kind: str, size: int) -> list[int]:
    """The columns labelled as variables or as objectives, in the order of their numbers."""
    matches = [_LABELS[kind].fullmatch(_bare(label)) for label in labels]
    found = sorted((int(match[1]), column) for column, match in enumerate(matches) if match)
    if found and [n for n, _ in found] not in (list(range(size)), list(range(1, size + 1))):
        shown = ", ".join(labels[column] for _, column in found)
        raise ValueError(f"the header has {shown:.80}, but the problem has {kind}1 to {kind}{size}")
    return [column for _, column in found]


def _counts(values: NDArray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _starts_with_index(
    table: Table, labels: list[str], columns: list[int], widths: tuple[int, ...]
) -> bool:
    """Whether the first of `columns` numbers the rows."""
    label, values = labels[columns[0]], table.values[:, columns[0]]
    cells = [row.cells[columns[0]] for row in table.rows]
    if any(labels) and _bare(label) in _INDEX_LABELS and all(map(str.isdigit, cells)):
        return True
    fits_with, fits_without = len(columns) in widths, len(columns) - 1 in widths
    if fits_with and fits_without and not label and len(values) > 1 and _counts(values):
        raise ValueError(
            f"line {table.rows[0].line}: the column that starts {cells[0]}, {cells[1]} may be an "
            "index or a variable; add a header with x1, x2, … over the variables"
        )
    return fits_without and not fits_with and _counts(values)


def _check_one_run(table: Table, labels: list[str]) -> None:
    for column, label in enumerate(labels):
        if _bare(label) in _RUN_LABELS and len({row.cells[column] for row in table.rows}) > 1:
            raise ValueError(
                f"the column {label!r} has several values, so the rows are not one set of "
                "solutions; give each set a file, or delete the column to pool them"
            )


def _check_split_decimals(table: Table, widths: tuple[int, int]) -> None:
    """Refuse rows like 1,5,0,25, which may be 1.5 and 0.25."""
    pairs = re.compile(r"(-?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?,)+")
    if (
        table.delimiter == ","
        and table.values.shape[1] / 2 in widths
        and all(pairs.fullmatch(",".join(row.cells) + ",") for row in table.rows)
    ):
        line, cells = table.rows[0]
        raise ValueError(
            f"line {line}: the commas in {','.join(cells)!r:.60} may separate values or mark "
            "decimals; separate values with semicolons, or set decimal to '.'"
        )
