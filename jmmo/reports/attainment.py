"""Attainment surfaces of runs with two objectives, and their figure."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jmmo.reports import pictures
from jmmo.reports.pictures import Look
from jmmo.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Surfaces = dict[str, NDArray]  # the corners of the best, the median and the worst

_LINES: dict[str, dict[str, Any]] = {
    "Best": {"linestyle": "--", "linewidth": 0.7},
    "Median": {"linestyle": "-", "linewidth": 1.3},
    "Worst": {"linestyle": ":", "linewidth": 0.9},
}


def surfaces(runs: Sequence[Result]) -> Surfaces:
    """What at least one run, half of them, and all attain, sorted by the first objective.

    Only feasible solutions attain anything, so a surface is empty if too few runs have one.
    """
    import moocore

    signs = np.where(runs[0].maximize, -1.0, 1.0)
    sets = [signs * run.f[run.feasible] for run in runs if run.feasible.any()]
    numbers = np.repeat(np.arange(len(sets)), [len(own) for own in sets])

    def attained_by(count: int) -> NDArray:
        if count > len(sets):
            return np.empty((0, 2))
        percentile = 100 * (count - 0.5) / len(sets)  # which moocore rounds up to whole runs
        corners = moocore.eaf(np.vstack(sets), numbers, percentiles=[percentile])[:, :2]
        return signs * corners[np.argsort(corners[:, 0])]

    counts = 1, (len(runs) + 1) // 2, len(runs)
    return dict(zip(_LINES, map(attained_by, counts), strict=True))


def figure(
    found: Mapping[str, Surfaces],
    styles: Mapping[str, Look],
    names: Sequence[str],
    maximize: NDArray,
    truth: NDArray | None,
) -> "Figure":
    """A panel for each algorithm's surfaces, on equal axes and over the true front in grey."""
    from matplotlib.lines import Line2D

    corners = {name: np.vstack(list(own.values())) for name, own in found.items()}
    whole = pictures.sets(corners, styles, names, truth)
    for ax, (name, own) in zip(whole.axes, found.items(), strict=True):
        ax.lines[-1].remove()  # the corners as dots, which have set the limits
        limits = zip((ax.get_xlim(), ax.get_ylim()), maximize, strict=True)
        worst = [low if larger else high for (low, high), larger in limits]
        for kind, points in own.items():
            if len(points):
                steps = np.vstack([[points[0, 0], worst[1]], points, [worst[0], points[-1, 1]]])
                ax.step(*steps.T, where="post", color=styles[name].color, **_LINES[kind])
    keys = [Line2D([], [], color="black", label=kind, **look) for kind, look in _LINES.items()]
    whole.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    whole.set_figheight(whole.get_figheight() + 0.25)  # for the legend
    return whole
