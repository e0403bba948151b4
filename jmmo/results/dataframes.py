"""Designs as pandas tables."""

import functools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas


def of_designs(designs: Any, notes: Mapping[str, NDArray]) -> "pandas.DataFrame":
    """The variables and objectives of a result or a log, options by name, and then `notes`."""
    import pandas

    columns: list[Any] = [*designs.x.T, *designs.f.T]
    for i, options in designs.choices.items():
        columns[i] = np.array(options, object)[columns[i].astype(int)]
    return pandas.DataFrame(dict(zip(_names(designs, notes), columns, strict=True)) | dict(notes))


def summary(designs: Any, modes: NDArray, kinds: NDArray) -> "pandas.DataFrame":
    """A row for each mode: its kind and size, each column's range, and the options that it has."""
    table = of_designs(designs, {"mode": modes, "kind": kinds[modes], "feasible": modes})
    groups = table.groupby("mode")
    columns = {"kind": groups["kind"].first(), "designs": groups.size()}
    for i, name in enumerate(table.columns[:-3]):
        if i in designs.choices:
            columns[name + "_" * (name == "designs")] = groups[name].agg(
                lambda v: ", ".join(v.unique())
            )
        else:
            columns |= {f"{name} min": groups[name].min(), f"{name} max": groups[name].max()}
    return _unabridged()(columns)


def _names(designs: Any, reserved: Collection[str]) -> list[str]:
    """The user's labels, each with underscores added until it clashes with no other column."""
    names = dict.fromkeys(["run", *reserved])
    for name in (*designs.var_names, *designs.obj_names):
        while name in names:
            name += "_"
        names[name] = None
    return list(names)[len(reserved) + 1 :]


@functools.cache
def _unabridged() -> Any:
    import pandas

    class Summary(pandas.DataFrame):
        """A DataFrame that prints all its columns."""

        def __repr__(self) -> str:
            with pandas.option_context("display.max_columns", None):
                return super().__repr__()

        def _repr_html_(self) -> str | None:
            with pandas.option_context("display.max_columns", None):
                return super()._repr_html_()

        def __reduce__(self) -> Any:
            return pandas.DataFrame, (pandas.DataFrame(self),)

    return Summary
