"""Checking that stored and returned values are what the user's functions give now, by calling them.

No reading of code can tell: a function may read any object, file or other program.
"""

import contextlib
import dataclasses
import functools
import hashlib
import types
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jmmo.engine.core import repairing
from jmmo.engine.core.task import Task
from jmmo.engine.run.job import Job
from jmmo.engine.warm_start import Start
from jmmo.engine.xla import program_cache
from jmmo.engine.xla.devices import Placement
from jmmo.problems import jaxprs, traces, validation
from jmmo.problems.jax_function import JaxFunction, JaxFunctions, full_precision
from jmmo.problems.python_function import PythonFunctions
from jmmo.problems.spec import Spec
from jmmo.results.result import Result

_TOLERANCE = 1e-4  # of an objective's scale: more than rounding, less than an edit that matters
_ULPS = 100  # that another order of operations may cost a value, however small its scale
_NUDGES = np.geomspace(1e-7, 1e-4, 8) * (-1) ** np.arange(8)  # of the box, to nearby designs
_UNSEEN_VIOLATION = 1e-6  # that rounding may cause, where no design shows a smaller scale
_PROBES = 8  # fixed designs at which a checkpoint keeps a traceable problem's values
_REPAIRS = 64  # fixed designs on which a traceable repair is tried
_CODE = "code:"  # starts the witness of a plain function; those of jmmo 0.2 cannot be compared
_KEY = np.zeros(2, np.uint32)


def tolerance(values: NDArray, spread: Any = ()) -> NDArray:
    """By how much each value may be off. It follows the scale of its column, whatever the units.

    That scale is the largest value. If the column's `spread` over the box is known and smaller, as
    with a large constant, it is that.
    """
    sizes = np.where(np.isfinite(values), abs(values), 0)
    scale = sizes.max(axis=0, initial=0).astype(float)
    if len(spread):
        scale = np.where(np.greater(spread, 0), np.minimum(scale, spread), scale)
    return _TOLERANCE * scale + _ULPS * np.finfo(values.dtype).eps * sizes


def differ(ours: Any, theirs: Any, allowed: Any = None) -> bool:
    """Whether values are further apart than is allowed; by default, than the `tolerance`."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    if ours.shape != theirs.shape:
        return True
    allowed = tolerance(theirs) if allowed is None else allowed
    with np.errstate(invalid="ignore"):
        close = abs(ours.astype(float) - theirs) <= allowed
    return not (close | (~np.isfinite(ours) & ~np.isfinite(theirs))).all()


def check_answer(spec: Spec, job: Job, result: Result) -> None:
    """Call a user's traceable function on a design of its result, and warn if they disagree."""
    functions = job.task.functions
    if spec.noisy or functions is None or not functions.traces or not len(result.x):
        return
    row, function = _telling_row(result), spec.untraced("fn")
    x, f = result.x[[row]].astype(result.f.dtype), result.f[[row]]
    allowed = tolerance(result.f, result.f_scale)[row]
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        # With a NumPy array, as `result.x` is, most operations need no compiling.
        if not differ(_direct(function, functions, job.placement, np.array)(x), f, allowed):
            return
    try:
        now = (call := _direct(function, functions, job.placement, jnp.asarray))(x)
        if _agree(call, x, now, f, allowed, spec.lower, spec.upper):
            return
    except Exception as error:  # the result is worth more than its check
        warnings.warn(f"result.f could not be checked, as fn raised {error!r:.200}", stacklevel=3)
        return
    warnings.warn(
        f"result.f is not what fn gives now: for row {row} it has {f[0]}, but a direct call gives "
        f"{now[0]}. Either something that fn reads changed during the run, or fn acts otherwise "
        "when it is traced, or the direct call is out of date: JAX keeps the globals that a jit, "
        "odeint, loop or branch first saw, where jmmo reads them anew",
        stacklevel=3,
    )


def _direct(
    function: JaxFunction,
    functions: JaxFunctions,
    placement: Placement,
    array: Callable[[NDArray], Any],
) -> Callable[[NDArray], NDArray]:
    """The objectives of designs, as the user's own calls of a function give them."""

    def objectives(x: Any) -> NDArray:
        # A direct call would compile each loop or callback anew, and JAX would keep them all.
        if (trace := functions.by_label["fn"].trace) and (
            trace.calls_back or jaxprs.has_control_flow(trace.jaxpr)
        ):
            traced, again = validation.with_trace(function, x, traces.of)
            return program_cache.call(placement, JaxFunction.raw, traced.replaying(again), x, _KEY)[
                "f"
            ]
        return np.asarray(function.fixed().raw(array(x), _KEY)["f"])

    def call(x: NDArray) -> NDArray:
        on_cpu = placement.devices[0].platform == "cpu"  # where it would only hide JAX's old traces
        with contextlib.nullcontext() if on_cpu else full_precision():
            return np.asarray(objectives(x) if function.batched else list(map(objectives, x)))

    return call


def _agree(
    call: Callable[[NDArray], NDArray],
    x: NDArray,
    now: NDArray,
    stored: NDArray,
    allowed: NDArray,
    lower: NDArray,
    upper: NDArray,
) -> bool:
    """Whether a traceable function's values at `x` are the stored ones, but for rounding.

    Another compilation can round a design over a jump, and a sensitive function magnifies its
    errors. So values may also differ by as much as those of nearby designs do.
    """
    if not differ(now, stored, allowed):
        return True
    if now.shape != stored.shape:
        return False
    moves = _NUDGES[:, None, None] * (upper - lower) * np.where(x % 1 == 0, 0, 1)
    nearby = np.array([call(near) for near in np.clip(x + moves, lower, upper).astype(x.dtype)])
    with np.errstate(invalid="ignore"):
        jitter = np.nan_to_num(abs(nearby - now), nan=np.inf).max(axis=0)
    return not differ(now, stored, allowed + 2 * np.where(np.isfinite(now), jitter, 0))


def what_differs(
    functions: JaxFunctions,
    x: NDArray,
    values: NDArray,
    lower: NDArray,
    upper: NDArray,
    spread: Any = (),
) -> str | None:
    """Which of the objectives and violation in `values` a traceable problem does not give."""

    def call(x: NDArray, column: int) -> NDArray:
        return np.asarray(functions(jnp.asarray(x))[column])

    found = jax.device_get(functions.parts(jnp.asarray(x)))
    f = found.pop("f")
    stored = values[:, :-1].astype(f.dtype)
    allowed = tolerance(stored, spread)
    if not _agree(functools.partial(call, column=0), x, f, stored, allowed, lower, upper):
        return "objectives"
    sizes = (np.nanmax(abs(part), initial=0) for part in found.values())
    allowed = _TOLERANCE * max(sizes, default=0) + tolerance(values[:, -1])
    return (
        "constraints"
        if differ(functions.summed_violation(found, len(x)), values[:, -1], allowed)
        else None
    )


def probes(job: Job) -> dict[str, NDArray]:
    """All that a traceable problem gives at a few fixed designs."""
    points = _fixed_points(job.task, _PROBES)
    found = {"x": (x := _designs(job.placement, job.task, points)), **_parts(job, x)}
    return {f"probe.{part}": values for part, values in found.items()}


def _fixed_points(task: Task, count: int) -> NDArray:
    lower, upper = task.box.search_bounds()
    shares = np.arange(1, count + 1)[:, None] * np.sqrt(np.arange(len(lower)) + 2.5) % 1
    return (lower + shares * (upper - lower)).astype(lower.dtype)


def _designs(placement: Placement, task: Task, points: NDArray) -> NDArray:
    if task.functions is None or task.functions.repair is None:
        return task.box.decode(points)
    return program_cache.call(placement, repairing.designs, task.functions.only(), task.box, points)


def check_repair(placement: Placement, task: Task, start: Start) -> None:
    """Refuse a traceable repair that gives no designs, or that changes one with known values."""
    task.box.check("a design from repair", _designs(placement, task, _fixed_points(task, _REPAIRS)))
    if start.f is not None:
        moved = abs(_designs(placement, task, task.initial) - task.box.decode(task.initial))
        for row in np.flatnonzero((moved > _TOLERANCE * (task.box.upper - task.box.lower)).any(1)):
            raise ValueError(
                f"repair would change initial design {row}, whose values are given; pass the "
                "designs alone, to evaluate them anew"
            )


def warn_if_too_tight(placement: Placement, task: Task) -> None:
    """For equalities whose rounding exceeds their tolerance, and so decides what is feasible."""
    assert task.functions is not None
    if not any("h" in trace.out_info for trace in task.functions.traces):
        return
    x = _designs(placement, task, _fixed_points(task, _PROBES))
    h = program_cache.call(placement, JaxFunctions.parts, task.functions, x)["h"]
    sizes = np.median(np.where(np.isfinite(h), abs(h), 0), axis=0)
    if (rounding := np.finfo(h.dtype).eps * sizes.max(initial=0)) > task.functions.equality_tol:
        warnings.warn(
            f"{h.dtype} rounds the equalities by about {rounding:.0e}, which is more than "
            f"equality_tol={task.functions.equality_tol:g}; raise that, divide them by their size"
            + ", or enable jax_enable_x64"
            * (h.dtype != np.float64),
            stacklevel=5,
        )


def _parts(job: Job, x: NDArray) -> dict[str, NDArray]:
    return program_cache.call(job.placement, JaxFunctions.parts, job.task.functions, x)


def traced_change(job: Job, result: Result, saved: Mapping[str, NDArray]) -> str | None:
    """Which of "objectives", "constraints" and "repair" is not as in a result and its `probes`."""
    functions, noisy = job.task.functions, job.definition["noisy"]
    assert functions is not None
    if any(trace.calls_back for trace in functions.traces):
        if noisy:  # with noise that no key decides
            return None
    elif result.witness == job.labels["witness"]:  # the very same operations and constants
        return None
    found = _parts(job, saved["probe.x"]) if "probe.x" in saved else {}
    if found and functions.repair and differ(probes(job)["probe.x"], saved["probe.x"]):
        return "repair"
    for part in "fgh" if found else "":
        if differ(found.get(part, np.zeros(0)), saved.get(f"probe.{part}", np.zeros(0))):
            return "objectives" if part == "f" else "constraints"
    if noisy or not len(result.x):
        return None
    values = np.column_stack([result.f, result.violation])
    x = result.x.astype(result.f.dtype)
    return what_differs(functions, x, values, result.lower, result.upper, result.f_scale)


def plain_change(functions: PythonFunctions, result: Result, earlier: NDArray | None) -> str | None:
    """Likewise for plain functions, by one call of `fn`, and of any others on the whole result.

    Args:
        functions: The plain functions.
        result: What they gave.
        earlier: Other evaluations of theirs: design, objectives and violation.
    """
    (n, n_var), n_obj = result.x.shape, result.f.shape[1]
    if not n:
        return None
    rows, row = np.column_stack([result.x, result.f, result.violation]), _telling_row(result)
    if earlier is not None and (worst := _most_violating(earlier)) is not None:
        rows, row = np.vstack([rows, worst]), n  # only such a design shows a looser constraint
    x, f, violation = rows[:, :n_var].astype(float), rows[:, n_var:-1], rows[:, -1]

    now, by_fn = functions.only("fn").evaluate(x[[row]], None)
    if not np.isfinite(now).all():  # a simulator may fail at random
        warnings.warn(
            f"fn now fails on the stored design {x[row]}, so the stored values were not checked",
            stacklevel=5,
        )
        return None
    stored = np.vstack([result.f, f[row].astype(result.f.dtype)])
    if differ(now, f[[row]], tolerance(stored, result.f_scale)[-1]):
        return "objectives"
    separate = functions.only("constraints", "equalities")
    others = separate.evaluate(x, n_obj)[1] if separate.by_label else np.zeros(len(x))
    least = min(_UNSEEN_VIOLATION, _TOLERANCE * violation.max() or np.inf)
    allowed = _TOLERANCE * violation + least
    changed = differ(by_fn + others[row], violation[[row]], allowed[row])
    return "constraints" if changed or (others > violation + allowed).any() else None


def _most_violating(rows: NDArray) -> NDArray | None:
    broken = rows[np.isfinite(rows).all(axis=1) & (rows[:, -1] > 0)]
    return broken[broken[:, -1].argmax()] if len(broken) else None


def _telling_row(result: Result) -> int:
    """The middle of the front, where no objective is 0: a zero would hide any change of scale."""
    rows = np.flatnonzero((result.f != 0).all(axis=1))
    return int(rows[len(rows) // 2]) if len(rows) else len(result.f) // 2


def checked_start(spec: Spec, start: Start, verify: bool) -> Start:
    """The start of a run, without the values of a result that the problem no longer gives."""
    result, start = start.result, start._replace(trusted=not verify)
    if result is None or spec.traceable:  # the job has what checks the latter
        return start
    if spec.noisy or not verify:
        warn_if_edited(result, witness_of_code(spec), "the initial result was made")
        return start
    log = result.evaluations
    earlier = None
    if log is not None:  # whose problem may have had a wider box
        inside = spec.box(np.float64).holds(log.x)
        earlier = np.column_stack([log.x, log.f, log.violation])[inside]
    if not (changed := plain_change(spec.python_functions, result, earlier)):
        return start
    separate = spec.python_functions.only("constraints", "equalities").by_label
    if changed == "constraints" and separate and not result.violation.any():
        # Any of fn's own were met, the others are found again, and the log is out of date.
        fn_alone = dataclasses.replace(result, evaluations=None)
        return start._replace(covers=frozenset("f"), result=fn_alone)
    warnings.warn(
        f"the initial result is of another function ({result.problem}), or fn was edited: its "
        f"{changed} differ. Its designs are evaluated anew, from the budget",
        stacklevel=3,
    )
    return Start(start.x)


def warn_if_edited(result: Result, witness: Mapping[str, str], when: str) -> None:
    """For values that are kept with no call to check them."""
    theirs, ours = result.witness.get("fn", ""), witness.get("fn", "")
    if theirs != ours and theirs.startswith(_CODE) and ours.startswith(_CODE):
        warnings.warn(
            f"fn was edited since {when}, or is another function. The stored values are kept, and "
            "were not checked",
            stacklevel=4,
        )


def witness_of_traces(functions: JaxFunctions) -> dict[str, str]:
    """Changes with a traceable problem's operations, and with all the values that they read."""
    words = [
        *(t.digest for t in functions.traces),
        *map(jaxprs.checksum, jax.tree.leaves(functions)),
    ]
    return {"fn": _digest(words)} if functions.traces else {}


def witness_of_code(spec: Spec) -> dict[str, str]:
    """Changes with the code of a plain problem's functions, though not with what they read."""
    return {label: _CODE + _digest([*_code(fn)]) for label, fn in spec.functions.items()}


def _code(thing: Any) -> Iterator[Any]:
    if isinstance(thing, functools.partial):
        yield from _code(thing.func)
    elif isinstance(thing, types.CodeType):
        yield thing.co_code, thing.co_names
        for constant in thing.co_consts:
            yield from _code(constant)
    elif callable(thing):
        code = getattr(thing, "__code__", None) or getattr(thing.__call__, "__code__", None)
        yield from _code(code or type(thing).__qualname__)
    elif isinstance(thing, int | float | str | tuple):
        yield thing


def _digest(words: list[Any]) -> str:
    return hashlib.sha256(repr(words).encode()).hexdigest()[:16]
