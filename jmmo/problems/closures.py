"""What a Python function reads besides its arguments."""

import contextlib
import dis
import functools
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

_MOST_OBJECTS = 10_000  # that are looked at
_LIBRARIES = ("jax", "numpy", "scipy", "builtins")


def read_by(fn: types.FunctionType) -> list[Any]:
    """The values of the globals, module attributes and closed-over variables that it only reads."""
    every = list(codes(fn.__code__))
    steps = [step for code in every for step in dis.get_instructions(code)]
    names = {name for code in every for name in code.co_names}
    found = {name: fn.__globals__[name] for name in names if name in fn.__globals__}
    for name, cell in zip(fn.__code__.co_freevars, fn.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            found[name] = cell.cell_contents
    for name, value in list(found.items()):
        if isinstance(value, types.ModuleType) and not value.__name__.startswith(_LIBRARIES):
            found |= {f"{name}.{k}": vars(value)[k] for k in names if k in vars(value)}
    stored = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    return [found[name] for name in sorted(found.keys() - stored)]


def arrays(fn: Any) -> list[np.ndarray]:
    """The NumPy arrays that a callable can reach, the nearest first."""
    queue, seen = [fn], {id(fn)}
    for thing in queue:
        for item in _within(thing)[: _MOST_OBJECTS - len(queue)]:
            if id(item) not in seen:
                seen.add(id(item))
                queue.append(item)
    return [thing for thing in queue if isinstance(thing, np.ndarray)]


def codes(code: types.CodeType) -> Iterator[types.CodeType]:
    """The code, and that of all functions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes(constant)


def _within(thing: Any) -> list[Any]:
    if isinstance(thing, types.FunctionType):
        if thing.__globals__.get("__name__", "").startswith(_LIBRARIES):
            return list(vars(thing).values())  # what a transformation wraps
        return [thing.__defaults__, *read_by(thing)]
    if isinstance(thing, functools.partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, dict | list | tuple):
        return list(thing.values() if isinstance(thing, dict) else thing)
    if isinstance(thing, types.ModuleType | type):
        return []
    return list(getattr(thing, "__dict__", {}).values())
