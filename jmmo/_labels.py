"""Reading pandas objects by their labels, without importing pandas."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def in_order(what: str, values: Any, names: Sequence[str] | None) -> Any:
    """A table's columns, or a series' entries, in the order of `names` if those are its labels.

    Anything else is left as it is, to be taken by position, unless its labels contradict that.
    """
    labels = of(values)
    if labels is None or names is None or not len(names):
        return values
    names = list(map(str, names))
    numbered = re.fullmatch(r"([xf])1", names[0])  # our own names, where theirs may count from 0
    if numbered and f"{numbered[1]}0" in labels:
        return values
    if all(labels.count(name) == 1 for name in names):
        places = [labels.index(name) for name in names]
        return values.iloc[places] if values.ndim == 1 else values.iloc[:, places]
    if any(label in names and names.index(label) != i for i, label in enumerate(labels)):
        raise ValueError(
            f"{what} has the labels {labels}, which fit the problem's names {names} neither "
            "by name nor by position; rename them"
        )
    return values


def designs(what: str, x: Any, names: Sequence[str], choices: Mapping[int, Sequence[str]]) -> Any:
    """`in_order` for designs, whose options may be given by name, as a result's table has them."""
    x = in_order(what, x, names)
    if not choices or np.shape(x)[-1:] != (len(names),) or np.asarray(x).dtype.kind not in "OU":
        return x
    cells = np.array(x, object)
    for i, options in choices.items():
        for row in np.ndindex(cells.shape[:-1]):
            if isinstance(cell := cells[(*row, i)], str):
                if cell not in options:
                    raise ValueError(f"{what} has {cell!r} for {names[i]}, not one of {options}")
                cells[(*row, i)] = options.index(cell)
    return np.array(cells.tolist())


def check_rows(what: str, values: Any, other: str, theirs: Any) -> None:
    """Refuse two tables that label the same rows in another order."""
    if of(values) is None or of(theirs) is None or theirs.ndim == 1:
        return
    ours, wanted = list(values.index), list(theirs.index)
    if ours != wanted and set(ours) == set(wanted):
        raise ValueError(
            f"{what} has the rows of {other} in another order; align them, as with "
            f"{what}.loc[{other}.index]"
        )


def of(values: Any) -> list[str] | None:
    """The labels along the last axis, if there are any."""
    return list(map(str, values.axes[-1])) if hasattr(values, "iloc") else None
