"""What the columns of a table mean."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jmmo._names import fold
from jmmo.reading import runs
from jmmo.reading.runs import ABOUT_A_ROW, RUN, STAGE, bare, counts
from jmmo.reading.sets import Names, Options, Solutions
from jmmo.reading.text_table import Table

_NUMBERED = {
    "x": re.compile(r"(?:params)?(?:x|dv|var|variable|dec|decs)([0-9]+)"),
    "f": re.compile(r"(?:values)?(?:f|obj|objs|objective|fitness)([0-9]+)|values?([0-9]+)"),
}
_OPTUNA = {"x": "params", "f": "values"}
_INDEX = re.compile(r"|unnamed0|index|id|no|nr|row|number")
_DEBS_COUNTS = re.compile(
    r"of objectives\W+([0-9]+)\W+of constraints\W+([0-9]+)\W+of real_var\W+([0-9]+)\W+"
    r"of bits of bin_var\W+([0-9]+)"
)
_PROSE = {"by", "of", "for", "and", "the", "in", "on", "with", "vs", "against", "then"}


def read(table: Table, names: Names, options: Options) -> list[Solutions]:
    """The set of each run in the table."""
    labels = _debs_header(table, names) or _header(table, names)
    if not any(labels) and options.decimal != ".":
        _check_split_decimals(table, names)
    x, f = (_labelled(labels, kind, own) for kind, own in zip("xf", names[:2], strict=True))
    keys = runs.key_columns(table, labels, x + f, options.runs_by)
    in_doubt = False
    if not x:
        x, f, in_doubt = _by_position(table, labels, f, keys, names, options.read)
    for variable, choices in names.choices.items() if x else ():
        _number_choices(table, x[variable], choices)
    runs.check_other_columns(table, labels, x + f, keys, options.runs_by)
    for i, j in np.argwhere(~np.isfinite(table.values[:, x + f])):
        row, column = table.rows[i], (x + f)[j]
        raise ValueError(
            f"line {row.line}, column {column + 1}: {row.cells[column]!r:.60} is not a finite "
            "number; correct it, or start the line with # to leave it out"
        )
    # With designs, the problem itself says which are feasible.
    counted = _feasible(table, labels) if not x or options.read == "objectives" else None
    found = []
    for run, rows in runs.rows_of(table, keys, options.runs_by).items():
        values = table.values[rows if counted is None else [i for i in rows if counted[i]]]
        parts = (values[:, own] if own else None for own in (x, f))
        found.append(
            Solutions(next(parts), next(parts), run, None, in_doubt, len(rows) - len(values))
        )
    return found


def _number_choices(table: Table, column: int, choices: Sequence[str]) -> None:
    """Put each choice's index for its name, if the column has nothing but names."""
    if set(cells := table.cells(column)) <= set(choices):
        table.values[:, column] = [choices.index(cell) for cell in cells]


def _is_bookkeeping(label: str) -> bool:
    return any(kind.fullmatch(bare(label)) for kind in (_INDEX, RUN, STAGE, ABOUT_A_ROW))


def _debs_header(table: Table, names: Names) -> list[str] | None:
    """The labels of the columns that a comment counts, as in the files of Deb's NSGA-II in C."""
    for line, cells in table.headings:
        if found := _DEBS_COUNTS.search(" ".join(cells)):
            n_obj, n_con, n_real, n_bits = map(int, found.groups())
            if n_obj != len(names.f):
                raise ValueError(
                    f"line {line} counts {n_obj} objectives, but the problem has {len(names.f)}"
                )
            # Bits that encode numbers cannot be decoded: the file does not say how.
            stem = "gene" if n_bits and n_real + n_bits != len(names.x) else "x"
            sizes = ("f", n_obj), ("g", n_con), (stem, n_real + n_bits)
            labels = [f"{kind}{i + 1}" for kind, size in sizes for i in range(size)]
            labels += ["constr_violation", "rank", "crowding"]
            if len(labels) != table.values.shape[1]:
                raise ValueError(
                    f"line {line} counts {len(labels)} columns, but line {table.rows[0].line} has "
                    f"{table.values.shape[1]} values; make them agree"
                )
            return labels
    return None


def _header(table: Table, names: Names) -> list[str]:
    """A label for each column, empty where it has none. A comment must hold nothing but labels."""
    width, plain = table.values.shape[1], None
    own = {bare(name) for name in (*names.x, *names.f)}
    for line, cells in reversed(table.headings):
        words = [bare(cell) for cell in cells]
        known = [b in own or any(p.fullmatch(b) for p in _NUMBERED.values()) for b in words]
        only_labels = all(k or _is_bookkeeping(cell) for k, cell in zip(known, cells, strict=True))
        if _PROSE & (set(words) - own) or (line in table.comments and not only_labels):
            continue
        if len(cells) == width - 1 and counts(table.values[:, 0]):  # R and pandas omit its label
            cells = ["", *cells]
        if len(cells) == width and any(known):
            return cells
        if sum(known) > 1 and 2 * sum(known) > len(cells):
            raise ValueError(
                f"line {line} names {len(cells)} columns, but line {table.rows[0].line} has "
                f"{width} values; make them agree"
            )
        if len(cells) == width and line not in table.comments:
            plain = plain or cells
    return plain or [""] * width


def _labelled(labels: list[str], kind: str, names: Sequence[str]) -> list[int]:
    """The columns labelled as variables or as objectives: by the problem's names, or by number."""
    for spelling in (lambda label: label.lstrip("'"), bare):
        wanted = [spelling(name) for name in names]
        given = [spelling(label.removeprefix(f"{_OPTUNA[kind]}_")) for label in labels]
        seen = Counter(given)
        if len(set(wanted)) == len(wanted) and all(name and seen[name] == 1 for name in wanted):
            named = [given.index(name) for name in wanted]
            break
    else:
        named = []
    matches = [_NUMBERED[kind].fullmatch(bare(label)) for label in labels]
    found = sorted((int(m[m.lastindex or 1]), column) for column, m in enumerate(matches) if m)
    if named and not (set(named) < {column for _, column in found}):
        return named
    size = len(names)
    if found and [n for n, _ in found] not in (list(range(size)), list(range(1, size + 1))):
        shown = ", ".join(labels[column] for _, column in found)
        raise ValueError(f"the header has {shown:.80}, but the problem has {kind}1 to {kind}{size}")
    return [column for _, column in found]


def _by_position(
    table: Table, labels: list[str], f: list[int], keys: list[int], names: Names, read: str | None
) -> tuple[list[int], list[int], bool]:
    """The columns of designs and of objectives where no label names the former, and any doubt."""
    rest = [
        column
        for column, label in enumerate(labels)
        if column not in (*f, *keys)
        and (label or any(table.cells(column)))
        and not any(kind.fullmatch(bare(label)) for kind in (RUN, STAGE, ABOUT_A_ROW))
    ]
    n_var, n_obj = len(names.x), len(names.f)
    widths = (n_var, 0) if f else (n_var, n_var + n_obj, n_obj)
    if rest and _starts_with_index(table, labels, rest, widths):
        rest = rest[1:]
    params, values = ([c for c in rest if labels[c].startswith(f"{p}_")] for p in _OPTUNA.values())
    if params or values:
        return *_alphabetical(labels, params, f or values, bool(f), names, read), False
    rest = _in_order_of_numbers(labels, rest)
    if f and (len(rest) in widths or read == "objectives"):
        return rest if len(rest) == n_var else [], f, False
    found = f"line {table.rows[0].line} has {len(rest)} column(s)"
    if f:
        raise ValueError(
            f"{found} besides its objectives, which are not the problem's {n_var} variables; "
            "--read objectives passes over them"
        )
    if (parts := names.divide(len(rest), read)) is None:
        hint = "; name a column of run numbers with --runs-by" * (len(rest) - 1 in widths)
        raise ValueError(f"{names.wrong_width(found)}{hint}")
    x, f = (rest[part] if part else [] for part in parts)
    return x, f, read is None and len(rest) == n_var == n_obj


def _in_order_of_numbers(labels: list[str], columns: list[int]) -> list[int]:
    """Sorting puts p10 before p2. Columns that share a stem go back in the order of its numbers."""
    parts = [re.fullmatch(r"(\D+)([0-9]+)", bare(labels[column])) for column in columns]
    if not all(parts):
        return columns
    keys = [(part[1], int(part[2])) for part in parts if part]
    stems = [stem for stem, _ in keys]
    order = sorted(range(len(columns)), key=lambda i: (stems.index(keys[i][0]), keys[i][1]))
    return [columns[i] for i in order]


def _alphabetical(
    labels: list[str], x: list[int], f: list[int], numbered: bool, names: Names, read: str | None
) -> tuple[list[int], list[int]]:
    """Optuna sorts columns by name. Their order is safe only if objectives can confirm it."""
    x = [] if read == "objectives" else _in_order_of_numbers(labels, x)
    for own, wanted, kind in ((x, names.x, "variables"), (f, names.f, "objectives")):
        if own and len(own) != len(wanted):
            raise ValueError(f"it has {len(own)} {kind}, but the problem has {len(wanted)}")
    stems = {re.sub(r"[0-9]+$", "", labels[column]) for column in x}
    if not (x and f) and not (len(stems) == 1 if x else numbered):
        shown = ", ".join(labels[column] for column in x or f)
        raise ValueError(
            f"the columns {shown:.80} are sorted by name, which may not be the problem's order; "
            "give the problem those names, or label them x1, x2, … and f1, f2, …"
        )
    return x, f


def _starts_with_index(
    table: Table, labels: list[str], columns: list[int], widths: tuple[int, ...]
) -> bool:
    """Whether the first of `columns` numbers the rows."""
    label, values, cells = (
        labels[columns[0]],
        table.values[:, columns[0]],
        table.cells(columns[0]),
    )
    if any(labels) and _INDEX.fullmatch(bare(label)) and all(map(str.isdigit, cells)):
        return True
    fits_with, fits_without = len(columns) in widths, len(columns) - 1 in widths
    if fits_with and fits_without and not label and len(values) > 1 and counts(values):
        raise ValueError(
            f"line {table.rows[0].line}: the column that starts {cells[0]}, {cells[1]} may be an "
            "index or a variable; add a header with x1, x2, … over the variables"
        )
    return fits_without and not fits_with and counts(values)


def _feasible(table: Table, labels: list[str]) -> NDArray:
    """For each row, whether the table lets it pass as meeting the constraints."""
    feasible = np.ones(len(table.rows), bool)
    for column, label in enumerate(labels):
        if bare(label) == "feasible":
            no = ("false", "no", "0", "00", "falsch", "faux", "falso")
            feasible &= [fold(cell) not in no for cell in table.cells(column)]
        elif bare(label) in ("cv", "violation"):
            feasible &= ~(table.values[:, column] > 0)
        elif bare(label) == "constrviolation":  # Deb's is negative
            feasible &= table.values[:, column] == 0
    return feasible


def _check_split_decimals(table: Table, names: Names) -> None:
    """Refuse rows like 1,5,0,25, which may be 1.5 and 0.25."""
    pairs = re.compile(r"(-?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?,)+")
    if (
        table.delimiter == ","
        and names.divide(table.values.shape[1] // 2, None)
        and all(pairs.fullmatch(",".join(row.cells) + ",") for row in table.rows)
    ):
        line, cells = table.rows[0]
        raise ValueError(
            f"line {line}: the commas in {','.join(cells)!r:.60} may separate values or mark "
            "decimals; separate values with semicolons, or say --decimal ."
        )
