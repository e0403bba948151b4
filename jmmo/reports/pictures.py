"""Drawing: arrays and labels in, matplotlib figures out. They are as wide as a journal's page."""

import io
import itertools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jmmo.analysis import plot
from jmmo.problems import Problem
from jmmo.reports import canvas
from jmmo.reports.canvas import LINE, WIDTH
from jmmo.reports.formats import INDICATOR_TITLES, quartiles
from jmmo.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STYLE: Any = {
    "font.size": canvas.POINTS,
    "axes.titlesize": canvas.POINTS,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.hashsalt": "jmmo",
}
"""The settings under which to draw and save them."""

# In inches: the widest label of a row, and beside Demšar's diagram; what a panel's ticks take.
_ROW_LABEL, _SIDE_LABEL, _TICKS = 2.9, 1.9, 0.3
_SOLID_LABEL = 0.6  # the layout makes no room for a 3-D axis's label, so a wider one goes below
_COLOURS = [
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#7b3294",
    "#333333",
    "#8c510a",
]
_MARKERS, _DASHES = "os^vDPX*<>", ["-", "--", "-.", ":"]
_MOST_TRUE_POINTS, _MOST_TRUE_LINES, _MOST_VECTOR_VALUES = 2000, 200, 5000


class Look(NamedTuple):
    """How to tell an algorithm from the others, in print without colour too."""

    color: str
    marker: str
    linestyle: str


def looks(algorithms: Iterable[str]) -> dict[str, Look]:
    """The lengths of the three cycles differ, so that 180 algorithms each look their own way."""
    cycles = zip(*map(itertools.cycle, (_COLOURS, _MARKERS, _DASHES)), strict=False)
    return {name: Look(*look) for name, look in zip(algorithms, cycles, strict=False)}


def median_run(values: NDArray) -> int:
    """The run in the middle; of two, the one with the smaller value."""
    return int(np.argsort(values, kind="stable")[(len(values) - 1) // 2])


def saved(figure: "Figure", suffix: str, dpi: int) -> bytes:
    """The figure as PNG, PDF or SVG, with no date in it."""
    stream, undated = io.BytesIO(), {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(stream, format=suffix, dpi=dpi, metadata=undated.get(suffix))
    figure.set_layout_engine("none")  # its layout stands, and takes most of the time
    return stream.getvalue()


def overview(result: Result, problem: Problem | None, dpi: int) -> bytes:
    """A run's designs and objectives, by mode, as PNG."""
    import matplotlib.pyplot as plt

    with plt.ioff():
        figure = plot.overview(result, problem)
    try:
        return saved(figure, "png", dpi)
    finally:
        plt.close(figure)


def mean_ranks(ranks: Mapping[str, float], styles: Mapping[str, Look], title: str) -> "Figure":
    """A bar for each algorithm, the best on top."""
    names = sorted(ranks, key=ranks.__getitem__)
    figure = canvas.figure(0.7 + 1.3 * LINE * _lines(names))
    ax = figure.add_subplot()
    colours = [styles[name].color for name in names]
    bars = ax.barh(range(len(names)), [ranks[name] for name in names], 0.7, color=colours)
    ax.bar_label(bars, fmt="%.2f", padding=3)
    _name_rows(ax, names)
    ax.set(xlim=(0, 1.12 * len(names)))
    figure.supxlabel(canvas.label(title, WIDTH - _TICKS), size=canvas.POINTS)
    return figure


def critical_difference(ranks: Mapping[str, float], difference: float, title: str) -> "Figure":
    """Demšar's diagram: mean ranks on an axis, with a bar joining those that are not told apart."""
    names = sorted(ranks, key=ranks.__getitem__)
    values, count = [ranks[name] for name in names], len(names)
    reach = [max(j for j in range(count) if values[j] - low <= difference) for low in values]
    bars = [(i, j) for i, j in enumerate(reach) if j > max(i, reach[i - 1] if i else 0)]
    labels = [canvas.label(f"{name} ({ranks[name]:.2f})", _SIDE_LABEL) for name in names]
    pitch, left = 0.35 + canvas.lines(*labels), (count + 1) // 2
    first = 1.5 + 0.55 * len(bars) + pitch / 2
    depth = first + pitch * (left - 0.5)
    title = canvas.label(title, WIDTH - _TICKS)
    below = LINE * (canvas.lines(title) + 1)
    figure = canvas.figure(height := LINE * (depth + 4.5) + below)
    figure.set_layout_engine("none")  # it cannot allow for labels that move as the axis shrinks
    start, stop = ((canvas.width(*side) + 0.25) / WIDTH for side in (labels[:left], labels[left:]))
    ax = figure.add_axes((start, below / height, 1 - start - stop, 1 - (below + LINE / 3) / height))
    ax.set(xlim=(1, count), ylim=(depth, -4.2), yticks=[])
    ax.set_xticks(sorted({1, *range(0, count + 1, 1 if count <= 15 else 5)} - {0}))
    ax.set_xticks(range(1, count + 1), minor=True)
    ax.xaxis.tick_top()
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.spines["top"].set(visible=True, position=("data", 0))
    ink: Any = {"color": "black", "clip_on": False}
    for i, (label, value) in enumerate(zip(labels, values, strict=True)):
        row, side, edge = (i, -1, 1) if i < left else (count - 1 - i, 1, count)
        y, end = first + pitch * row, edge + side * 0.02 * (count - 1)
        ax.plot([value, value, end], [0, y, y], linewidth=0.6, **ink)
        place: Any = {"textcoords": "offset points", "ha": "right" if side < 0 else "left"}
        ax.annotate(label, (end, y), (3 * side, 0), va="center", annotation_clip=False, **place)
    for level, (i, j) in enumerate(bars):
        ends = values[i] - 0.008 * (count - 1), values[j] + 0.008 * (count - 1)
        ax.plot(ends, [1 + 0.55 * level] * 2, linewidth=2.5, **ink)
    beyond = ", longer than the axis" * (difference > count - 1)
    ax.plot([1, min(1 + difference, count)], [-2.4] * 2, "|-", linewidth=1, **ink)
    ax.text(1, -3, f"Critical difference {difference:.2f}{beyond}")
    figure.supxlabel(title, y=0.05 / height, size=canvas.POINTS)
    return figure


def boxes(samples: Mapping[str, Mapping[str, NDArray]], styles: Mapping[str, Look]) -> "Figure":
    """A panel for each indicator, with a box for each algorithm."""
    names = [name for name in styles if any(name in own for own in samples.values())]
    wide = max(map(len, names)) > 20
    height = 0.6 + 1.4 * LINE * _lines(names)
    figure, axes = canvas.panels(
        len(samples), 2 if wide or len(samples) == 4 else 3, height, sharey=True
    )
    for ax, (indicator, by_algorithm) in zip(axes, samples.items(), strict=True):
        for name, values in by_algorithm.items():
            if len(finite := values[np.isfinite(values)]):
                _box(ax, names.index(name), finite, styles[name].color)
        _name_rows(ax, names)
        ax.set_xlabel(INDICATOR_TITLES[indicator])
        if 0 < 100 * ax.dataLim.xmin < ax.dataLim.xmax:
            ax.set_xscale("log")
        else:
            ax.locator_params(axis="x", nbins=4)
    return figure


def curves(
    histories: Mapping[str, Mapping[str, tuple[NDArray, NDArray]]], styles: Mapping[str, Look]
) -> "Figure":
    """A panel for each indicator: the median of the runs, and for a few a band of quartiles."""
    names = [name for name in styles if any(name in own for own in histories.values())]
    # matplotlib hides a label that starts with _
    labels = [f" {canvas.label(name, _ROW_LABEL)}" for name in names]
    widest = canvas.width(*labels) + 0.45  # with its sample of the line
    columns = max(1, min(int(WIDTH // widest), len(names), 5))
    legend = 0.15 + 1.15 * LINE * math.ceil(_lines(names) / columns)
    figure, axes = canvas.panels(len(histories), 3 if len(histories) == 3 else 2, 2.4, below=legend)
    lines = {}
    for ax, (indicator, by_algorithm) in zip(axes, histories.items(), strict=True):
        for place, (name, (n_evals, values)) in enumerate(by_algorithm.items()):
            levels = np.array([quartiles(snapshot) for snapshot in values.T]).T
            low, middle, high = np.where(np.isfinite(levels), levels, np.nan)
            spent, step = np.median(n_evals, axis=0), len(middle) // 7 + 1
            marks: Any = {"markersize": 3.5, "markevery": (place % step, step), "linewidth": 1}
            (lines[name],) = ax.plot(spent, middle, **styles[name]._asdict(), **marks)
            if len(names) <= 6:
                ax.fill_between(spent, low, high, color=styles[name].color, alpha=0.15, linewidth=0)
        if 0 < 20 * ax.dataLim.ymin < ax.dataLim.ymax:
            ax.set_yscale("log")
        ax.set(xlabel="Evaluations", ylabel=INDICATOR_TITLES.get(indicator, indicator))
        ax.locator_params(axis="x", nbins=4)
    shape: Any = {"ncols": columns, "handlelength": 3, "handletextpad": 0.2, "labelspacing": 0.3}
    shape |= {"columnspacing": 1, "fontsize": 7.5}
    figure.legend(
        [lines[name] for name in names], labels, loc="outside lower center", frameon=False, **shape
    )
    return figure


def sets(
    points: Mapping[str, NDArray],
    styles: Mapping[str, Look],
    names: Sequence[str],
    truth: NDArray | None,
) -> "Figure":
    """A panel for each algorithm's points, on equal axes and over the true ones in grey.

    Two columns are a plane, three are drawn in 3-D, and any other number in parallel coordinates.
    """
    flat, solid, count = len(names) in (2, 3), len(names) == 3, len(points)
    columns = min(count, 5 if flat and not solid else 4, max(2, math.ceil(math.sqrt(count))))
    columns = 3 if count == 3 else columns
    side = min(3.3, WIDTH / columns)
    plain = (0.85 if flat else 0.6) * side  # a panel's height less its title
    labels = [canvas.label(name, plain - 2 * _TICKS if flat else WIDTH) for name in names]
    key = ""
    if solid and canvas.width(*labels) > _SOLID_LABEL:
        labels = ["(a)", "(b)", "(c)"]
        pairs = zip(labels, names, strict=True)
        key = "\n".join(canvas.label(f"{a} {name}", side * columns - _TICKS) for a, name in pairs)
    margin = 2 * _TICKS + LINE * canvas.lines(*labels)  # left of the panels, and below them
    titles = [canvas.label(name, side - 0.15 - margin / columns) for name in points]
    height = plain + LINE * canvas.lines(*titles)
    upright = 0 if flat else canvas.width(*labels)
    below = LINE * canvas.lines(key) * bool(key) if solid else margin - _TICKS - LINE + upright
    options = {"subplot_kw": {"projection": "3d"}} if solid else {"sharex": True, "sharey": True}
    figure, axes = canvas.panels(count, columns, height, side * columns, below, **options)
    if solid:
        figure.set_layout_engine("constrained", rect=(0.025, 0, 0.975, 1))  # for the z label
    if key:
        figure.supxlabel(key, size=canvas.POINTS)
    most = _MOST_TRUE_POINTS if flat else _MOST_TRUE_LINES
    beneath = [] if truth is None else [(truth[:: len(truth) // most + 1], "0.8", 3)]
    everything = np.vstack([*points.values(), *(layer[0] for layer in beneath)])
    everything = everything if len(everything) else np.zeros((1, len(names)))
    for place, (ax, (name, own)) in enumerate(zip(axes, points.items(), strict=True)):
        layers = [*beneath, (own, styles[name].color, 2.5)]
        (_scatter if flat else _parallel)(ax, layers, labels, everything.min(0), everything.max(0))
        ax.set_title(titles[place], size=7 if columns > 3 else 8)
        if not solid:
            lowest, leftmost = place + columns >= count, place % columns == 0
            ax.tick_params(labelbottom=lowest)
            ax.set(xlabel=ax.get_xlabel() * lowest, ylabel=ax.get_ylabel() * leftmost)
    return figure


def animation(
    frames: Mapping[str, NDArray], look: Look, names: Sequence[str], truth: NDArray | None
) -> bytes:
    """Titled frames of points in two or three columns, on axes that hold them all, as a GIF."""
    from PIL import Image

    title = next(iter(frames))
    figure = sets({title: np.vstack(list(frames.values()))}, {title: look}, names, truth)
    ax: Any = figure.axes[0]
    images = []
    for title, points in frames.items():
        (ax.lines[-1].set_data_3d if len(names) == 3 else ax.lines[-1].set_data)(*points.T)
        ax.set_title(canvas.label(title, _ROW_LABEL))
        images.append(Image.open(io.BytesIO(saved(figure, "png", 130))).convert("RGB"))
    stream, pace = io.BytesIO(), [150] * (len(images) - 1) + [1500]
    images[0].save(stream, "GIF", save_all=True, append_images=images[1:], duration=pace, loop=0)
    return stream.getvalue()


def _scatter(
    ax: Any, layers: Sequence[Any], labels: list[str], low: NDArray, high: NDArray
) -> None:
    for points, colour, size in layers:
        ax.plot(*points.T, "o", markersize=size, color=colour, markeredgewidth=0)
    margin = 0.05 * np.where(high > low, high - low, 1)
    for axis, label, *ends in zip("xyz", labels, low - margin, high + margin, strict=False):
        ax.set(**{f"{axis}label": label, f"{axis}lim": ends})
    ax.locator_params(nbins=3)
    if len(labels) == 3:
        ax.view_init(elev=18, azim=35)
        ax.set_anchor("N")  # or the layout takes the slack above it for room for its title
        ax.set_box_aspect(None, zoom=0.88)
        ax.tick_params(labelsize=6, pad=-3)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.labelpad = -6
            axis.label.set_size(7)


def _parallel(
    ax: Any, layers: Sequence[Any], labels: list[str], low: NDArray, high: NDArray
) -> None:
    from matplotlib.collections import LineCollection

    # Columns of a like size share an axis of their values.
    spans = np.where(high > low, high - low, np.nan)
    scaled = (
        (high > low).any() and 25 * np.nanmin(spans) < high.max() - low.min() and len(labels) <= 20
    )
    places = np.arange(len(labels)) if len(labels) > 1 else np.array([-0.2, 0.2])
    for points, colour, _ in layers:
        values = (points - low) / np.nan_to_num(spans, nan=1) if scaled else points
        lines = np.stack(np.broadcast_arrays(places, values), axis=-1)
        look = {"color": colour, "linewidth": 0.4, "rasterized": points.size > _MOST_VECTOR_VALUES}
        ax.add_collection(LineCollection(list(lines), alpha=0.7, **look))
    ax.autoscale_view()
    ticks = np.unique(
        np.linspace(0, len(labels) - 1, len(labels) if len(labels) <= 8 else 5).round()
    )
    ax.set_xticks(ticks, [labels[int(i)] for i in ticks])
    if max(map(len, labels)) > 5:
        ax.tick_params(axis="x", labelrotation=90)
    ax.set_ylabel("Share of the range" if scaled else "Value")


def _box(ax: "Axes", place: int, values: NDArray, colour: str) -> None:
    low, first, middle, third, high = np.quantile(values, np.linspace(0, 1, 5))
    ax.hlines(place, low, high, colour, linewidth=1)
    ax.barh(place, third - first, 0.6, first, color=colour, alpha=0.6)
    ax.vlines(middle, place - 0.3, place + 0.3, "black")
    ax.use_sticky_edges = False


def _name_rows(ax: "Axes", names: Sequence[str]) -> None:
    ax.set_yticks(range(len(names)), [canvas.label(name, _ROW_LABEL) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)


def _lines(names: Sequence[str]) -> int:
    """The lines that so many labels need, if each gets as many as the longest."""
    return len(names) * canvas.lines(*(canvas.label(name, _ROW_LABEL) for name in names))
