"""Tables for pdfLaTeX. Each fits an upright A4 page, in pieces if need be, and needs no package."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jmmo.reports.formats import Bold, Table, printable
from jmmo.reports.wrapping import wrapped

_Row = list[list[str]]  # the lines of each cell


class _Style(NamedTuple):
    """A way to set a table. Lengths are in points; a `room` is the width, at 8 pt, to wrap at."""

    size: str
    scale: float  # of its letters' widths to those at 8 pt
    line: float
    gap: float  # the least between columns
    stacked: bool  # whether an average stands above its spread
    head_room: float
    name_room: float


class _Layout(NamedTuple):
    style: _Style
    header: _Row
    rows: list[_Row]
    footer: list[_Row]
    blocks: list[list[int]]  # the columns of each part
    bands: list[list[int]]  # its rows


# A table takes the first that splits it least. The last holds eight columns of any numbers.
_STYLES = (
    _Style("footnotesize", 1, 10.5, 8, False, 90, 130),
    _Style("footnotesize", 1, 10.5, 8, True, 56, 130),
    _Style("footnotesize", 1, 10.5, 5, True, 46, 130),
    _Style("scriptsize", 0.94, 8.9, 4, True, 46, 86),
)
_AVERAGE_AND_SPREAD = re.compile(r"(-?[0-9][0-9.e+-]*) ((?:± |\()[0-9].{0,12})")

# A4 less margins of 2 cm, in points, with some room to spare.
_WIDTH, _HEIGHT = 480, 690
_LINE, _ROW_GAP = 10.5, 2  # a line of a note, and the space below a row of several lines
_WIDEST_GAP = 10  # to which the space between columns grows where there is room
_NOTE_LETTERS = 115  # to a line
_MOST_NOTE_LINES, _MOST_WAITING = 15, 8  # LaTeX holds back only so many floats
_TEXT_ROOM = 190  # beyond which an entry is wrapped
_WIDTHS = {  # of Computer Modern's letters at 8 pt, where they are not the usual ones
    2.4: ".,:;'![]|il",
    3.4: " ()_jfrstI-",
    3.8: "ecz†‡",
    4.25: "0123456789/ago–",
    6.2: "wBEFJLPSTZ",
    8.8: "MWm%@ÆŒ—æœ→∞…",
}

_SIGNS = {
    **{char: f"\\{char}" for char in "&%#_{}"},
    "$": r"$\$$",  # the text form needs a font that a small installation lacks
    **{char: f"{{{char}}}" for char in "[]*`"},  # else read as options, or as ligatures
    **{char: f"${char}$" for char in "<>|"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"±": r"$\pm$", "−": "$-$", "×": r"$\times$", "·": r"$\cdot$", "–": "--", "—": "---"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$", "→": r"$\to$", "∞": r"$\infty$"},
    **{"†": r"$\dagger$", "‡": r"$\ddagger$"},
    **{"°": r"$^\circ$", "²": "$^2$", "³": "$^3$", "µ": r"$\mu$", "…": r"\ldots{}"},
    **{"’": "'", "‘": "{`}", '"': "''", "“": "``", "”": "''", "¡": "!`", "¿": "?`"},
    **{"Ĳ": "IJ", "ĳ": "ij", "Ŀ": r"L$\cdot$", "ŀ": r"l$\cdot$", "ŉ": "'n"},
}
_LETTERS = dict(zip("ßøØłŁœŒæÆıȷ", "ss o O l L oe OE ae AE i j".split(), strict=True))  # noqa: SIM905
_T1_LETTERS = dict(zip("ðÐþÞđĐŋŊ", "dh DH th TH dj DJ ng NG".split(), strict=True))  # noqa: SIM905
_ABOVE = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c",
        "`'^~=u.\"rHv",
        strict=True,
    )
)
_BELOW = {"\u0327": "c", "\u0326": "textcommabelow", "\u0323": "d", "\u0331": "b", "\u0328": "k"}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def document(title: str, tables: Sequence[Table]) -> str:
    """A whole document."""
    floats = [piece for table in tables for piece in _floats(table)]
    for i in range(_MOST_WAITING - 1, len(floats), _MOST_WAITING):
        floats[i] += "\\clearpage\n"
    return "\n".join(
        [
            r"\documentclass{article}",
            r"\usepackage[a4paper,margin=2cm]{geometry}",
            r"\renewcommand{\arraystretch}{1.1}",
            r"\begin{document}",
            rf"\section*{{\raggedright {text(title)}}}",
            *floats,
            "\\end{document}\n",
        ]
    )


def text(plain: str) -> str:
    """Escape text. A letter that the fonts lack is spelt as its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", printable(plain))))


def _character(char: str) -> str:
    if char in _SIGNS or char.isascii():
        return _SIGNS.get(char, char)
    if char in _GREEK:
        name = unicodedata.name(char).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if char.isupper() else name.lower()}$"
    base, *marks = list(unicodedata.normalize("NFD", char))
    named = (_LETTERS | _T1_LETTERS).get(base)
    if not ((named or (base.isascii() and base.isalpha())) and {*marks} <= {*_ABOVE, *_BELOW}):
        return f"{{[U+{ord(char):04X}]}}"
    above = [_ABOVE[mark] for mark in marks if mark in _ABOVE]
    spelt = f"\\{named or base}{{}}" if named or (above and base in "ij") else base
    for accent in [*above[:1], *(_BELOW[mark] for mark in marks if mark in _BELOW)]:
        spelt = f"\\{accent}{{{spelt.removesuffix('{}')}}}"
    for accent in above[1:]:  # TeX sets no accent on another
        spelt = (
            rf"{{\leavevmode\ooalign{{\hfil\raise.45ex\hbox{{\{accent}{{}}}}\hfil\crcr {spelt}}}}}"
        )
    in_t1 = base in _T1_LETTERS or "\u0328" in marks
    return rf"{{\fontencoding{{T1}}\selectfont {spelt}}}" if in_t1 else spelt


def _floats(table: Table) -> Iterator[str]:
    """The pieces of a table, each with its header and its note."""
    note_lines = -(-len(table.note) // _NOTE_LETTERS)
    note = table.note if note_lines <= _MOST_NOTE_LINES else "The notes follow the last part."
    height = _HEIGHT - _LINE * (4 + min(note_lines, _MOST_NOTE_LINES))  # less caption and note
    layouts = (_laid_out(table, style, height) for style in _STYLES)
    style, header, rows, footer, blocks, bands = min(
        layouts, key=lambda layout: (len(layout.blocks), len(layout.bands) > 1)
    )
    count = len(blocks) * len(bands)
    for n, (columns, band) in enumerate(((a, b) for a in blocks for b in bands), start=1):
        caption = table.title + f", part {n} of {count}" * (count > 1)
        lines = [r"\begin{table}[!htp]", rf"\centering\caption{{{text(caption)}}}", r"\smallskip"]
        lines.append(rf"\{style.size}\setlength{{\tabcolsep}}{{{style.gap / 2:g}pt}}")
        lines += [rf"\begin{{tabular}}{{{'l' * len(columns)}}}", r"\hline"]
        for section in filter(
            None, [[header], [rows[i] for i in band], footer * (band is bands[-1])]
        ):
            lines += [" & ".join(_cell(row[i]) for i in columns) + r" \\" for row in section]
            lines.append(r"\hline")
        lines += [r"\end{tabular}", rf"\par\smallskip\footnotesize\raggedright {text(note)}"]
        yield "\n".join([*lines, r"\end{table}", ""])
    if note != table.note:
        yield f"\\clearpage\n{{\\footnotesize\\raggedright {text(table.note)}\\par}}\n"


def _laid_out(table: Table, style: _Style, height: float) -> _Layout:
    def entry(value: str) -> list[str]:
        if style.stacked and (parts := _AVERAGE_AND_SPREAD.fullmatch(value)):
            return [type(value)(parts[1]), parts[2].replace("± ", "±")]
        return _wrapped(value, _TEXT_ROOM)

    def widest(cells: Sequence[list[str]]) -> float:
        return max((_width(line) for cell in cells for line in cell), default=0)

    rows, footer = (
        [[_wrapped(name, style.name_room), *map(entry, rest)] for name, *rest in own]
        for own in (table.rows, table.footer)
    )
    below = [widest([row[i] for row in [*rows, *footer]]) for i in range(len(table.header))]
    header = [
        _wrapped(name, max(style.head_room, room))
        for name, room in zip(table.header, below, strict=True)
    ]
    widths = [
        style.scale * max(widest([head]), room) + style.gap
        for head, room in zip(header, below, strict=True)
    ]
    groups = [range(len(widths))[i : i + table.group] for i in range(1, len(widths), table.group)]
    blocks = _filled([sum(widths[i] for i in group) for group in groups], _WIDTH - widths[0])
    columns = [[0, *(i for group in block for i in groups[group])] for block in blocks]
    taken = sum(_height(row, style) for row in [header, *footer])
    bands = _filled([_height(row, style) for row in rows], height - taken)
    spare = min((_WIDTH - sum(widths[i] for i in own)) / len(own) for own in columns)
    style = style._replace(gap=min(_WIDEST_GAP, style.gap + max(0, int(spare))))
    return _Layout(style, header, rows, footer, columns, bands)


def _filled(sizes: Sequence[float], room: float) -> list[list[int]]:
    """The indices, in runs that each fit the room."""
    runs: list[list[int]] = [[]]
    for i, size in enumerate(sizes):
        if runs[-1] and sum(sizes[j] for j in runs[-1]) + size > room:
            runs.append([])
        runs[-1].append(i)
    return runs


def _wrapped(entry: str, room: float) -> list[str]:
    kind = type(entry)
    return [kind(line) for line in wrapped(entry, room, lambda line: _width(kind(line)))]


def _height(row: _Row, style: _Style) -> float:
    lines = max(map(len, row))
    return lines * style.line + _ROW_GAP * (lines > 1)


def _width(line: str) -> float:
    """Points at 8 pt, on the generous side."""

    def of(char: str) -> float:
        if not char.isascii() and "[U+" in _character(char):
            return 42
        usual = 4.8 if char.islower() else 6.7
        return next((width for width, chars in _WIDTHS.items() if char in chars), usual)

    return sum(map(of, line)) * (1.16 if isinstance(line, Bold) else 1)


def _cell(lines: Sequence[str]) -> str:
    spelt = [
        rf"\textbf{{{text(line)}}}" if isinstance(line, Bold) else text(line) for line in lines
    ]
    if len(spelt) == 1:
        return spelt[0]
    stack = r" \\ ".join(spelt)
    return rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{stack} \\[{_ROW_GAP}pt]\end{{tabular}}"
