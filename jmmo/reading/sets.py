"""What the readers are told, and what they return."""

import dataclasses
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from numpy.typing import NDArray

from jmmo._names import match


class Solutions(NamedTuple):
    """One run's set, in float64.

    Attributes:
        x: Designs `(n, n_var)`, if the file has them.
        f: Objectives `(n, n_obj)`, likewise.
        run: What the file calls the run, if it holds several.
        n_evals: The evaluations spent, if the file says.
        in_doubt: Whether `x` may as well be objectives: it has no label, and their width.
        n_infeasible: How many more rows the file has, which break a constraint.
    """

    x: NDArray | None
    f: NDArray | None
    run: str = ""
    n_evals: int | None = None
    in_doubt: bool = False
    n_infeasible: int = 0

    @property
    def objectives(self) -> NDArray:
        """`f`, where it is known to be there."""
        assert self.f is not None
        return self.f


class Names(NamedTuple):
    """The labels of a problem's variables and objectives, and of its variables' choices."""

    x: Sequence[str]
    f: Sequence[str]
    choices: Mapping[int, Sequence[str]] = MappingProxyType({})

    def wrong_width(self, found: str) -> ValueError:
        """The error for a table that fits the problem in no way."""
        return ValueError(
            f"{found}, but a solution is a row of {len(self.x)} variables, of {len(self.f)} "
            "objectives, or of both in that order"
        )

    def divide(self, width: int, read: str | None) -> tuple[slice | None, slice | None] | None:
        """Which of so many unlabelled columns are designs and which objectives, if they fit."""
        n_var, n_obj = len(self.x), len(self.f)
        if width == n_var + n_obj:
            return slice(n_var), slice(n_var, None)
        if width == n_obj and read != "designs" and (width != n_var or read == "objectives"):
            return None, slice(None)
        return (slice(None), None) if width == n_var else None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """What a user can say about a file that could be read in two ways.

    Attributes:
        read: "designs" or "objectives": what its columns are, or which to use if it has both.
        runs_by: What separates its runs: columns by label or number with commas between them,
            "blank-lines", "sheets", or "none" to pool all rows.
        array: Which array of an `.npz`, `.mat` or JSON file to read.
        sheet: Which sheet of a workbook to read.
        skip_lines: Lines at the top of a table to pass over unread.
        decimal: "." or ",", for a table that leaves its decimal mark in doubt.
    """

    read: str | None = None
    runs_by: str | None = None
    array: str | None = None
    sheet: str | None = None
    skip_lines: int = 0
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name in ("read", "runs_by", "array", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise ValueError(f"{name} must be text, got {value!r:.80}")
        if self.read is not None:
            kind = match("value of read", self.read, ("designs", "objectives"))
            object.__setattr__(self, "read", kind)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', got {self.decimal!r}")
        if type(self.skip_lines) is not int or self.skip_lines < 0:
            raise ValueError(
                f"skip_lines must be a whole number of at least 0, got {self.skip_lines!r}"
            )
