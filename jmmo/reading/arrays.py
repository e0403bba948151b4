"""Solutions in the arrays of NumPy, MATLAB and JSON, our own and PlatEMO's among them."""

import io
import json
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo._names import fold, unknown
from jmmo.reading import files
from jmmo.reading.sets import Names, Options, Solutions

# What people call the designs and the objectives.
_PAIRS = [
    ("x", "f"),
    ("x", "fval"),
    ("x", "y"),
    ("dec", "obj"),
    ("decs", "objs"),
    ("popdec", "popobj"),
    ("var", "fun"),
    ("variables", "objectives"),
    ("designs", "objectives"),
    ("ps", "pf"),
]


def read(data: bytes, kind: str, names: Names, options: Options) -> list[Solutions]:
    """The runs in an `.npy`, `.npz`, `.mat` or JSON file."""
    if kind == "npy":
        values = files.guarded(lambda: np.load(io.BytesIO(data), allow_pickle=False))
        return [_single("the array", values, names, options.read)]
    if kind == "mat":
        stored = _matlab(data)
    elif kind == "json":
        stored = _json(data)
    else:
        stored = files.guarded(lambda: np.load(io.BytesIO(data), allow_pickle=False))

    def get(name: str) -> tuple[str, Any]:
        return f"array {name!r}", files.guarded(lambda: stored[name])

    if options.array is None and "meta" in stored and "0.x" in stored:
        about = files.guarded(lambda: json.loads(str(stored["meta"]))["results"])
        return [
            _pair(get(f"{i}.x"), get(f"{i}.f"), names)._replace(
                run=str(i) * (len(about) > 1), n_evals=own["n_evals"]
            )
            for i, own in enumerate(about)
        ]
    name, *others = _choose(stored, options.array)
    if others:
        return [_pair(get(name), get(others[0]), names)]
    if population := _population(get(name)[1]):
        return [_from_platemo(*population, names)]
    return [_single(*get(name), names, options.read or _meaning(name))]


def _json(data: bytes) -> dict[str, NDArray]:
    """A list of rows, or those members of an object that are lists."""
    try:
        value = json.loads(files.decode(data, "it", warn=False))
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}, character {error.colno}: {error.msg}") from None
    members = value if isinstance(value, dict) else {"rows": value}
    return {name: _rows(rows) for name, rows in members.items() if isinstance(rows, list)}


def _rows(values: list[Any]) -> NDArray:
    """JSON's lists as numbers; or, unless they are a full table of numbers, as objects."""
    cells = np.array(values, object)
    return cells.astype(float) if all(type(c) in (int, float) for c in cells.flat) else cells


def _choose(stored: Mapping[str, Any], array: str | None) -> list[str]:
    """The one array to read, or the designs and then the objectives."""
    if not stored:
        raise ValueError("it holds no arrays")
    if array is not None:
        if array not in stored:
            raise ValueError(unknown("array", array, stored))
        return [array]
    if len(stored) == 1:
        return list(stored)
    named = [[name for name in stored if _stem(name) in pair] for pair in _PAIRS]
    pairs = [own for own in named if len(own) == len({*map(_stem, own)}) == 2]
    if len(pairs) == 1 and sum(_meaning(name) is not None for name in stored) == 2:
        return sorted(pairs[0], key=lambda name: _meaning(name) != "designs")
    if "result" in stored and _population(stored["result"]):
        return ["result"]
    raise ValueError(f"it holds the arrays {', '.join(stored):.200}; name one with --array")


def _stem(name: str) -> str:
    return fold(name.rpartition(".")[2])


def _meaning(name: str) -> str | None:
    kinds = zip(("designs", "objectives"), zip(*_PAIRS, strict=True), strict=True)
    return next((kind for kind, stems in kinds if _stem(name) in stems), None)


def _single(label: str, values: Any, names: Names, read: str | None) -> Solutions:
    matrix = _matrix(label, values, len(names.x))
    if (parts := names.divide(matrix.shape[1], read)) is None:
        hint = " (transposed?)" if names.divide(len(matrix), read) else ""
        raise names.wrong_width(f"{label} has shape {matrix.shape}{hint}")
    x, f = (part and matrix[:, part] for part in parts)
    if read == "objectives" and f is None:
        raise ValueError(f"{label} has shape {matrix.shape}, not {len(names.f)} objectives a row")
    in_doubt = read is None and matrix.shape[1] == len(names.x) == len(names.f)
    return Solutions(x, f, in_doubt=in_doubt)


def _pair(designs: tuple[str, Any], objectives: tuple[str, Any], names: Names) -> Solutions:
    n_var, n_obj = len(names.x), len(names.f)
    x, f = _matrix(*designs, n_var), _matrix(*objectives, n_obj)
    if x.shape[1] != n_var or f.shape != (len(x), n_obj):
        raise ValueError(
            f"designs and objectives need shapes (n, {n_var}) and (n, {n_obj}), got {x.shape} and "
            f"{f.shape}; check the problem and its sizes"
        )
    return Solutions(x, f)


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


def _matlab(data: bytes) -> dict[str, Any]:
    """The variables, with the fields of a struct as `name.field`."""
    from scipy.io import loadmat

    if data.startswith(b"\x89HDF"):
        raise ValueError("it is HDF5 but no MAT-file; save it with -v7")
    stored = None
    if not (data.startswith(b"MATLAB 7.3") or data[512:516] == b"\x89HDF"):
        with warnings.catch_warnings(action="ignore"):  # about objects, which are read below
            stored = files.guarded(lambda: loadmat(io.BytesIO(data)))
    if stored is None or "__function_workspace__" in stored:
        stored = _with_objects(data)
    variables: dict[str, Any] = {}
    for name, value in stored.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            variables |= {f"{name}.{field}": value.flat[0][field] for field in value.dtype.names}
        elif not name.startswith("__"):
            variables[name] = value
    return variables


def _with_objects(data: bytes) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            import matio
        except ImportError:
            raise ValueError(
                "reading MATLAB's v7.3 files and PlatEMO's objects needs mat-io: install jmmo with "
                "its extra, as in pip install 'jmmo[matlab]'"
            ) from None
        (path := Path(folder, "copy.mat")).write_bytes(data)
        return files.guarded(lambda: matio.load_from_mat(str(path)))


def _population(value: Any) -> tuple[list[Any], int | None] | None:
    """PlatEMO's objects, and the evaluations spent. Of its rows of snapshots, the last."""
    if not isinstance(value, np.ndarray):
        value = np.array([value], object)
    if value.dtype != object or value.size == 0:
        return None
    properties = [getattr(member, "properties", None) for member in value.flat]
    if all(isinstance(own, dict) and own.keys() >= {"dec", "obj"} for own in properties):
        return properties, None
    if value.shape[1:] == (2,):
        for spent, members in value[::-1]:
            if np.size(spent) == 1 and (found := _population(members)):
                return found[0], int(np.ravel(spent)[0])
    return None


def _from_platemo(members: list[Any], n_evals: int | None, names: Names) -> Solutions:
    x, f = (np.vstack([member[name] for member in members]) for name in ("dec", "obj"))
    return _pair(("dec", x), ("obj", f), names)._replace(n_evals=n_evals)
