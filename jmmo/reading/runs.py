"""Which rows of a table belong to which run."""

import itertools
import re
import warnings
from collections import Counter
from math import nan

import numpy as np
from numpy.typing import NDArray

from jmmo._names import fold, unknown
from jmmo.reading.text_table import Table

RUN = re.compile(r"(run|seed|rep|repeat|replicate|repetition|trial|set)(id|no|nr|num|number|idx)?")
_SOURCE = re.compile(r"algorithm|problem")
STAGE = re.compile(rf"gen|generation|iter|iteration|{_SOURCE.pattern}")
ABOUT_A_ROW = re.compile(
    r"mode|kind|feasible|rank|front|crowding|cv|(constr)?violation|(g|h|con|gene)[0-9]+"
)


def bare(label: str) -> str:
    """A label without case, punctuation or a unit in brackets."""
    return fold(re.sub(r"[(\[]\D*[)\]]", "", label))


def counts(values: NDArray) -> bool:
    """Whether a column numbers its rows."""
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def key_columns(table: Table, labels: list[str], used: list[int], by: str | None) -> list[int]:
    """The columns whose values tell the runs apart."""
    if by in ("none", "blank-lines"):
        return []
    if by is not None:
        return [_column(labels, name.strip()) for name in by.split(",")]
    return [
        column
        for column, label in enumerate(labels)
        if column not in used
        and RUN.fullmatch(bare(label))
        and 1 < len(set(table.cells(column))) < len(table.rows) + bare(label).startswith("run")
    ]


def check_other_columns(
    table: Table, labels: list[str], used: list[int], keys: list[int], by: str | None
) -> None:
    """Refuse to pool rows that other columns sort into groups.

    Where the user has named the keys, a column that may be about single solutions only warns.
    """
    if by in ("none", "blank-lines"):
        return

    def groups(columns: list[int]) -> Counter[tuple[str, ...]]:
        return Counter(tuple(row.cells[column] for column in columns) for row in table.rows)

    def divides(column: int) -> bool:
        label, values = bare(labels[column]), table.values[:, column]
        sizes, distinct = groups([*keys, column]).values(), len(groups([column]))
        further = len(sizes) > len(groups(keys))
        if label.startswith("trial") and max(sizes) == 1:  # it numbers the rows
            return False
        if RUN.fullmatch(label) or STAGE.fullmatch(label):
            return further if by else distinct > 1
        whole = not (values[np.isfinite(values)] % 1).any()
        return further and whole and min(sizes) > 1 and not ABOUT_A_ROW.fullmatch(label)

    if not (more := [c for c in range(len(labels)) if c not in (*used, *keys) and divides(c)]):
        return
    names = {
        c: labels[c] if labels[c] and "," not in labels[c] else str(c + 1) for c in more + keys
    }
    message = (
        f"the column {names[more[0]]!r} has several values{' within a run' * bool(by)}, so the "
        "rows may not be one set of solutions; score each set with --runs-by "
        f"{','.join(names[c] for c in sorted(names))!r}"
    )
    if not by:
        raise ValueError(f"{message}, or pool them with --runs-by none")
    if any(kind.fullmatch(bare(labels[c])) for c in more for kind in (RUN, _SOURCE)):
        raise ValueError(message)
    warnings.warn(message, stacklevel=2)


def rows_of(table: Table, keys: list[int], by: str | None) -> dict[str, list[int]]:
    """The rows of each run, by its name. A single run has none."""
    runs: dict[str, list[int]] = {}
    if keys:
        for i, row in enumerate(table.rows):
            runs.setdefault(" ".join(row.cells[key] for key in keys), []).append(i)
        return runs
    progress = [count for _, count in sorted(table.progress.items())]
    if by != "none" and (np.diff(progress) > 0).any():
        found = _counted_blocks(table, by)
        return {str(i + 1) * (len(found) > 1): block for i, block in enumerate(found)}
    blocks = np.split(np.arange(len(table.rows)), table.breaks)
    single = [len(block) == 1 for block in blocks]
    numbered = len(table.rows) > 2 and counts(table.values[:, 0])
    if by == "none" or len(blocks) == 1 or (by is None and (all(single) or numbered)):
        return {"": list(range(len(table.rows)))}
    sizes = [len(block) for block in blocks]
    if by is None and (any(single) or (len(sizes) <= 3 and 4 * min(sizes) < max(sizes))):
        raise ValueError(
            f"line {table.rows[table.breaks[0]].line}: the gap above may start another run, or "
            "mean nothing; say --runs-by blank-lines or --runs-by none"
        )
    return {str(i + 1): block.tolist() for i, block in enumerate(blocks)}


def _counted_blocks(table: Table, by: str | None) -> list[list[int]]:
    """The runs among blocks with a count of progress. While it rises, they are one run's stages."""
    edges = sorted({0, *table.breaks, *table.progress, len(table.rows)})
    blocks = [list(range(start, stop)) for start, stop in itertools.pairwise(edges)]
    if by == "blank-lines":
        return blocks
    above = all(block[0] in table.progress for block in blocks)
    progress = [table.progress.get(block[0] if above else block[-1] + 1, nan) for block in blocks]
    names = [table.openings.get(block[0]) for block in blocks]
    # For each block but the last, whether the next continues its run.
    continued = [
        progress[i] < progress[i + 1] and names[i + 1] in (None, names[i])
        for i in range(len(blocks) - 1)
    ]
    if not any(continued) and not np.isnan(progress).any():
        return blocks
    last = [i for i, goes_on in enumerate([*continued, False]) if not goes_on]
    if 1 in np.diff(last, prepend=-1):
        raise ValueError(
            "by the counts in its comments, some blocks may be snapshots of one run; keep only "
            "each run's last, or say --runs-by blank-lines if each block is a run"
        )
    warnings.warn(
        f"by the counts in their comments, {len(blocks)} blocks are snapshots, and only the last "
        "of a run is scored; say --runs-by blank-lines if each block is a run",
        stacklevel=2,
    )
    return [blocks[i] for i in last]


def _column(labels: list[str], name: str) -> int:
    for column, label in enumerate(labels):
        if label and fold(label) == fold(name):
            return column
    if name.isdecimal() and 1 <= int(name) <= len(labels):
        return int(name) - 1
    numbers = [str(i + 1) for i in range(len(labels))]
    raise ValueError(unknown("column", name, [*filter(None, labels)] or numbers))
