"""Recognising a problem's functions again, so that old values never pass for a new problem's."""

import dis
import functools
import hashlib
import inspect
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jmmo.engine.result import Result
from jmmo.engine.task import Host, Job
from jmmo.problems import closures, jaxprs
from jmmo.problems.traced import Model

_PROBES = 8  # designs
_MOST_ITEMS = 1000  # of a list or dict that count
_SIMPLE = (int, float, str, bytes, np.number, np.ndarray)
_TALLYING = {"append", "add", "extend", "update", "setdefault", "pop", "put", "insert"}


def differ(ours: Any, theirs: Any, slack: Any = 0) -> bool:
    """Whether values differ by more than another compilation's rounding could explain."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    if ours.shape != theirs.shape:
        return True
    sizes = np.where(np.isfinite(theirs), abs(theirs), 0).max(axis=0, initial=0)
    with np.errstate(invalid="ignore"):
        close = abs(ours - theirs) <= 1e-4 * sizes + 1e-6 + slack
    return not (close | (~np.isfinite(ours) & ~np.isfinite(theirs))).all()


def what_differs(model: Model, x: NDArray, values: NDArray) -> str | None:
    """Which of the objectives and violation in `values` a traceable problem does not give."""
    found = jax.device_get(model.parts(jnp.asarray(x)))
    if differ(found.pop("f"), values[:, :-1], 1e-3 * abs(values[:, :-1])):
        return "objectives"
    slack = 1e-4 * max((np.nanmax(abs(part), initial=0) for part in found.values()), default=0)
    return "constraints" if differ(model.broken(found, len(x)), values[:, -1], slack) else None


def of_model(model: Model) -> str:
    """Changes with a traceable problem's operations, and with all the values that they read."""
    versions = [function.version for function in model.functions.values()]
    return _digest([*versions, *map(jaxprs.checksum, jax.tree.leaves(model))])


def probes(job: Job) -> dict[str, NDArray]:
    """All that a traceable problem gives at a few fixed designs."""
    lower, upper = job.task.box.search_bounds()
    shares = np.arange(1, _PROBES + 1)[:, None] * np.sqrt(np.arange(len(lower)) + 2.5) % 1
    x = job.task.box.decode((lower + shares * (upper - lower)).astype(lower.dtype))
    found = {"x": x, **_parts(job, x)}
    return {f"probe.{part}": values for part, values in found.items()}


def traced_change(job: Job, result: Result, saved: Mapping[str, NDArray]) -> str | None:
    """Which of "objectives" and "constraints" are not as in a result and its saved `probes`."""
    found = _parts(job, saved["probe.x"]) if "probe.x" in saved else {}
    for part in "fgh" if found else "":
        if differ(found.get(part, []), saved.get(f"probe.{part}", [])):
            return "objectives" if part == "f" else "constraints"
    if job.definition["noisy"] or job.task.model is None or not len(result.x):
        return None
    return what_differs(job.task.model, result.x, np.column_stack([result.f, result.violation]))


def plain_change(host: Host, result: Result, first: NDArray | None, call_fn: bool) -> str | None:
    """Likewise for a plain problem, from a few designs of a result and of its `first` evaluations.

    `fn` is called only if `call_fn`, or if the separate constraints give cause.
    """
    n_var, n_obj = result.x.shape[1], result.f.shape[1]
    answer = np.column_stack([result.x, result.f, result.violation])
    early = answer[:0] if first is None else first[np.isfinite(first).all(axis=1)]
    rows = np.vstack([early[np.argsort(early[:, -1])[-1:]], answer[:1], answer[1:][-1:]])
    suspects = rows if call_fn else rows[:0]
    separate = host.simulator.only("constraints", "equalities")
    if separate.functions and not call_fn and not separate.noisy:
        now = separate.evaluate(rows[:, :n_var], n_obj)[1]
        suspects = rows[~np.isclose(now, rows[:, -1], 1e-4, 1e-6)][:1]
    f, violation = host.simulator.evaluate(suspects[:, :n_var], n_obj)
    fine = np.isfinite(f).all(axis=1)  # a simulator may fail at random
    if differ(f[fine], suspects[fine, n_var:-1]):
        return "objectives"
    return "constraints" if differ(violation[fine], suspects[fine, -1]) else None


def of_code(fn: Any) -> str:
    """Changes with a plain function's own code, and with the constants that it names."""
    return _digest([*_facts(fn, depth=4)])


def _parts(job: Job, x: NDArray) -> dict[str, NDArray]:
    with job.place.entered():
        return jax.device_get(jax.jit(Model.parts)(job.task.model, x))


def _digest(words: list[Any]) -> str:
    return hashlib.sha256(repr(words).encode()).hexdigest()[:16]


def _facts(thing: Any, depth: int, changing: bool = False) -> Iterator[Any]:
    """What makes up `thing`. Code that writes to lists, dicts or objects has `changing` ones."""
    inner: list[Any] = []
    if isinstance(thing, _SIMPLE):
        steady = np.asarray(thing).dtype != object and not (changing and np.ndim(thing))
        yield jaxprs.checksum(thing) if steady else None
    elif isinstance(thing, types.CodeType):
        yield thing.co_code, thing.co_names
        inner, depth = list(thing.co_consts), depth + 1
    elif isinstance(thing, functools.partial):
        inner = [thing.func, *thing.args, *thing.keywords.values()]
        changing, depth = _writes(thing.func), depth + 1
    elif isinstance(thing, types.MethodType):
        inner = [thing.__func__, getattr(thing.__self__, "__dict__", None)]
        changing, depth = _writes(thing.__func__), depth + 1
    elif isinstance(thing, types.FunctionType):
        inner, changing = (
            [thing.__code__, thing.__defaults__, *closures.read_by(thing)],
            _writes(thing),
        )
    elif isinstance(thing, tuple) or (isinstance(thing, list | dict) and not changing):
        inner = list(thing.values() if isinstance(thing, dict) else thing)[:_MOST_ITEMS]
    elif inspect.ismethod(call := getattr(thing, "__call__", None)):  # noqa: B004
        inner = [call]
    else:
        yield type(thing).__qualname__
    for item in inner if depth else ():
        yield from _facts(item, depth - 1, changing)


def _writes(fn: Any) -> bool:
    code = getattr(fn, "__code__", None)
    if code is None or _TALLYING & set(code.co_names):
        return True
    return any(dis.opname[op] in ("STORE_SUBSCR", "STORE_ATTR") for op in code.co_code[::2])
