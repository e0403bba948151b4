"""Looking up names that people type."""

import difflib
from collections.abc import Iterable


def fold(name: str) -> str:
    """Drop case and punctuation, so that `moead-as` equals `MOEA/D-AS`."""
    return "".join(filter(str.isalnum, name)).casefold()


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and which names come nearest."""
    folded = {fold(option): option for option in known}
    near = difflib.get_close_matches(fold(name), folded, n=3, cutoff=0.5)
    if near:
        return f"unknown {kind} {name!r}; did you mean {' or '.join(folded[n] for n in near)}?"
    options = list(folded.values())
    listed = ", ".join(options[:25]) + (", ..." if len(options) > 25 else "")
    return f"unknown {kind} {name!r}; choose from {listed}"


def match(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the proper spelling of `name`, or raise a ValueError with the nearest ones."""
    if not isinstance(name, str):
        raise TypeError(f"the {kind} name must be a string, got {name!r}")
    folded = {fold(option): option for option in known}
    if fold(name) not in folded:
        raise ValueError(unknown(kind, name, folded.values()))
    return folded[fold(name)]
