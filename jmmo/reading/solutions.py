"""Reading solutions that another program saved."""

import dataclasses
import re
import warnings
from pathlib import Path

from jmmo.reading import arrays, columns, files, text_table, workbook
from jmmo.reading.sets import Names, Options, Solutions

_JMETAL = re.compile(r"(?<![A-Za-z])(?:FUN|fun)(?![A-Za-z])")
_APPLIES = {  # the kinds of file that each option is for
    "array": (("npz", "mat", "json"), "only .npz, .mat and JSON files have named arrays"),
    "sheet": (("xlsx",), "only a workbook has sheets"),
    "skip_lines": (("text", "xlsx"), "skip_lines applies to text and workbooks only"),
    "decimal": (("text", "xlsx"), "decimal applies to text and workbooks only"),
    "runs_by": (("text", "xlsx"), "runs_by applies to text and workbooks only"),
}


def read_solutions(path: Path, names: Names, options: Options) -> list[Solutions]:
    """The set of each run in a file: designs, objectives or both, a row for each solution.

    The file is delimited text, `.xlsx`, `.npy`, `.npz`, `.mat` or JSON, whatever its name. What
    could be read in two ways is a ValueError that says where and what to do. Nothing is unpickled.
    """
    if _JMETAL.search(path.name) and options.read is None:
        return _with_designs(path, names, options)
    found = _read(path, names, options)
    if options.read is None:
        return found
    wanted, other = "xf" if options.read == "designs" else "fx"
    if getattr(found[0], wanted) is None:
        raise ValueError(f"{path}: it holds no {options.read}")
    return [one._replace(**{other: None}, in_doubt=False) for one in found]  # type: ignore[arg-type]


def companion(path: Path) -> Path | None:
    """The VAR file beside a FUN file, in which jMetal keeps the designs of those objectives."""
    name = _JMETAL.sub(lambda found: "VAR" if found[0] == "FUN" else "var", path.name, count=1)
    return path.with_name(name) if name != path.name and path.with_name(name).is_file() else None


def _with_designs(path: Path, names: Names, options: Options) -> list[Solutions]:
    found = _read(path, names, dataclasses.replace(options, read="objectives"))
    if found[0].x is not None or (other := companion(path)) is None:
        return found
    try:
        designs = read_solutions(other, names, dataclasses.replace(options, read="designs"))
        if list(map(_rows, designs)) != list(map(_rows, found)):
            raise ValueError(f"{other} has another number of rows")
    except ValueError as error:
        warnings.warn(f"scoring the objectives alone: {error}", stacklevel=2)
        return found
    return [one._replace(x=own.x) for one, own in zip(found, designs, strict=True)]


def _rows(run: Solutions) -> int:
    return len(run.objectives if run.x is None else run.x)


def _read(path: Path, names: Names, options: Options) -> list[Solutions]:
    data = path.read_bytes()
    kind = _kind(data, path.suffix.lower())
    text = files.decode(data, str(path), warn=False) if kind == "text" else ""
    try:
        for name, (kinds, complaint) in _APPLIES.items():
            if getattr(options, name) and kind not in kinds:
                raise ValueError(complaint)
        if kind == "xlsx":
            return workbook.read(data, names, options)
        if kind == "text":
            table = text_table.parse(text, options.skip_lines, options.decimal)
            return columns.read(table, names, options)
        return arrays.read(data, kind, names, options)
    except ValueError as error:
        joint = ", " if str(error).startswith(("line ", "sheet ")) else ": "
        raise ValueError(f"{path}{joint}{error}") from None


def _kind(data: bytes, suffix: str) -> str:
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"PK\x03\x04") and (b"xl/workbook.xml" in data or suffix == ".xlsx"):
        return "xlsx"
    if data.startswith(b"PK") and (suffix == ".npz" or b".npy" in data[:300]):
        return "npz"
    if suffix == ".json" or re.match(rb'\s*(\[\s*\[[^][]*,|\{\s*")', data):
        return "json"
    headerless = suffix == ".mat" and b"\0\0" in data[:4]  # version 4
    return "mat" if headerless or re.match(rb"MATLAB \d\.\d MAT-file|\x89HDF", data) else "text"
