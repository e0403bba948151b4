"""Resolving a `Problem` and a request into a job. Nothing below this sees the problem."""

import dataclasses
import hashlib
import warnings
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jmmo import _originals, algorithms
from jmmo._numbers import whole
from jmmo._version import __version__
from jmmo.algorithms import Algorithm, evidence
from jmmo.engine import verification, warm_start
from jmmo.engine.core import steps
from jmmo.engine.core.task import Host, Job, Task, settings
from jmmo.engine.run import host_loop, memory
from jmmo.engine.run.records import State
from jmmo.engine.warm_start import Start
from jmmo.engine.xla import devices
from jmmo.problems import Benchmark, outputs, traces
from jmmo.problems.box import Box
from jmmo.problems.jax_function import Model
from jmmo.problems.problem import Problem, check_problem

MOST_SEED = 2**64 - 1

_MANY_VARIABLES = 50
_SCANT = 10  # evaluations a variable, below which Piton cannot finish its first few sweeps
_MOST_EVALS = 2**30  # counters are int32
_FEW_VARIABLES = 32  # up to which an accelerator computes a benchmark's whole family at no cost


def resolve(
    problem: Problem, algorithm: Algorithm | str | None, max_evals: Any
) -> tuple[Algorithm, Any]:
    """Fill in the algorithm, population size and budget that were left out."""
    check_problem(problem)
    if isinstance(max_evals, jax.core.Tracer):
        pop_size = problem._protocol(None)[0]
    else:
        given = None if max_evals is None else whole("max_evals", max_evals, 1, _MOST_EVALS)
        pop_size, max_evals = problem._protocol(given)
    if algorithm is None:
        algorithm = _default(problem, max_evals)
    if isinstance(algorithm, str):
        algorithm = algorithms.get(algorithm)
    if not isinstance(algorithm, Algorithm):
        raise TypeError(
            f"algorithm must be a name or an instance such as MMOCL(), got {algorithm!r}"
        )
    if algorithm.pop_size is None:
        algorithm = dataclasses.replace(algorithm, pop_size=pop_size)
    return algorithm, max_evals


def _default(problem: Problem, max_evals: Any) -> str:
    if np.sum((problem.lower < problem.upper) & ~problem.integer) <= _MANY_VARIABLES:
        return "Atlas"
    scant = not isinstance(max_evals, jax.core.Tracer) and max_evals < _SCANT * problem.n_var
    return "LMOMMDE" if scant or problem.noisy else "Piton"


def prepare(
    problem: Problem,
    algorithm: Algorithm | str | None,
    max_evals: Any,
    start: Start | None = None,
    *,
    n_obj: int | None = None,
    dtype: Any = None,
    alone: bool = False,
) -> Task:
    """Check all that can be checked without compiling anything.

    Args:
        problem: As for `minimize`, like the next two.
        algorithm: An algorithm, its name, or None.
        max_evals: The budget, or None.
        start: The designs to start from.
        n_obj: The number of objectives to assume while a plain function has not told it.
        dtype: The precision; by default JAX's.
        alone: Whether a benchmark's program need serve no other of its family.
    """
    algorithm, max_evals = resolve(problem, algorithm, max_evals)
    dtype, start = np.dtype(dtype or jnp.result_type(float)), start or Start(np.empty((0, 0)))
    model = None
    if problem.traceable:
        model = problem._model(alone=alone) if isinstance(problem, Benchmark) else problem._model()
    maximize = problem._objectives(problem._n_obj or n_obj or problem.n_obj)[0]
    box = problem._box(dtype if problem.traceable else np.float64)
    points = box.encode(start.x.reshape(-1, problem.n_var)).astype(dtype)
    levels = box.levels()
    if not problem.traceable:  # its designs are decoded on the host, in float64
        lower, upper = box.search_bounds()
        box = Box(lower.astype(dtype), upper.astype(dtype), False, None)

    shape = points.shape[1], len(maximize)
    algorithm.check(*shape)
    known = _known(start, shape[1])
    if not isinstance(max_evals, jax.core.Tracer):
        _check_budget(algorithm, shape, max_evals, len(points), len(known))
    as_published = algorithm.scored_whole and isinstance(problem, Benchmark)
    return Task(
        jax.tree.map(lambda leaf: _as_array(leaf, dtype), algorithm),
        box,
        np.where(maximize, -1, 1).astype(dtype),
        _as_array(max_evals, np.dtype(np.int32)),
        points,
        known.astype(dtype),
        model,
        None if levels is None else levels.astype(dtype),
        front_only=shape[1] > 1 and not algorithm.keeps_local_sets and not as_published,
    )


def identified(task: Task) -> Task:
    """The task with the trace of its algorithm, unless that is one of jmmo's, unpatched."""
    if _originals.name_of(type(task.algorithm)):
        return task
    bare, key = dataclasses.replace(task.under_way, model=None), np.zeros(2, np.uint32)
    try:
        return dataclasses.replace(task, trace=traces.of(steps.every_method, bare, key))
    except Exception:  # the run will raise it again, where a study can go on with other cells
        return dataclasses.replace(task, trace=object())


def job(
    problem: Problem,
    algorithm: Algorithm | str | None,
    max_evals: Any,
    seed: int = 0,
    start: Start | None = None,
    *,
    n_obj: int | None = None,
    logged: bool = False,
    format_1: str | None = None,
    saved: Collection[str] = (),
) -> Job:
    """`prepare`, and decide where and how the runs go.

    `format_1` is the precision of a stored plain-Python run of that format, which goes on in it,
    and evaluates every design that is asked for. `saved` names the arrays of a stored run.
    """
    seed, start = whole("seed", seed, 0, MOST_SEED), start or warm_start.read(problem)
    if not isinstance(logged, bool | np.bool_):
        raise ValueError(f"keep_evaluations must be True or False, got {logged!r}")
    if algorithm is None and problem.n_var > _MANY_VARIABLES and "run.state.x" in saved:
        algorithm = "LMOMMDE"  # the default of format 1
    algorithm, max_evals = resolve(problem, algorithm, max_evals)
    algorithm = algorithm.resuming([name.removeprefix("run.state") for name in saved])
    if problem.traceable:
        place, host = devices.Place.here(), None
        alone = place.accelerated and problem.n_var > _FEW_VARIABLES
        task = prepare(problem, algorithm, max_evals, start, alone=alone)
        task = identified(task)
        assert task.model is not None
        marks = verification.witness_of_model(task.model)
        if start.f is not None:
            known = _completed(task.model, start, task, problem)
            task = dataclasses.replace(task, known=known.astype(task.known.dtype))
        if place.accelerated and _one_design_a_step(task, place):
            place, task = place.on_processors(), jax.device_get(task)
    else:
        place = devices.Place.host(x64=format_1 != "float32")
        marks = verification.witness_of_code(problem)
        task = prepare(problem, algorithm, max_evals, start, n_obj=n_obj, dtype=place.dtype)
        with place.entered():
            task = identified(task)
        repeats = problem.noisy or format_1 is not None
        host = _host(problem, start, task.n_obj, repeats)
    evidence.warn_beyond_range(task.algorithm, task.n_var, int(task.max_evals))
    task = dataclasses.replace(task, logged=bool(logged))
    labels = _labels(problem, task, seed) | {"witness": marks}
    if start.result:  # with the seed of its own run, it would draw that run's designs again
        seed ^= int(_digest(start.x, start.result.n_evals), 16)
    return Job(task, seed, place, labels, _definition(problem, task, labels, host), host)


def discovered(
    problem: Problem, algorithm: Any, max_evals: Any, seed: int, start: Start, **options: Any
) -> tuple[Job, State]:
    """`job`, even if a plain function has yet to tell its number of objectives.

    That is then learnt from the first designs of run 0, whose state comes with the job.
    """
    request: Any = algorithm, max_evals, seed, start
    if start.f is not None:
        options["n_obj"] = start.f.shape[1]
    if problem.traceable or problem._n_obj or options.get("n_obj"):
        return job(problem, *request, **options), {}
    options["n_obj"] = 2
    assumed = job(problem, *request, **options)
    memory.runs_that_fit(assumed, 1)
    options["n_obj"], state = host_loop.discover(assumed)
    return job(problem, *request, **options), state


def _one_design_a_step(task: Task, place: devices.Place) -> bool:
    with place.entered():
        single = max(steps.batch_sizes(task, steps.blank(task))) == 1
    if single:
        warnings.warn(
            f"{task.algorithm.name} evaluates one design a step, which would leave an accelerator "
            "idle, so it runs on the CPU",
            stacklevel=5,
        )
    return single


def _known(start: Start, n_obj: int) -> NDArray:
    if start.f is None or start.violation is None:
        return np.empty((0, n_obj + 1))
    if start.f.shape[1] != n_obj:
        raise ValueError(
            f"the initial designs come with {start.f.shape[1]} objectives, but the problem has "
            f"{n_obj}"
        )
    return np.column_stack([start.f, start.violation])


def _completed(model: Model, start: Start, task: Task, problem: Problem) -> NDArray:
    """The known values, checked against a traceable problem, and with its other constraints."""
    known, x = _known(start, task.n_obj), start.x.astype(task.signs.dtype)
    probe = jax.ShapeDtypeStruct(x.shape, x.dtype)
    if jax.eval_shape(model.only("fn").parts, probe).keys() - {"f", *start.covers}:
        raise ValueError(warm_start.LACKS_CONSTRAINTS)
    if start.covers == {"g", "h"} and not problem.noisy:
        box = problem.lower, problem.upper, start.result.f_scale if start.result else ()
        if not start.trusted and (changed := verification.what_differs(model, x, known, *box)):
            raise ValueError(
                f"the problem does not give the {changed} that come with the initial designs; "
                "pass the designs alone, such as initial=result.x, to evaluate them anew"
            )
    elif lacking := [label for label in _uncovered(start) if label in model.functions]:
        known[:, -1] += np.asarray(model.only(*lacking).violation(jnp.asarray(x)))
    return known


def _host(problem: Problem, start: Start, n_obj: int, repeats: bool) -> Host:
    simulator, known = problem._simulator(), _known(start, n_obj)
    if len(known) and not start.covers:
        simulator = dataclasses.replace(simulator, refuses_constraints=warm_start.LACKS_CONSTRAINTS)
    if len(known) and (rest := simulator.only(*_uncovered(start))).functions:
        known[:, -1] += rest.evaluate(start.x, n_obj)[1]
    past = np.column_stack([start.x[: len(known)], known])
    if start.result and (log := start.result.evaluations):
        past = np.vstack([np.column_stack([log.x, log.f, log.violation]), past])
        past = past[problem._box(np.float64).holds(past[:, : problem.n_var])]
    return Host(simulator, problem._box(np.float64), start.x, known, past, repeats)


def _uncovered(start: Start) -> list[str]:
    """The functions whose values do not come with the designs."""
    return [label for label, part in outputs.PARTS.items() if part not in {"f", *start.covers}]


def _labels(problem: Problem, task: Task, seed: int) -> dict[str, Any]:
    maximize, obj_names = problem._objectives(task.n_obj)
    return {
        "problem": problem.name,
        "algorithm": task.algorithm.name,
        "settings": settings(task.algorithm) | {"max_evals": int(task.max_evals)},
        "pop_size": task.algorithm.population_size(task.n_obj),
        "seed": seed,
        "lower": problem.lower,
        "upper": problem.upper,
        "maximize": maximize,
        "log_scale": tuple(problem.log_scale.tolist()) if problem.log_scale.any() else (),
        "choices": dict(problem.choices),
        "var_names": problem.var_names,
        "obj_names": obj_names,
        "version": __version__,
    }


def _definition(
    problem: Problem, task: Task, labels: dict[str, Any], host: Host | None
) -> dict[str, Any]:
    parameters = {f"algorithm.{name}": value for name, value in labels["settings"].items()}
    return {
        "problem": None if problem._scaled else problem.name,
        "name": problem.name if problem._named else None,
        "lower": problem.lower.tolist(),
        "upper": problem.upper.tolist(),
        "integer": problem.integer.tolist(),
        "log_scale": list(labels["log_scale"]),
        "choices": [[i, *names] for i, names in problem.choices.items()],
        "maximize": labels["maximize"].tolist(),
        "constraints": problem.constraints is not None,
        "equalities": problem.equalities is not None,
        "equality_tol": problem.equality_tol,
        "noisy": problem.noisy,
        "traceable": problem.traceable,
        "algorithm": task.algorithm.name,
        "max_evals": parameters.pop("algorithm.max_evals"),
        **parameters,
        "initial": _digest(task.initial, task.known),
        "keep_evaluations": task.logged,
        "precision": task.signs.dtype.name,
        "repeats": host is None or host.repeats,
        "seed": labels["seed"],
    }


def _digest(*arrays: Any) -> str:
    return hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in arrays)).hexdigest()[:16]


def _as_array(value: Any, dtype: np.dtype) -> Any:
    """One dtype for 5 and 5.0, which would otherwise compile apart."""
    return value.astype(dtype) if isinstance(value, jax.core.Tracer) else np.asarray(value, dtype)


def _check_budget(
    algorithm: Algorithm, shape: tuple[int, int], budget: int, given: int, known: int
) -> None:
    size, needed = algorithm.population_size(shape[1]), algorithm.min_evals(*shape)
    if budget < size:
        raise ValueError(
            f"max_evals={budget} is below one population of {size}; raise max_evals or lower "
            "pop_size"
        )
    if budget < given - known:
        raise ValueError(f"max_evals={budget} cannot evaluate the {given} initial designs")
    needed += max(0, given - size) - known
    if budget < needed:
        raise ValueError(
            f"max_evals={budget} is too small: {algorithm.name} needs at least {needed} "
            f"evaluations for {shape[0]} variables"
        )
