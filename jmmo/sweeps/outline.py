"""The text of a study and its size, which are known long before JAX has loaded."""

import math
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jmmo.reading import files

MOST_CELLS = 100_000
MOST_NESTING = 20

_TOO_DEEP = f"its lists and tables are nested more than {MOST_NESTING} deep"
_HINTS = {
    "[“”‘’„]": "use straight quotes",
    "[\u00a0\u3000\u200b]": "replace the invisible character by a plain space",
    r"= *-?\d+[, ]\d": "write numbers with a decimal point and no thousands separator",
    r"\\": "write paths with forward slashes",
    r"= *(True|False)": "write true and false in lower case",
    r"= *[^\s\"'\[{]*[A-Za-z*]": "put text in quotes",
    r"^[^=\[\"']+$": "start a title or a note with #",
}


def load(path: Path, *, warn: bool = True) -> dict[str, Any]:
    """The keys of a TOML file, within the limits."""
    text = files.decode(path.read_bytes(), str(path), warn=warn)
    try:
        study = _parse(text)
        check(study)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return study


def check(study: Mapping[str, Any]) -> None:
    """Refuse a study that is too deep, or evidently too large."""
    level: list[Any] = [study]
    for _ in range(MOST_NESTING):
        held = (item.values() if isinstance(item, Mapping) else item for item in level)
        inner = [v for values in held for v in values if isinstance(v, Mapping | list | tuple)]
        level = list({id(value): value for value in inner}.values())
    if level:
        raise ValueError(_TOO_DEEP)
    check_count(least_cells(study))


def check_count(cells: int) -> None:
    """Refuse so many cells, if they are too many."""
    if cells > MOST_CELLS:
        raise ValueError(
            f"the study has at least {cells:,} cells, and the limit is {MOST_CELLS:,}; thin out "
            "its grids, or split it"
        )


def least_cells(study: Mapping[str, Any]) -> int:
    """How many cells the study has, if a suite is counted as one problem."""
    parts = (part for part in _items(study.get("parts", {})) if isinstance(part, Mapping))
    return sum(
        math.prod(
            sum(map(_variants, _items(part.get(key, study.get(key, [])))))
            for key in ("algorithms", "problems")
        )
        for part in parts
    )


def _variants(entry: Any) -> int:
    if not isinstance(entry, Mapping):
        return 1
    grid = entry.get("grid")
    axes = [entry.get("name"), *(grid.values() if isinstance(grid, Mapping) else ())]
    return math.prod(len(_items(axis)) for axis in axes)


def _items(value: Any) -> Any:
    several = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
    return value if several else [value]


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip(" ") if place else ""
        hint = next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
        raise ValueError(
            f"not valid TOML: {error}{f' in {line!r:.80}' * bool(line)}{hint}"
        ) from None
