"""The further outputs of a run's designs, which the host keeps and no algorithm sees."""

import itertools
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jmmo.engine.run.eval_cache import design_keys
from jmmo.problems.outputs import OutputError

_KEYS, _VALUES = "info.keys.", "info.values."


class InfoTable:
    """By name and design, the latest value. Not every design need have every name."""

    def __init__(self) -> None:
        self._columns: dict[str, dict[bytes, NDArray]] = {}

    def add(self, x: NDArray, info: Mapping[str, NDArray]) -> None:
        """Keep a row of each array for each design. An error changes nothing."""
        columns = {name: self._present(name, np.asarray(rows)) for name, rows in info.items()}
        keys = design_keys(x)
        for name, (rows, present) in columns.items():
            pairs = itertools.compress(zip(keys, rows, strict=True), present)
            self._columns.setdefault(name, {}).update(pairs)

    def lacks(self, x: NDArray) -> NDArray:
        """Which designs have no value at all."""
        columns = self._columns.values()
        return np.array([not any(key in c for c in columns) for key in design_keys(x)], bool)

    def of(self, x: NDArray) -> dict[str, NDArray]:
        """A row for each design: NaN, or an empty string, where it has no value."""
        keys, found = design_keys(x) if self._columns else [], {}
        for name, column in self._columns.items():
            like = next(iter(column.values()), np.array(np.nan))
            blank = np.full(like.shape, "" if like.dtype.kind == "U" else np.nan)
            found[name] = np.array([column.get(key, blank) for key in keys]).reshape(
                -1, *like.shape
            )
        return found

    def arrays(self) -> dict[str, NDArray]:
        """To be stored."""
        arrays = {}
        for name, column in self._columns.items():
            arrays[_KEYS + name] = np.array([np.frombuffer(key, np.uint8) for key in column])
            arrays[_VALUES + name] = np.array([*column.values()])
        return arrays

    def restore(self, saved: Mapping[str, NDArray]) -> None:
        """Add what `arrays` gave, if that is among the `saved`."""
        for name in (key.removeprefix(_KEYS) for key in saved if key.startswith(_KEYS)):
            pairs = zip(map(bytes, saved[_KEYS + name]), saved[_VALUES + name], strict=True)
            self._columns.setdefault(name, {}).update(pairs)

    def _present(self, name: str, rows: NDArray) -> tuple[NDArray, NDArray]:
        """The rows, and which are more than a bare NaN, which fits any other value."""
        present = rows == rows if rows.ndim == 1 else np.ones(len(rows), bool)
        like = next(iter(self._columns.get(name, {}).values()), None)
        if like is not None and present.any() and _kind(like) != _kind(rows[0]):
            raise OutputError(f'"info" had {_kind(like)} for {name!r}, and now {_kind(rows[0])}')
        return rows, present


def _kind(value: NDArray) -> str:
    return f"{'text' if value.dtype.kind == 'U' else 'numbers'} of shape {value.shape}"
