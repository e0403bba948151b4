"""Designs as pandas tables."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jmmo.results.unit_box import extent

if TYPE_CHECKING:
    import pandas


def of_designs(designs: Any, notes: Mapping[str, NDArray]) -> "pandas.DataFrame":
    """The columns of a result or a log, options by name, and then `notes`."""
    import pandas

    named: list[tuple[str, Any]] = [*zip(designs.var_names, designs.x.T, strict=False)]
    for i, options in designs.choices.items():
        named[i] = named[i][0], np.array(options, object)[named[i][1].astype(int)]
    named += zip(designs.obj_names, designs.f.T, strict=True)
    if (errors := getattr(designs, "f_error", None)) is not None:
        named += zip((f"{name}_error" for name in designs.obj_names), errors.T, strict=True)
    for name, rows in designs.info.items():
        for index in np.ndindex(rows.shape[1:]):
            named.append(
                (name + (f"[{','.join(map(str, index))}]" if index else ""), rows[:, *index])
            )
    columns = dict.fromkeys(["run", *notes])
    for name, column in named:
        while name in columns:  # a user's label gets underscores until it clashes with no other
            name += "_"
        columns[name] = column
    own = {name: column for name, column in columns.items() if column is not None}
    return pandas.DataFrame(own | dict(notes))


def summary(designs: Any, modes: NDArray, kinds: NDArray) -> "pandas.DataFrame":
    """A row for each mode: its kind and size, each column's range, and the options that it has."""
    table = of_designs(designs, {"mode": modes, "kind": kinds[modes], "feasible": modes})
    groups = table.groupby("mode")
    columns = {"kind": groups["kind"].first(), "designs": groups.size()}
    for i, name in enumerate(table.columns[: designs.x.shape[1] + designs.f.shape[1]]):
        if i in designs.choices:
            columns[name + "_" * (name == "designs")] = groups[name].agg(
                lambda v: ", ".join(v.unique())
            )
        else:
            ends = {m: extent(designs, i, v.to_numpy()) for m, v in groups[name]}
            for k, end in enumerate(("min", "max")):
                columns[f"{name} {end}"] = {mode: pair[k] for mode, pair in ends.items()}
    return _unabridged()(columns, index=columns["kind"].index)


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
