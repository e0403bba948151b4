"""Pictures of results.

Designs are coloured by mode, with dots for global sets and triangles for local ones. A problem's
true sets lie beneath in grey. Two columns are drawn as a plane, three in 3-D, and any other number
in parallel coordinates. Bits and orders are grids, and of many variables the most telling are
shown. A periodic variable's axis is turned so that it cuts no mode in two.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo.analysis import indicators, many_variables
from jmmo.problems.problem import Problem, beyond_worst
from jmmo.results.result import Result
from jmmo.results.unit_box import extent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["convergence", "designs", "objectives", "overview"]

_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c510a"]
_MOST_LEGEND_ENTRIES = 10
_MOST_TRUE_POINTS = 3000
_AT_BOUND = 0.01  # of a period
_MOST_TICKS = 12
_MOST_LETTERS = 70  # that fit side by side below an axis

_Truth = tuple[NDArray, NDArray] | None  # points, and which of them are local


class _Scales(NamedTuple):
    """How the columns are to be drawn."""

    box: tuple[NDArray, NDArray] | None = None
    log: tuple[int, ...] = ()
    choices: Mapping[int, Sequence[str]] = {}
    values: Mapping[int, Sequence[float]] = {}
    cuts: Mapping[int, float] = {}  # where the axis of each periodic variable starts

    @classmethod
    def of_designs(cls, result: Result) -> "_Scales":
        log = tuple(i for i, flag in enumerate(result.log_scale) if flag)
        cuts = {i: _cut(result, i) for i, flag in enumerate(result.periodic) if flag}
        return cls((result.lower, result.upper), log, result.choices, result.values, cuts)

    def only(self, columns: list[int]) -> "_Scales":
        """Those of some of the columns."""

        def kept(by_column: Mapping[int, Any]) -> dict[int, Any]:
            return {place: by_column[i] for place, i in enumerate(columns) if i in by_column}

        box = self.box and (self.box[0][columns], self.box[1][columns])
        log = tuple(place for place, i in enumerate(columns) if i in self.log)
        return _Scales(box, log, kept(self.choices), kept(self.values), kept(self.cuts))

    def unwrapped(self, values: NDArray) -> NDArray:
        """The values, with each periodic one within a period above its cut."""
        values = values.astype(float)
        for i, cut in self.cuts.items():
            values[..., i] = cut + (values[..., i] - cut) % self.period(i)
        return values

    def period(self, column: int) -> float:
        assert self.box is not None
        return float(self.box[1][column] - self.box[0][column])

    def even(self, values: NDArray) -> NDArray:
        """The values, with the logarithms of those on a log scale."""
        values = values.astype(float)
        values[..., list(self.log)] = np.log10(values[..., list(self.log)])
        return values


def _cut(result: Result, column: int) -> float:
    """The lower bound; or if a mode lies across it or at it, amid the designs' widest gap."""
    x, low, high = result.x[:, column], result.lower[column], result.upper[column]
    arcs = [extent(result, column, x[result.modes == mode]) for mode in np.unique(result.modes)]
    at_bound = (np.minimum(x - low, high - x) < _AT_BOUND * (high - low)).any()
    if not (at_bound or any(start > end for start, end in arcs)):
        return float(low)
    start, end = extent(result, column, x)
    return float(end + (start - end) % (high - low) / 2 - (high - low))


def designs(result: Result, problem: Problem | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw decision space, over the true sets if `problem` has them."""
    _check(result, problem)
    if not result.x.shape[1]:
        raise ValueError("the result's designs were not kept; plot.objectives draws the rest")
    truth = None
    if problem and problem.has_pareto_set:
        truth = problem.pareto_set(), problem.pareto_set_is_local()
    ax = _draw(ax, result, result.x, result.var_names, truth, _Scales.of_designs(result))
    ax.set_title("Decision space")
    return ax


def objectives(result: Result, problem: Problem | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw objective space, over the true fronts if `problem` has them."""
    _check(result, problem)
    truth = None
    if problem and problem.has_pareto_front:
        truth = problem.pareto_front(), problem.pareto_front_is_local()
    senses = np.where(result.maximize, " (maximised)", "")
    labels = [name + sense for name, sense in zip(result.obj_names, senses, strict=True)]
    ax = _draw(ax, result, result.f, labels, truth, _Scales())
    if result.f_error is not None and result.f.shape[1] == 2:
        bars = {"fmt": "none", "ecolor": "0.75", "elinewidth": 0.6, "zorder": 0}
        ax.errorbar(*result.f.T, *result.f_error.T[::-1], **bars)  # type: ignore[arg-type]
    ax.set_title("Objective space")
    return ax


def overview(result: Result, problem: Problem | None = None) -> "Figure":
    """Draw both spaces side by side."""
    import matplotlib.pyplot as plt

    _check(result, problem)
    figure = plt.figure(figsize=(11, 5), layout="constrained")
    entries: dict[str, Any] = {}  # of both legends, as only one space may have true sets
    for i, (draw, values) in enumerate([(designs, result.x), (objectives, result.f)]):
        solid = values.shape[1] == 3 and not (draw is designs and result.permutation)
        ax = figure.add_subplot(1, 2, i + 1, projection="3d" if solid else None)
        if legend := draw(result, problem, ax).get_legend():
            legend.remove()
        handles, labels = ax.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=6, frameon=False)
    title = f"{result.algorithm} on {result.problem}, {result.n_evals:,} evaluations"
    figure.suptitle(title, parse_math=False)
    return figure


def convergence(
    results: Result | Sequence[Result] | Mapping[str, Result | Sequence[Result]],
    problem: Problem | None = None,
    indicator: str | None = None,
    *,
    ref: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw an indicator against evaluations: the median of the runs, in a band of quartiles.

    Args:
        results: One result or several runs, made with `history=`; or a dict of them to compare.
        problem: For its reference sets. Without any, only "hv" can be drawn.
        indicator: A name from `indicators.score`. By default "igd" if the problem has a front,
            "igdx" if it has only a set, and else "hv".
        ref: The hypervolume's reference point. By default the problem's own, or else one a tenth
            beyond the worst values in the results.
        ax: Where to draw.
    """
    named = results if isinstance(results, Mapping) else {"": results}
    groups = {k: [runs] if isinstance(runs, Result) else list(runs) for k, runs in named.items()}
    every = [result for runs in groups.values() for result in runs]
    if not every or not all(result.history for result in every):
        raise ValueError("convergence needs snapshots: pass history=20 or so to minimize")
    _check(every[0], problem)
    has_front = problem is not None and problem.has_pareto_front
    has_set = problem is not None and problem.has_pareto_set
    name = indicator or ("igd" if has_front else "igdx" if has_set else "hv")
    if problem is None and name != "hv":
        raise ValueError(f"{name} needs a problem's reference sets; pass problem, or use 'hv'")
    if ref is None and name == "hv" and not has_front:
        ref = beyond_worst(np.concatenate([result.f for result in every]), every[0].maximize)

    def measure(x: NDArray, f: NDArray, feasible: bool) -> float:
        if not feasible:
            return np.nan
        if problem is None or (name == "hv" and not has_front):
            assert ref is not None
            return indicators.hypervolume(f, ref=ref, maximize=every[0].maximize.tolist())
        scores = indicators.score(problem, x if x.shape[1] else None, f, [name], ref=ref)
        if not x.shape[1] and scores.keys() & indicators.OF_DESIGNS:
            raise ValueError(f"{name} needs designs, which were not kept; see the study's curves()")
        return next(iter(scores.values()))

    ax = ax or _new_axes(2)
    for i, (label, runs) in enumerate(groups.items()):
        shared = min(len(run.history) for run in runs)  # some may have been stopped early
        spent = np.mean([[s.n_evals for s in run.history[:shared]] for run in runs], axis=0)
        values = [[measure(s.x, s.f, s.feasible) for s in run.history[:shared]] for run in runs]
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        colour = _COLOURS[i % len(_COLOURS)]
        ax.plot(spent, middle, color=colour, label=_text(label or runs[0].algorithm))
        ax.fill_between(spent, low, high, color=colour, alpha=0.2, linewidth=0)
    scale = "linear" if indicators.LARGER_IS_BETTER.get(name.lower()) else "log"
    ax.set(xlabel="Evaluations", ylabel=name.upper(), yscale=scale, title=_text(every[0].problem))
    ax.legend(frameon=False)
    return ax


def _check(result: Result, problem: Problem | None) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"expected one Result, such as runs[0]; got {result!r:.80}")
    if problem is not None and result.x.shape[1] not in (0, problem.n_var):
        raise ValueError(
            f"the result has {result.x.shape[1]} variables, but {problem.name} has {problem.n_var}"
        )


def _text(label: str) -> str:
    """Keep a user's name from being read as a formula."""
    return label.replace("$", r"\$")


def _new_axes(columns: int) -> "Axes":
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(6, 4.5), layout="constrained")
    return figure.add_subplot(projection="3d" if columns == 3 else None)


def _draw(
    ax: Any,
    result: Result,
    values: NDArray,
    names: Sequence[str],
    truth: _Truth,
    scales: _Scales,
) -> "Axes":
    columns, names = values.shape[1], [_text(name) for name in names]
    grid = scales.box is not None and result.permutation
    ax = ax or _new_axes(2 if grid else columns)
    layers: list[tuple[NDArray, dict[str, Any]]] = []
    if truth is not None:
        stride = len(truth[0]) // _MOST_TRUE_POINTS + 1
        points, local = truth[0][::stride], truth[1][::stride]
        for rows, kind, grey in ((~local, "global", "0.62"), (local, "local", "0.82")):
            if rows.any():
                layers.append((points[rows], {"color": grey, "label": f"true {kind}", "s": 34}))
    for mode in np.unique(result.modes):
        rows = result.modes == mode
        kind, marker = ("global", "o") if result.is_global[rows].any() else ("local", "^")
        label = f"mode {mode}, {kind}" if mode < _MOST_LEGEND_ENTRIES else None
        style = {"color": _COLOURS[mode % len(_COLOURS)], "label": label, "marker": marker, "s": 15}
        layers.append((values[rows], style))

    layers = [(scales.unwrapped(points), style) for points, style in layers]
    if grid:
        many_variables.order_grid(ax, result)
        return ax
    if columns == 2 or (columns == 3 and ax.name == "3d"):
        ax.computed_zorder = False  # keep the designs in front of the true sets
        for points, style in layers:
            faint = {"alpha": 1 if "marker" in style else 0.5, "s": 9} if columns == 3 else {}
            shown = scales.even(points) if columns == 3 else points  # 3-D axes are linear
            ax.scatter(*shown.T, linewidths=0, **style | faint)
        for i in scales.log:
            if columns == 3:
                names[i] = f"log10 {names[i]}"
            else:
                ax.set(**{f"{'xy'[i]}scale": "log"})
        for i, options in scales.choices.items():
            getattr(ax, f"set_{'xyz'[i]}ticks")(range(len(options)), [*map(_text, options)])
        for i, listed in scales.values.items():
            if len(listed) <= _MOST_TICKS:
                getattr(ax, f"set_{'xyz'[i]}ticks")(listed, [f"{value:g}" for value in listed])
        for i in scales.cuts:
            _wrap_axis(ax, "xyz"[i], scales, i)
            names[i] += " (periodic)"
        ax.set(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})
        if columns == 3:
            ax.view_init(elev=18, azim=35)
            ax.set_box_aspect(None, zoom=0.9)
    elif scales.box is None:
        _parallel(ax, layers, names, scales)
    elif columns > 1 and truth is None and many_variables.are_bits(result):
        many_variables.bit_grid(ax, result, _COLOURS)
        return ax
    else:
        kept, how = many_variables.most_telling(result, many_variables.MOST_AXES)
        layers = [(points[:, kept], style) for points, style in layers]
        _parallel(ax, layers, [names[i] for i in kept], scales.only(kept))
        ax.set_xlabel(how)
    if layers:
        ax.legend(frameon=False, fontsize="small")
    return ax


def _wrap_axis(ax: "Axes", axis: str, scales: _Scales, column: int) -> None:
    """Show one period, with ticks that read as the designs do."""
    from matplotlib.ticker import MaxNLocator

    assert scales.box is not None
    (low, high), cut = (bound[column] for bound in scales.box), scales.cuts[column]
    ticks = [
        t
        for t in MaxNLocator(4 if ax.name == "3d" else 6).tick_values(low, high)
        if low <= t < high
    ]
    places = cut + (np.array(ticks) - cut) % (high - low)
    getattr(ax, f"set_{axis}ticks")(places, [f"{tick:g}" for tick in ticks])
    ax.set(**{f"{axis}lim": (cut, cut + high - low)})


def _parallel(
    ax: "Axes",
    layers: list[tuple[NDArray, dict[str, Any]]],
    names: Sequence[str],
    scales: _Scales,
) -> None:
    from matplotlib.collections import LineCollection

    if not layers:
        return
    everything = np.concatenate([points for points, _ in layers])
    low, high = scales.box or (everything.min(axis=0), everything.max(axis=0))
    places = np.arange(len(names)) if len(names) > 1 else np.array([-0.2, 0.2])
    start, width = scales.even(low), scales.even(high) - scales.even(low)
    start[list(scales.cuts)] = list(scales.cuts.values())
    for points, style in layers:
        share = (scales.even(points) - start) / np.where(width > 0, width, 1)
        lines = np.stack(np.broadcast_arrays(places, share), axis=-1)
        look = {"color": style["color"], "label": style["label"], "linewidth": 0.7, "alpha": 0.6}
        ax.add_collection(LineCollection(list(lines), **look))
    ax.autoscale_view()
    ticks = np.unique(np.linspace(0, len(names) - 1, min(len(names), 10)).round().astype(int))
    spans = [f"\n{a:.3g} to\n{b:.3g}" for a, b in zip(low, high, strict=True)]
    for i in scales.log:
        spans[i] += ", log"
    for i, cut in scales.cuts.items():
        spans[i] = f"\na turn from\n{low[i] + (cut - low[i]) % scales.period(i):.3g}"
    for i, options in scales.choices.items():
        spans[i] = ""
        for share, option in zip(np.linspace(0, 1, len(options)), options, strict=True):
            ax.text(i, share, _text(option), size=8, ha="center", va="center", backgroundcolor="w")
    labels = [names[i] + spans[i] for i in ticks]
    if len(ticks) * max(len(line) for text in labels for line in text.split("\n")) > _MOST_LETTERS:
        labels = [text.replace("to\n", "to ") for text in labels]
        ax.tick_params(axis="x", labelrotation=90)
    ax.set_xticks(ticks, labels, size=8)
    ax.set(xlim=(-0.5, len(names) - 0.5), ylabel="Share of the range")
