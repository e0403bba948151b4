"""A report as one HTML page that needs no other file and runs no script."""

import base64
from collections.abc import Mapping, Sequence
from html import escape

from jmmo.reports import formats
from jmmo.reports.formats import Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 1140px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { margin-top: 3rem; border-bottom: 1px solid #d0d7de }
nav a { margin-right: .8em; display: inline-block; color: #0757ba }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .25em .7em; text-align: left; white-space: nowrap }
thead, tbody { border-bottom: 1px solid #57606a }
tbody tr:nth-child(even) { background: #f6f8fa }
.note, figcaption { color: #57606a; font-size: 13px }
figure { margin: 1rem 0 } img { max-width: min(100%, 910px) }
"""


def render(
    title: str, about: str, tables: Sequence[Table], figures: Mapping[str | None, Sequence[str]]
) -> str:
    """The tables, the figures of all problems, which are under None, and then each problem's."""
    headings = ["Ranks" if problem is None else problem for problem in figures]
    links = (f'<a href="#p{i}">{escape(heading)}</a>' for i, heading in enumerate(headings))
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        f'<h1>{escape(title)}</h1><p class="note">{escape(about)}</p>',
        f"<nav>{' '.join(links)}</nav><h2>Tables</h2>",
        *map(formats.html, tables),
    ]
    for i, (heading, own) in enumerate(zip(headings, figures.values(), strict=True)):
        parts += [f'<h2 id="p{i}">{escape(heading)}</h2>', *own]
    return "\n".join([*parts, "</body></html>\n"])


def figure(png: bytes, caption: str) -> str:
    """An image with its caption."""
    source, text = f"data:image/png;base64,{base64.b64encode(png).decode()}", escape(caption)
    return f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'
