"""Empty figures and panels as wide as a journal's page, and labels that fit them. In inches."""

import functools
import warnings
from typing import TYPE_CHECKING, Any

from jmmo.reports.formats import printable
from jmmo.reports.wrapping import wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINTS = 8  # the size of text
WIDTH, LINE = 7.0, 0.145  # of a page's text, and of a line in a label
_HINTING = 1.06  # on a coarse grid of pixels, text comes out this much wider than its outline


def figure(height: float, width: float = WIDTH) -> "Figure":
    """A figure that makes room for its labels."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def panels(
    count: int, most: int, height: float, width: float = WIDTH, below: float = 0, **options: Any
) -> tuple["Figure", list[Any]]:
    """So many panels of this height, `most` to a row."""
    columns = min(count, most)
    rows = -(-count // columns)
    whole = figure(height * rows + below, width)
    axes = list(whole.subplots(rows, columns, squeeze=False, **options).ravel())
    for ax in axes[count:]:
        ax.remove()
    return whole, axes[:count]


def label(name: str, room: float) -> str:
    """A whole name as text and never a formula, in as many lines as it needs."""
    return "\n".join(wrapped(printable(name), room, width)).replace("$", r"\$")


def lines(*labels: str) -> int:
    """How many lines the tallest of these labels has."""
    return max(text.count("\n") + 1 for text in labels)


def width(*labels: str) -> float:
    """How wide the widest of these labels is."""
    return max(sum(map(_advance, line)) for text in labels for line in text.split("\n"))


@functools.cache
def _advance(char: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    def measure(text: str) -> float:
        font = FontProperties(size=POINTS)
        return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        return _HINTING * (measure(f"|{char}|") - measure("||")) / 72
