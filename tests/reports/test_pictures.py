import itertools

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from jmmo.reports import pictures

NAMES = [f"NSGA-II(mutation_eta={i}, crossover_rate=0.95)" for i in range(24)] + ["_a $b$"]
LOOKS = pictures.looks(NAMES)
VALUES = np.random.default_rng(0).random((25, 5, 4))
RANKS = dict(zip(NAMES, np.linspace(3, 23, 25), strict=True))
CURVES = {name: (np.tile([1, 2, 3, 4], (5, 1)), v) for name, v in zip(NAMES, VALUES, strict=True)}


@pytest.mark.parametrize(
    "draw",
    [
        lambda: pictures.curves({"igd": CURVES, "hv": CURVES}, LOOKS),
        lambda: pictures.critical_difference(RANKS, 7, "Mean rank"),
        lambda: pictures.critical_difference({"A": 1, "B": 2}, 2, "Mean rank"),
        lambda: pictures.mean_ranks(RANKS, LOOKS, "Mean rank"),
        lambda: pictures.boxes({"igd": dict(zip(NAMES, VALUES[..., 0], strict=True))}, LOOKS),
    ],
    ids=["curves", "difference", "difference of two", "ranks", "boxes"],
)
def test_every_name_is_in_view_and_clear_of_the_others(draw):
    with matplotlib.rc_context(pictures.STYLE):
        FigureCanvasAgg(figure := draw()).draw()
        ax = figure.axes[0]
        texts = figure.legends[0].texts if figure.legends else [*ax.texts, *ax.get_yticklabels()]
        frames = [matplotlib.text.Text.get_window_extent(text) for text in texts]
    assert len(frames) in (25, 26, 50, 3)
    assert all(figure.bbox.contains(*corner) for frame in frames for corner in frame.corners())
    assert not any(a.overlaps(b) for a, b in itertools.combinations(frames, 2))


LONG = [
    "MyAdaptiveMultimodalAlgorithm(pop_size=200, mutation_eta=20, crossover_rate=0.9, archive=1)"
    " [results/second-attempt]",
    "W" * 45,
    *(f"MO_RING_PSO_SCD_WITH_MEMORY_{i}" for i in range(10)),
]
TITLE = (
    "Mean rank by 1/HV (CEC sweep) over 24 problems; Friedman’s p = 1.2e-05; Nemenyi’s test at 0.05"
)
AXES = [f"Maximum deflection of the upper beam {i} [mm] (maximised)" for i in range(4)]


def long_named(kind, count):
    names = LONG[:count]
    looks, ranks = (
        pictures.looks(names),
        dict(zip(names, np.linspace(1, count, count), strict=True)),
    )
    if kind == "difference":
        return pictures.critical_difference(ranks, 2, TITLE)
    if kind == "ranks":
        return pictures.mean_ranks(ranks, looks, TITLE)
    if kind == "boxes":
        samples = dict(zip(names, VALUES[..., 0], strict=False))
        return pictures.boxes(dict.fromkeys(["igd", "cec_rhv"], samples), looks)
    if kind == "curves":
        return pictures.curves({"igd": dict(zip(names, CURVES.values(), strict=False))}, looks)
    points = dict(zip(names, VALUES[..., :kind], strict=False))
    return pictures.sets(points, looks, AXES[:kind], None)


@pytest.mark.parametrize("count", [8, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 12))])
@pytest.mark.parametrize("kind", ["difference", "ranks", "boxes", "curves", 2, 3, 4])
def test_long_names_are_whole_and_in_view(kind, count, monkeypatch):
    drawn, draw = {}, Text.draw

    def recorded(text, renderer):
        draw(text, renderer)
        if text.get_visible() and any(map(str.isalpha, text.get_text())):
            drawn[text] = Text.get_window_extent(text, renderer)

    with matplotlib.rc_context(pictures.STYLE):
        monkeypatch.setattr(Text, "draw", recorded)
        FigureCanvasAgg(figure := long_named(kind, count)).draw()
    for text, frame in drawn.items():
        assert all(figure.bbox.contains(*corner) for corner in frame.corners()), text
    assert not any(a.overlaps(b) for a, b in itertools.combinations(drawn.values(), 2))
    letters = "".join("".join(text.get_text().split()) for text in drawn)
    assert all(name.replace(" ", "") in letters for name in LONG[:count])


@pytest.mark.quick
def test_no_two_algorithms_look_alike():
    assert len({(look.color, look.marker) for look in LOOKS.values()}) == 25


def test_bars_join_exactly_the_groups_within_the_critical_difference():
    ranks = {"A": 1.0, "B": 1.8, "C": 2.6, "D": 2.7, "E": 4.9}
    lines = pictures.critical_difference(ranks, 1, "").axes[0].lines
    bars = [line.get_xdata() for line in lines if line.get_linewidth() > 2]
    np.testing.assert_allclose(bars, [[1, 1.8], [1.8, 2.7]], atol=0.04)


@pytest.mark.parametrize(("width", "kind"), [(2, "rectilinear"), (3, "3d"), (4, "parallel")])
def test_sets_beyond_three_dimensions_are_in_parallel_coordinates(width, kind):
    points = {name: VALUES[i, :, :width] for i, name in enumerate(NAMES[:5])}
    figure = pictures.sets(points, LOOKS, [*"abcd"][:width], VALUES[9, :, :width])
    assert pictures.saved(figure, "pdf", 72).startswith(b"%PDF")
    assert [("parallel" if ax.collections else ax.name) for ax in figure.axes] == [kind] * 5
    if kind == "parallel":
        drawn = np.array(figure.axes[1].collections[-1].get_segments())[..., 1]
        np.testing.assert_array_equal(drawn, VALUES[1])
