"""The figures of reports, as PNG images."""

import io
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jmmo.analysis import plot
from jmmo.engine.result import Result
from jmmo.problems import Problem
from jmmo.reports.formats import INDICATOR_TITLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 4  # in a row


def median_run(values: NDArray) -> int:
    """The run in the middle; of two, the one with the smaller value."""
    return int(np.argsort(values, kind="stable")[(len(values) - 1) // 2])


def sets(result: Result, problem: Problem | None, dpi: int) -> bytes:
    """A run's designs and objectives."""
    import matplotlib.pyplot as plt

    with plt.ioff():
        figure = plot.overview(result, problem)
    try:
        return _png(figure, dpi)
    finally:
        plt.close(figure)


def boxes(samples: Mapping[str, Mapping[str, NDArray]], colours: Mapping[str, str]) -> bytes:
    """A panel for each indicator, with a box for each algorithm."""
    figure, axes = _panels(samples, 1.0 + 0.3 * len(colours), sharey=True)
    for ax, by_algorithm in zip(axes, samples.values(), strict=False):
        for place, (name, values) in enumerate(by_algorithm.items()):
            if len(finite := values[np.isfinite(values)]):
                _box(ax, place, finite, colours[name])
        ax.set_yticks(range(len(by_algorithm)), map(_literal, by_algorithm))
        ax.set_ylim(len(by_algorithm) - 0.5, -0.5)
        ax.locator_params(axis="x", nbins=4)
    return _png(figure, 100)


def curves(
    histories: Mapping[str, Mapping[str, tuple[NDArray, NDArray]]], colours: Mapping[str, str]
) -> bytes:
    """A panel for each indicator: the median of the runs, in a band of quartiles."""
    figure, axes = _panels(histories, 3.2, sharey=False)
    lines = {}
    for ax, by_algorithm in zip(axes, histories.values(), strict=False):
        for name, (n_evals, values) in by_algorithm.items():
            quartiles = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest")
            low, middle, high = np.where(np.isfinite(quartiles), quartiles, np.nan)
            spent = np.median(n_evals, axis=0)
            (lines[_literal(name)],) = ax.plot(spent, middle, ".-", color=colours[name], ms=4)
            ax.fill_between(spent, low, high, color=colours[name], alpha=0.15, linewidth=0)
        if 0 < 20 * ax.dataLim.ymin < ax.dataLim.ymax:
            ax.set_yscale("log")
        ax.set_xlabel("Evaluations")
        ax.locator_params(axis="x", nbins=4)
    labels = [f" {label}" for label in lines]  # matplotlib hides a label that starts with _
    figure.legend(lines.values(), labels, loc="outside lower center", ncols=4, frameon=False)
    return _png(figure, 100)


def _box(ax: "Axes", place: int, values: NDArray, colour: str) -> None:
    low, first, middle, third, high = np.quantile(values, np.linspace(0, 1, 5))
    ax.hlines(place, low, high, colour, linewidth=1)
    ax.barh(place, third - first, 0.6, first, color=colour, alpha=0.6)
    ax.vlines(middle, place - 0.3, place + 0.3, "black")
    ax.use_sticky_edges = False


def _panels(indicators: Mapping[str, Any], height: float, sharey: bool) -> tuple["Figure", Any]:
    from matplotlib.figure import Figure

    columns = min(len(indicators), _MOST_PANELS)
    rows = -(-len(indicators) // columns)
    figure = Figure(figsize=(min(11, 2 + 4.5 * columns), height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, sharey=sharey, squeeze=False).ravel()
    for ax, name in zip(axes, indicators, strict=False):
        ax.set_title(INDICATOR_TITLES[name], fontsize=10)
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(indicators) :]:
        ax.set_visible(False)
    return figure, axes


def _literal(label: str) -> str:
    return label.replace("$", r"\$")


def _png(figure: "Figure", dpi: int) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(stream, format="png", dpi=dpi)
    return stream.getvalue()
