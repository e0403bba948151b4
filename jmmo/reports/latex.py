"""Tables for pdfLaTeX. Each fits an upright A4 page, in pieces if need be, and needs no package."""

import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from jmmo.reports.formats import Bold, Table, printable

# A4 less margins of 2 cm, in points, with some room to spare.
_WIDTH, _HEIGHT = 475, 670
_LINE, _GAP = 10.5, 8  # a row's height, and the space between columns
_NOTE_LETTERS = 115  # to a line
_MOST_NOTE_LINES, _MOST_WAITING = 15, 8  # LaTeX holds back only so many floats
_HEAD_LETTERS, _NAME_LETTERS, _TEXT_LETTERS = 18, 26, 40  # beyond which a cell is wrapped

_SIGNS = {
    **{char: f"\\{char}" for char in "&%#_{}"},
    "$": r"$\$$",  # the text form needs a font that a small installation lacks
    **{char: f"{{{char}}}" for char in "[]*`"},  # else read as options, or as ligatures
    **{char: f"${char}$" for char in "<>|"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"±": r"$\pm$", "−": "$-$", "×": r"$\times$", "·": r"$\cdot$", "–": "--", "—": "---"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$", "→": r"$\to$", "∞": r"$\infty$"},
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
    header = [_wrapped(entry, _HEAD_LETTERS) for entry in table.header]
    rows, footer = (
        [[_wrapped(e, _TEXT_LETTERS if i else _NAME_LETTERS) for i, e in enumerate(r)] for r in own]
        for own in (table.rows, table.footer)
    )
    note_lines = -(-len(table.note) // _NOTE_LETTERS)
    note = table.note if note_lines <= _MOST_NOTE_LINES else "The notes follow the last part."
    taken = 4 + min(note_lines, _MOST_NOTE_LINES) + sum(map(_height, [header, *footer]))
    bands = _filled([_height(row) for row in rows], _HEIGHT / _LINE - taken)
    widths = [
        max(_width(line) for entry in column for line in entry) + _GAP
        for column in zip(header, *rows, *footer, strict=True)
    ]
    groups = [range(len(widths))[i : i + table.group] for i in range(1, len(widths), table.group)]
    blocks = _filled([sum(widths[i] for i in group) for group in groups], _WIDTH - widths[0])
    count = len(blocks) * len(bands)
    for n, (block, band) in enumerate(((a, b) for a in blocks for b in bands), start=1):
        columns = [0, *(i for group in block for i in groups[group])]
        caption = table.title + f", part {n} of {count}" * (count > 1)
        lines = [r"\begin{table}[!htp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
        lines += [rf"\caption{{{text(caption)}}}", r"\smallskip"]
        lines += [rf"\begin{{tabular}}{{{'l' * len(columns)}}}", r"\hline"]
        for section in filter(
            None, [[header], [rows[i] for i in band], footer * (band is bands[-1])]
        ):
            lines += [" & ".join(_cell(row[i]) for i in columns) + r" \\" for row in section]
            lines.append(r"\hline")
        lines += [r"\end{tabular}", rf"\par\smallskip\raggedright {text(note)}", r"\end{table}", ""]
        yield "\n".join(lines)
    if note != table.note:
        yield f"\\clearpage\n{{\\footnotesize\\raggedright {text(table.note)}\\par}}\n"


def _filled(sizes: Sequence[float], room: float) -> list[list[int]]:
    """The indices, in runs that each fit the room."""
    runs: list[list[int]] = [[]]
    for i, size in enumerate(sizes):
        if runs[-1] and sum(sizes[j] for j in runs[-1]) + size > room:
            runs.append([])
        runs[-1].append(i)
    return runs


def _wrapped(entry: str, letters: int) -> list[str]:
    """The lines of a cell. A label such as `NSGA-II(rate=1)` may break at its bracket."""
    if not entry.isascii() and any("[U+" in _character(char) for char in entry):
        letters //= 4
    if len(entry) <= letters:
        return [entry]
    words = entry.replace("(", " (").replace("  (", " (")
    longest = max(map(len, words.split()), default=0)
    room = min(max(letters, longest), letters * 3 // 2)
    return [type(entry)(line) for line in textwrap.wrap(words, room, break_on_hyphens=False)] or [
        ""
    ]


def _height(row: Sequence[list[str]]) -> int:
    return max(map(len, row))


def _width(line: str) -> float:
    """Points at 8 pt, on the generous side."""

    def of(char: str) -> float:
        if not char.isascii() and "[U+" in _character(char):
            return 36
        if char in " .,:;'!()[]|ijlft-":
            return 3.1
        return 8.8 if char in "MWmw%@ÆŒ—" else 4.4 if char.isalnum() and not char.isupper() else 6.7

    return sum(map(of, line)) * (1.15 if isinstance(line, Bold) else 1)


def _cell(lines: Sequence[str]) -> str:
    spelt = [
        rf"\textbf{{{text(line)}}}" if isinstance(line, Bold) else text(line) for line in lines
    ]
    if len(spelt) == 1:
        return spelt[0]
    return r"\begin{tabular}[t]{@{}l@{}}" + r" \\ ".join(spelt) + r"\end{tabular}"
