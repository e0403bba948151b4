"""Showing what tells the modes apart, where the variables are many, bits or an order."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jmmo.results.result import Result
from jmmo.results.unit_box import unit_designs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As many as half a page has room to name.
MOST_AXES, _MOST_BITS, _MOST_NAMED_ROWS = 10, 36, 32


def most_telling(result: Result, count: int) -> tuple[list[int], str]:
    """So many variables, in their order, and how they were chosen, if they are not all.

    They vary most between the modes' means, as a share of their range; or else within the modes.
    """
    if (n_var := result.x.shape[1]) <= count:
        return list(range(n_var)), ""
    between: NDArray = np.zeros(n_var)
    overall: NDArray = np.zeros(n_var)
    if len(result.x):
        unit, owners = unit_designs(result)
        means = np.array([unit[result.modes == m].mean(axis=0) for m in np.unique(result.modes)])
        between, overall = (np.bincount(owners, rows.var(axis=0), n_var) for rows in (means, unit))
    how = "differ most between the modes" if between.any() else "vary most"
    chosen = sorted(np.lexsort((-overall, -between))[:count].tolist())
    return chosen, f"The {count} of {n_var:,} variables that {how}"


def are_bits(result: Result) -> bool:
    """Whether there are designs, and every variable is 0 or 1 in them and can be no more."""
    within = (result.lower == 0).all() and (result.upper == 1).all()
    return bool(within and result.x.size and np.isin(result.x, (0, 1)).all())


def bit_grid(ax: "Axes", result: Result, colours: Sequence[str]) -> None:
    """A row for each design, by mode and first objective. A 1 is a cell in the mode's colour."""
    from matplotlib.colors import to_rgb

    columns, how = most_telling(result, _MOST_BITS)
    rows = np.unique(result.x, axis=0, return_index=True)[1]
    rows = rows[np.lexsort((result.f[rows, 0], result.modes[rows]))]
    modes, ones = result.modes[rows], result.x[rows][:, columns] == 1
    inks = np.array([to_rgb(colours[mode % len(colours)]) for mode in modes])
    ax.imshow(np.where(ones[..., None], inks[:, None], 0.94), aspect="auto", interpolation="none")
    few = len(rows) <= _MOST_NAMED_ROWS
    starts = np.arange(len(rows)) if few else _mode_starts(modes)
    ax.vlines(np.arange(1, len(columns)) - 0.5, -0.5, len(rows) - 0.5, "white", linewidth=1)
    ax.hlines(starts[1:] - 0.5, -0.5, len(columns) - 0.5, "white", linewidth=1)
    labels = [f"mode {mode}" for mode in modes[starts]]
    if few and result.f.shape[1] <= 3:
        values = (", ".join(f"{value:.3g}" for value in result.f[row]) for row in rows)
        labels = [f"{label} ({own})" for label, own in zip(labels, values, strict=True)]
        ax.set_ylabel(f"Designs ({', '.join(result.obj_names)})", parse_math=False)
    names = [
        result.var_names[i] + (f" = {result.choices[i][1]}" if i in result.choices else "")
        for i in columns
    ]
    ax.set_yticks(starts, labels, size=8)
    ax.set_xticks(range(len(columns)), names, size=8, rotation=90, parse_math=False)
    ax.tick_params(length=0)
    key = "A coloured cell is 1" + ", or the choice named" * bool(result.choices)
    ax.set_xlabel(f"{how}\n{key}".strip())


def order_grid(ax: "Axes", result: Result) -> None:
    """A row for each design, by mode and first objective, with a colour for each item.

    The colours run smoothly along the middle design, so that stretches which others share show.
    """
    rows, n = np.lexsort((result.f[:, 0], result.modes)), result.x.shape[1]
    x, modes = result.x[rows], result.modes[rows]
    if not len(x):
        return
    shades = np.argsort(x[np.sum(modes == 0) // 2])[x]
    ax.imshow(shades, cmap="Spectral", aspect="auto", interpolation="none")
    if max(x.shape) <= _MOST_NAMED_ROWS:
        for (row, place), item in np.ndenumerate(x):
            ink = "black" if 0.15 < shades[row, place] / (n - 1) < 0.85 else "white"
            ax.text(place, row, str(item), size=7, ha="center", va="center", color=ink)
    starts = _mode_starts(modes)
    ax.hlines(starts[1:] - 0.5, -0.5, n - 0.5, "white", linewidth=2)
    ax.set_yticks(starts, [f"mode {mode}" for mode in modes[starts]], size=8)
    ax.set_xlabel("Place in the order; each item has a colour")
    ax.set_ylabel(f"Designs, by {result.obj_names[0]}", parse_math=False)


def _mode_starts(modes: NDArray) -> NDArray:
    """The first row of each mode, but for those too close to the one before to have a label."""
    starts = [0]
    for row in np.flatnonzero(np.diff(modes)) + 1:
        if row - starts[-1] >= len(modes) / _MOST_NAMED_ROWS:
            starts.append(int(row))
    return np.array(starts)
