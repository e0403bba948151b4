"""Breaking a label into lines that fit, by the widths of the font in which it will be set."""

import re
from collections.abc import Callable, Iterator

_BREAKS = (  # the best places first
    re.compile(r"(?<= )|(?<=[^ ])(?=[(\[])"),  # between words, and before a bracket
    re.compile(r"(?<=[^\W_][-_/=&+])(?=.)"),
    re.compile(r"(?<=[a-z])(?=[A-Z])"),
)


def wrapped(text: str, room: float, width: Callable[[str], float]) -> list[str]:
    """All of the text, in lines no wider than `room`."""
    if width(text) <= room:
        return [text]
    lines = [""]
    for piece in _pieces(text, room, width):
        if lines[-1] and width((lines[-1] + piece).rstrip()) > room:
            lines.append("")
        lines[-1] += piece
    return [line.strip() for line in lines]


def _pieces(text: str, room: float, width: Callable[[str], float], level: int = 0) -> Iterator[str]:
    if len(text) <= 1 or width(text.rstrip()) <= room:
        yield text
        return
    halves = [text[: len(text) // 2], text[len(text) // 2 :]]
    for part in _BREAKS[level].split(text) if level < len(_BREAKS) else halves:
        yield from _pieces(part, room, width, level + 1)
