"""Pictures of results.

Designs are coloured by mode, with dots for global sets and triangles for local ones. A problem's
true sets lie beneath in grey. Two columns are drawn as a plane, three in 3-D, and any other number
in parallel coordinates. Bits are a grid, and of many variables the most telling are shown.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo.analysis import indicators, many_variables
from jmmo.problems.problem import Problem, beyond_worst
from jmmo.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["convergence", "designs", "objectives", "overview"]

_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c510a"]
_MOST_LEGEND_ENTRIES = 10
_MOST_TRUE_POINTS = 3000
_MOST_LETTERS = 70  # that fit side by side below an axis

_Truth = tuple[NDArray, NDArray] | None  # points, and which of them are local


class _Scales(NamedTuple):
    """How the columns are to be drawn."""

    box: tuple[NDArray, NDArray] | None = None
    log: tuple[int, ...] = ()
    choices: Mapping[int, Sequence[str]] = {}

    @classmethod
    def of_designs(cls, result: Result) -> "_Scales":
        log = tuple(i for i, flag in enumerate(result.log_scale) if flag)
        return cls((result.lower, result.upper), log, result.choices)

    def only(self, columns: list[int]) -> "_Scales":
        """Those of some of the columns."""
        box = self.box and (self.box[0][columns], self.box[1][columns])
        log = tuple(place for place, i in enumerate(columns) if i in self.log)
        choices = {place: self.choices[i] for place, i in enumerate(columns) if i in self.choices}
        return _Scales(box, log, choices)

    def even(self, values: NDArray) -> NDArray:
        """The values, with the logarithms of those on a log scale."""
        values = values.astype(float)
        values[..., list(self.log)] = np.log10(values[..., list(self.log)])
        return values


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
    ax.set_title("Objective space")
    return ax


def overview(result: Result, problem: Problem | None = None) -> "Figure":
    """Draw both spaces side by side."""
    import matplotlib.pyplot as plt

    _check(result, problem)
    figure = plt.figure(figsize=(11, 5), layout="constrained")
    entries: dict[str, Any] = {}  # of both legends, as only one space may have true sets
    for i, (draw, values) in enumerate([(designs, result.x), (objectives, result.f)]):
        ax = figure.add_subplot(1, 2, i + 1, projection="3d" if values.shape[1] == 3 else None)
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
    ax = ax or _new_axes(columns)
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
