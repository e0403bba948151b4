"""Telling jmmo's own code, as its files have it, from anything else.

Only such code is the same in every process, so only its programs are stored on disk or reused
without being traced again. A module is recorded as soon as it is imported, and whatever is bound
to one of its names later is a patch.
"""

import contextlib
import hashlib
import importlib
import io
import itertools
import pickle
import pkgutil
import sys
import types
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

_VERSIONED = {"jmmo", "jax", "jaxlib", "numpy", "builtins", "copyreg", "functools"}
_MISSING = object()

_recorded: list[tuple[Any, dict[str, Any]]] = []  # modules and classes, and their first members
_members: list[Iterable[Any]] = []  # a live view of those of each
_latest: tuple[list[Any], tuple[Hashable, ...]] = [], ()  # all of these last time, and the patches


class Same:
    """Equal to another that holds the very same object, which need not be hashable."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def source_hash() -> str:
    """Of all of jmmo's source files, as they are now."""
    sha = hashlib.sha256()
    for file in sorted(Path(__file__).parent.rglob("*.py")):
        sha.update(file.read_bytes())
    return sha.hexdigest()


SOURCE_HASH = source_hash()


def record(name: str) -> None:
    """Note the members of a module and of its classes; for a package, those of all its modules."""
    paths = getattr(sys.modules[name], "__path__", [])
    inner = [info.name for info in pkgutil.walk_packages(paths, f"{name}.")]
    for module in list(map(importlib.import_module, inner or [name])):
        classes = (a for a in vars(module).values() if isinstance(a, type))
        for owner in (module, *(cls for cls in classes if cls.__module__ == module.__name__)):
            _recorded.append((owner, dict(vars(owner))))
            _members.append(vars(owner).values())


def patches() -> tuple[Hashable, ...]:
    """The members that were replaced, added or deleted since, each with its present value."""
    global _latest
    values, (before, found) = list(itertools.chain.from_iterable(_members)), _latest
    with contextlib.suppress(ValueError):  # from comparing an array with another
        if values == before:  # which takes microseconds, as nearly all are the very same objects
            return found
    changes = ((owner, _changes(vars(owner), members)) for owner, members in _recorded)
    found = tuple((owner, name, Same(value)) for owner, each in changes for name, value in each)
    _latest = values, found
    return found


def _changes(now: Mapping[str, Any], before: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name in {**before, **now}:
        value = now.get(name, _MISSING)
        incidental = name.startswith("__") and not callable(value)  # such as `__slotnames__`
        submodule = name not in before and isinstance(value, types.ModuleType)
        if value is not before.get(name, _MISSING) and not (incidental or submodule):
            yield name, value


class _Namer(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        home = thing.__module__ if isinstance(thing, type | types.FunctionType) else "jmmo"
        if str(home).partition(".")[0] not in _VERSIONED:
            raise pickle.PicklingError(f"{thing} is a user's")
        return NotImplemented


def name_of(thing: Any) -> bytes | None:
    """Names a thing in any process with these sources. None if a user's code may have a part."""
    if patches():
        return None
    namer = _Namer(stream := io.BytesIO())
    namer.fast = True  # or the bytes would depend on which equal strings are one object
    try:
        namer.dump(thing)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return stream.getvalue()
