"""Identifying a user's algorithm or plain function that a study gets as an object, with no file."""

import ast
import contextlib
import dataclasses
import functools
import hashlib
import inspect
import re
import textwrap
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo import algorithms
from jmmo.algorithms import Algorithm
from jmmo.engine import prepare
from jmmo.engine.core.task import Task
from jmmo.engine.run.job import Job
from jmmo.kernels import forms
from jmmo.problems import Problem, traces
from jmmo.problems.problem import spec_of
from jmmo.problems.traces import Trace
from jmmo.sweeps.sources import explain

_PLAIN_PROBES = 16  # calls each time that a study starts: fewer than any run makes
_DIGITS = 10  # of a value that count, as a threaded sum may vary in its last ones
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


@dataclasses.dataclass(frozen=True)
class PlainObject:
    """Stands for the `Source` of a plain problem. Its digest is of its text and of its values."""

    problem: Problem
    digest: str
    attribute = "problem"

    @classmethod
    def of(cls, problem: Problem, label: str) -> "PlainObject":
        """A noisy function's values say nothing, so its label must tell it from a like one."""
        spec = spec_of(problem)
        facts: list[Any] = [_text(fn) for fn in spec.code]
        facts += [label] if spec.noisy else _values(problem, _PLAIN_PROBES)
        return cls(problem, hashlib.sha256(repr(facts).encode()).hexdigest()[:16])

    def load(self) -> Problem:
        return self.problem


def fixed_designs(problem: Problem, count: int) -> NDArray:
    """The same random designs in every release."""
    share = np.random.RandomState(0).random_sample((count, problem.n_var))  # a frozen stream
    if problem.permutation:
        return share.argsort(axis=1).astype(float)
    x = problem.lower + share * (problem.upper - problem.lower)
    whole = np.clip(x.round(), np.ceil(problem.lower), problem.upper // 1)
    x = np.where(problem.integer, whole, x)
    for i, values in problem.values.items():
        x[:, i] = np.take(values, (share[:, i] * len(values)).astype(int))
    return x


def is_users(algorithm: Algorithm) -> bool:
    """Whether a user's code has a part in it: as its class, or as a setting."""
    values = (getattr(algorithm, field.name) for field in dataclasses.fields(algorithm))
    theirs = (v for v in values if callable(v) and not _module(v).startswith("jmmo."))
    return type(algorithm) is not algorithms._REGISTRY.get(algorithm.name) or any(theirs)


def learn_n_obj(problem: Problem) -> None:
    """Call a plain function once if need be, as an algorithm's trace depends on the objectives."""
    if spec_of(problem).n_obj is None:
        _values(problem, 1)


def traced(task: Task) -> dict[str, Any]:
    """A user's algorithm's part of an identity. It is the same on any device."""
    with forms.using("cpu"), traces.new_scope():
        trace = prepare.identified(task).trace
    if not isinstance(trace, Trace):  # its run will say why; nothing stored may pass for it
        return {"source": uuid.uuid4().hex}
    found = {"source": trace.digest, "front_only": task.front_only}
    found["accepts_other_points"] = bool(task.algorithm.accepts_other_points)
    return found | ({"calls_back": True} if trace.calls_back else {})


def current(make: Callable[[], Job], digest: str) -> Job:
    """The job of a user's algorithm, if that is as it is now, given the digest that `traced` gave.

    JAX keeps the first trace of a `jit` or a loop's body, with the globals that it read. Such a
    run would be stored as that of the edited algorithm.
    """
    job = make()
    if not isinstance(job.task.trace, Trace) or job.task.trace.digest == digest:
        return job
    with traces.new_scope():  # as the digest is of another precision or form, or the job is old
        if getattr(make().task.trace, "digest", None) == job.task.trace.digest:
            return job
    raise ValueError(
        f"{job.task.algorithm.name} calls a jit or a loop's body that JAX traced before a global "
        "in it was changed, and would run with the old value; define that function again, or call "
        "jax.clear_caches()"
    )


def without_addresses(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as any process words them. The trace shows what such an object does."""
    return {key: _ADDRESS.sub("", v) if isinstance(v, str) else v for key, v in settings.items()}


def _module(thing: Any) -> str:
    return str(getattr(thing, "__module__", ""))


def _values(problem: Problem, count: int) -> list[str]:
    x = fixed_designs(problem, count)
    try:
        spec = spec_of(problem)
        f, violation = spec.evaluate(
            x if spec.repair is None else spec.python_functions.repaired(x)
        )
    except Exception as error:
        raise ValueError(
            f"{problem.name} failed on a design in its box: {explain(error)}"
        ) from error
    return [f"{value:.{_DIGITS}g}" for value in np.column_stack([f, violation]).ravel()]


def _text(fn: Any) -> str | None:
    """A function's source less its comments and layout, if Python has kept that."""
    while isinstance(fn, functools.partial):
        fn = fn.func
    with contextlib.suppress(OSError, TypeError, SyntaxError):
        text = inspect.getsource(fn if inspect.isroutine(fn) else fn.__call__)
        if getattr(fn, "__name__", "") != "<lambda>":
            return ast.unparse(ast.parse(textwrap.dedent(text)))
        return _lambdas(text)
    return None


def _lambdas(lines: str) -> str:
    """Those in some lines of a statement, without the rest, such as a problem's other arguments."""
    for statement in (lines.strip(), f"f({lines})", f"f({lines}"):
        with contextlib.suppress(SyntaxError):
            nodes = ast.walk(ast.parse(statement))
            return repr([ast.unparse(node) for node in nodes if isinstance(node, ast.Lambda)])
    return lines.strip()
