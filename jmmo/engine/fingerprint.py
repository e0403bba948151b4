"""Recognising a program of jmmo's own code in another process, without tracing it.

The fingerprint covers the code and the values that are in memory now, so it also sees a function
or a constant that was replaced after import. Anything that it cannot vouch for, it refuses.
"""

import enum
import functools
import hashlib
import os
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from jmmo.problems.closures import codes

_LIBRARIES = ("jax", "jaxlib", "numpy", "chex")
_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes, slice, range, np.dtype)
_INERT = ("typing", "jax._src.config")  # annotations, and settings, whose values the caller adds
_METHODS = (staticmethod, classmethod, types.MethodType)


class _ForeignError(Exception):
    """Something is not jmmo's own, and may read anything."""


def fingerprint(*things: Any) -> str | None:
    """A digest of these and of all that they can reach; None if any of that is a user's."""
    queue, numbers, sha = [things], {id(things): 0}, hashlib.sha256()
    try:
        for thing in queue:
            words = []
            for part in _parts(thing):
                if isinstance(part, _ATOMS):
                    words.append(repr(part))
                    continue
                if id(part) not in numbers:
                    numbers[id(part)] = len(queue)
                    queue.append(part)
                words.append(f"#{numbers[id(part)]}")
            sha.update(repr(words).encode())
    except (_ForeignError, ValueError):  # the latter for an empty closure
        return None
    return sha.hexdigest()


def _home(module: Any) -> str:
    return str(module).partition(".")[0]


@functools.cache
def _is_library(module: Any) -> bool:
    """Whether a version stands for this module's code. A user's file may hide a standard one."""
    home = _home(module)
    file = getattr(sys.modules.get(home), "__file__", None) or os.__file__
    standard = home in sys.stdlib_module_names and file.startswith(os.__file__[: -len("os.py")])
    return standard or home in _LIBRARIES


def _goes_by_its_name(thing: Any) -> bool:
    name = getattr(thing, "__qualname__", "")
    return getattr(sys.modules.get(thing.__module__), name, None) is thing


def _parts(thing: Any) -> Iterator[Any]:
    """What `thing` is made of."""
    yield (kind := type(thing))
    module = getattr(thing, "__module__", None)
    if isinstance(thing, tuple | list):
        yield from thing
    elif isinstance(thing, types.CodeType):
        yield from (thing.co_code, thing.co_argcount, *thing.co_names, *thing.co_consts)
    elif isinstance(thing, dict | types.MappingProxyType):
        yield from (part for item in thing.items() for part in item)
    elif isinstance(thing, set | frozenset) and all(isinstance(a, _ATOMS) for a in thing):
        yield from sorted(map(repr, thing))
    elif isinstance(thing, np.ndarray | np.generic) and thing.dtype != object:
        yield from (thing.dtype, thing.shape, hashlib.sha256(thing.tobytes()).digest())
    elif isinstance(thing, types.ModuleType):
        yield thing.__name__  # what is used of it follows from the names in the code
    elif _is_library(module) and (isinstance(thing, type) or _goes_by_its_name(thing)):
        yield from (module, thing.__qualname__)
    elif isinstance(thing, types.FunctionType):
        yield from _of_function(thing)
    elif isinstance(thing, type) and _home(module) == "jmmo":
        yield from (module, thing.__qualname__, *thing.__bases__)
        members = vars(thing).items()
        yield from (part for item in members if _counts(*item) for part in item)
    elif isinstance(thing, _METHODS):
        yield from (thing.__func__, getattr(thing, "__self__", None))
    elif isinstance(thing, property | functools.cached_property):
        yield thing.fget if isinstance(thing, property) else thing.func
    elif isinstance(thing, functools.partial):
        yield from (getattr(thing.func, "fun", thing.func), thing.args, thing.keywords)
    elif _home(kind.__module__) == "jmmo":
        yield vars(thing)
    elif _is_library(kind.__module__) and hasattr(thing, "__wrapped__"):  # jit and its like
        yield from (value for value in vars(thing).values() if callable(value))
    elif isinstance(thing, np.ufunc | enum.Enum | types.GenericAlias | types.UnionType):
        yield repr(thing)
    elif kind is not object and kind.__module__ not in _INERT:
        raise _ForeignError(thing)


def _of_function(fn: types.FunctionType) -> Iterator[Any]:
    home = _home(fn.__globals__.get("__name__"))
    if home != "jmmo" and not _is_library(home):
        raise _ForeignError(fn)
    yield from (fn.__code__, fn.__defaults__, fn.__kwdefaults__)
    yield from (cell.cell_contents for cell in fn.__closure__ or ())
    names = sorted({name for code in codes(fn.__code__) for name in code.co_names})
    scopes = [fn.__globals__] if home == "jmmo" else []
    for scope in scopes:
        for name in filter(scope.__contains__, names):
            yield from (name, value := scope[name])
            if isinstance(value, types.ModuleType) and not _is_library(value.__name__):
                scopes += [] if any(vars(value) is s for s in scopes) else [vars(value)]


def _counts(name: str, value: Any) -> bool:
    """Whether a class's member is more than what Python makes for it."""
    if not name.startswith("__"):
        return name != "_make" and type(value).__name__ != "_tuplegetter"
    code = getattr(value, "__code__", None)
    return code is not None and code.co_filename != "<string>" and name != "__repr__"
