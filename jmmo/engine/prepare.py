"""Resolving a problem and a request into a job. Nothing below this sees the problem."""

import dataclasses
import hashlib
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jmmo import _originals, algorithms
from jmmo._jit import jit_is_off
from jmmo._numbers import whole
from jmmo._version import __version__
from jmmo.algorithms import Algorithm, Descent, Surrogate, evidence
from jmmo.algorithms.base import settings
from jmmo.algorithms.surrogate import HANDOVER
from jmmo.engine import own_algorithm, verification, warm_start
from jmmo.engine.core import steps
from jmmo.engine.core.task import Task, Untraced
from jmmo.engine.run import host_loop, memory, stream
from jmmo.engine.run.job import Host, Job
from jmmo.engine.run.stored_state import Arrays
from jmmo.engine.warm_start import Start
from jmmo.engine.xla.devices import Placement
from jmmo.problems import outputs
from jmmo.problems.box import Box
from jmmo.problems.jax_function import JaxFunctions
from jmmo.problems.problem import Problem, spec_of
from jmmo.problems.spec import Spec

MOST_SEED = 2**64 - 1
MANY_VARIABLES = 50  # real ones, above which the default solver is a large-scale one
MOST_COSTLY = 2000  # evaluations, up to which it may be Surrogate

_COSTLY = 100  # evaluations a variable, up to which the models' lead lasts to the end of a run
_MOST_MODELLED = 500  # variables, as far as that was measured
_USUAL_WORKERS = 8  # of an executor that does not tell
_SCANT = 3  # evaluations a variable, below which Piton cannot finish its first step
_SCANT_SHARED = 10  # the same where it shares the budget with Descent
_ASSUMED_N_OBJ = 2  # until a plain function has told
_MOST_EVALS = 2**30  # counters are int32
_FEW_VARIABLES = 32  # up to which an accelerator computes a benchmark's whole family at no cost


class Resumed(NamedTuple):
    """What a stored run decides of the job that goes on with it."""

    n_obj: int
    arrays: Mapping[str, NDArray]
    precision: str | None = None  # of a plain run that keeps it, and evaluates repeated designs
    default: Algorithm | str | None = None  # the default solver of its day, if that was another


def resolve(
    problem: Problem | Spec, algorithm: Algorithm | str | None, max_evals: Any, singly: bool = False
) -> tuple[Algorithm, Any]:
    """Fill in the algorithm, population size and budget that were left out."""
    spec = spec_of(problem)
    if isinstance(max_evals, jax.core.Tracer):
        pop_size = spec.defaults(None)[0]
    else:
        given = None if max_evals is None else whole("max_evals", max_evals, 1, _MOST_EVALS)
        pop_size, max_evals = spec.defaults(given)
    if algorithm is None:
        algorithm = _default(spec, max_evals)
    if isinstance(algorithm, str):
        algorithm = algorithms.get(algorithm)
    if not isinstance(algorithm, Algorithm):
        raise TypeError(
            f"algorithm must be a name or an instance such as MMOCL(), got {algorithm!r}"
        )
    if jax.tree_util.all_leaves([algorithm]):
        name = type(algorithm).__name__
        raise TypeError(
            f"{name} lacks its decorator: write @jmmo.algorithms.recipe above the class"
        )
    if spec.permutation:
        algorithm._check_orders()
    if isinstance(algorithm, Descent):
        spec.check_derivatives(algorithm.name)
        pop_size = algorithm._default_size(pop_size, spec.n_var)
        fallback = algorithm.fallback or _without_gradients(spec, max_evals, _SCANT_SHARED)
        algorithm = dataclasses.replace(algorithm, fallback=fallback)
    if isinstance(algorithm, Surrogate):
        workers = 1 if spec.traceable or singly else spec.python_functions.workers or _USUAL_WORKERS
        algorithm._check_fields()
        algorithm = algorithm._sized(_n_free(spec), max_evals, workers)
    if algorithm.pop_size is None:
        algorithm = dataclasses.replace(algorithm, pop_size=pop_size)
    return algorithm, max_evals


def _default(spec: Spec, max_evals: Any) -> str:
    if spec.differentiable and _n_real(spec) > 0:
        return "Descent"
    n = _n_free(spec)
    most = min(_COSTLY * max(n, 2), MOST_COSTLY) if _n_real(spec) <= MANY_VARIABLES else HANDOVER
    small = not isinstance(max_evals, jax.core.Tracer) and max_evals <= most
    modelled = small and 0 < n <= _MOST_MODELLED and not spec.permutation
    return "Surrogate" if modelled else _without_gradients(spec, max_evals)


def _n_free(spec: Spec) -> int:
    return int(np.sum(spec.lower < spec.upper))


def _n_real(spec: Spec) -> int:
    return int(np.sum((spec.lower < spec.upper) & ~spec.discrete))


def _without_gradients(spec: Spec, max_evals: Any, least: int = _SCANT) -> str:
    """The default solver for an ample budget, unless it may use derivatives."""
    if _n_real(spec) <= MANY_VARIABLES:
        return "Atlas"
    scant = not isinstance(max_evals, jax.core.Tracer) and max_evals < least * spec.n_var
    return "LMOMMDE" if scant or spec.noisy else "Piton"


def task(
    problem: Problem | Spec,
    algorithm: Algorithm | str | None,
    max_evals: Any,
    start: Start | None = None,
    *,
    n_obj: int | None = None,
    dtype: Any = None,
    whole_family: bool = True,
    older: bool = False,
) -> Task:
    """Check all that can be checked without compiling anything.

    Args:
        problem: As for `minimize`, like the next two.
        algorithm: An algorithm, its name, or None.
        max_evals: The budget, or None.
        start: The designs to start from.
        n_obj: The number of objectives to assume while a plain function has not told it.
        dtype: The precision; by default JAX's.
        whole_family: Whether a benchmark's program is to serve the others of its family too.
        older: Whether it goes on with a stored run that had no penalties and measured nothing.
    """
    spec = spec_of(problem)
    algorithm, max_evals = resolve(spec, algorithm, max_evals)
    dtype, start = np.dtype(dtype or jnp.result_type(float)), start or Start(np.empty((0, 0)))
    functions = spec.jax_functions(whole_family=whole_family) if spec.traceable else None
    maximize = spec.objectives(spec.n_obj or n_obj or _ASSUMED_N_OBJ)[0]
    box = spec.box(dtype if spec.traceable else np.float64)
    points, levels = box.encode(start.x.reshape(-1, spec.n_var)).astype(dtype), box.levels()
    space = box.space
    if not spec.traceable:  # its designs are decoded on the host, in float64
        lower, upper = box.search_bounds()
        box = Box(lower.astype(dtype), upper.astype(dtype), False, None)

    shape = points.shape[1], len(maximize)
    jacobian = None
    if isinstance(algorithm, Descent) and functions is not None:
        functions = spec.with_derivatives(functions)
        jacobian = functions.derivatives.shape
        algorithm = algorithm._sized(shape[0], jacobian, max_evals)
    algorithm.check(*shape)
    known = _known(start, shape[1])
    if not isinstance(max_evals, jax.core.Tracer):
        _check_budget(algorithm, shape, max_evals, len(points), len(known))
    as_published = algorithm.scored_whole and spec.is_benchmark
    return Task(
        jax.tree.map(lambda leaf: _as_array(leaf, dtype), algorithm),
        box,
        np.where(maximize, -1, 1).astype(dtype),
        _as_array(max_evals, np.dtype(np.int32)),
        points,
        known.astype(dtype),
        functions,
        None if levels is None else levels.astype(dtype),
        space,
        noisy=spec.noisy and not (spec.is_benchmark or older),
        jacobian=jacobian,
        screened=not (spec.is_benchmark or older),
        constraints_first=spec.constraints_first,
        front_only=shape[1] > 1 and not algorithm.keeps_local_sets and not as_published,
    )


def identified(task: Task) -> Task:
    """The task with the trace of its algorithm, unless that is one of jmmo's, unpatched.

    A user's algorithm may also leave the box, so its points are clipped.
    """
    ours = _originals.name_of(jax.tree.structure(task.algorithm))
    if not ours:
        task = dataclasses.replace(task, box=dataclasses.replace(task.box, clips=True))
    if jit_is_off():
        return dataclasses.replace(task, trace=Untraced())
    return task if ours else dataclasses.replace(task, trace=own_algorithm.trace_of(task))


def job(
    problem: Problem | Spec,
    algorithm: Algorithm | str | None,
    max_evals: Any,
    seed: int = 0,
    start: Start | None = None,
    *,
    n_obj: int | None = None,
    logged: bool = False,
    resumed: Resumed | None = None,
    asynchronous: bool | int = False,
) -> Job:
    """`task`, and decide where and how the runs go."""
    spec = spec_of(problem)
    seed, start = whole("seed", seed, 0, MOST_SEED), start or warm_start.read(spec)
    if not isinstance(logged, bool | np.bool_):
        raise ValueError(f"keep_evaluations must be True or False, got {logged!r}")
    n_obj, arrays, precision, default = resumed or (n_obj, {}, None, None)
    workers, algorithm = _workers(spec, asynchronous), default if algorithm is None else algorithm
    algorithm, max_evals = resolve(spec, algorithm, max_evals, singly=workers > 0)
    if workers:
        stream.check_overlaps(algorithm, "asynchronous", "leave that out")
    algorithm = algorithm.resuming({k.removeprefix("run.state"): a for k, a in arrays.items()})
    request = spec, algorithm, max_evals, start
    older = "run.key" in arrays and "run.ordinary.best" not in arrays
    if spec.traceable:
        placement, host = Placement.here(), None
        if jit_is_off():  # one run at a time, on the caller's thread
            placement = Placement.host(placement.x64)._replace(form="cpu")
        whole_family = not placement.accelerated or spec.n_var <= _FEW_VARIABLES
        ours = identified(task(*request, whole_family=whole_family, older=older))
        assert ours.functions is not None
        if spec.repair is not None:
            verification.check_repair(placement, ours, start)
        if not (spec.is_benchmark or spec.discrete.all()):
            verification.warn_if_too_tight(placement, ours)
        witness = verification.witness_of_traces(ours.functions)
        if start.f is not None:
            known = _completed(ours.functions, start, ours, spec)
            ours = dataclasses.replace(ours, known=known.astype(ours.known.dtype))
        if placement.accelerated and _one_design_a_step(ours, placement):
            placement, ours = placement.on_processors(), jax.device_get(ours)
    else:
        placement = Placement.host(x64=precision != "float32")
        witness = verification.witness_of_code(spec)
        with placement.entered():
            ours = identified(task(*request, n_obj=n_obj, dtype=placement.dtype, older=older))
        host = _host(spec, start, ours, repeats=spec.noisy or precision is not None)
        host = host._replace(workers=workers)
    evidence.warn_beyond_range(ours.algorithm, ours.n_var, int(ours.max_evals))
    ours = dataclasses.replace(ours, logged=bool(logged))
    labels = _labels(spec, ours, seed) | {"witness": witness}
    if start.result:  # with the seed of its own run, it would draw that run's designs again
        seed ^= int(_digest(start.x, start.result.n_evals), 16)
    log = start.result and start.result.evaluations
    info = [(each.x, each.info) for each in (log, start) if host and each and each.info]
    return Job(ours, seed, placement, labels, _definition(spec, ours, labels, host), host, info)


def discovered(
    spec: Spec, algorithm: Any, max_evals: Any, seed: int, start: Start, **options: Any
) -> tuple[Job, Arrays]:
    """`job`, even if a plain function has yet to tell its number of objectives.

    That is then learnt from the first designs of run 0, whose state comes with the job.
    """
    request: Any = spec, algorithm, max_evals, seed, start
    if start.f is not None:
        return job(*request, n_obj=start.f.shape[1], **options), {}
    assumed = job(*request, **options)
    if spec.n_obj or options.get("resumed"):
        return assumed, {}
    memory.runs_that_fit(assumed, 1)
    n_obj, state = host_loop.discover(assumed)
    return job(*request, n_obj=n_obj, **options), state


def _workers(spec: Spec, asynchronous: Any) -> int:
    """How many evaluations to keep under way; 0 for whole generations."""
    flag = isinstance(asynchronous, bool | np.bool_)
    if flag and not asynchronous:
        return 0
    count = None if flag else whole("asynchronous", asynchronous, 1)
    if spec.traceable or spec.python_functions.batched or not spec.python_functions.submits:
        raise ValueError(
            "asynchronous needs a Problem whose executor has a submit method, such as a "
            "concurrent.futures.ProcessPoolExecutor, and whose function takes one design"
        )
    if not (count := count or spec.python_functions.workers):
        raise ValueError(
            "the executor does not tell how many workers it has; give their number, as in "
            "asynchronous=8"
        )
    return count


def _one_design_a_step(task: Task, placement: Placement) -> bool:
    with placement.entered():
        single = max(steps.batch_sizes(task, steps.state_shapes(task))) == 1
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


def _completed(functions: JaxFunctions, start: Start, task: Task, spec: Spec) -> NDArray:
    """The known values, checked against a traceable problem, and with its other constraints."""
    known, x = _known(start, task.n_obj), start.x.astype(task.signs.dtype)
    probe = jax.ShapeDtypeStruct(x.shape, x.dtype)
    if jax.eval_shape(functions.only("fn").parts, probe).keys() - {"f", *start.covers}:
        raise ValueError(warm_start.LACKS_CONSTRAINTS)
    if start.covers == {"g", "h"} and not spec.noisy:
        box = spec.lower, spec.upper, start.result.f_scale if start.result else ()
        if not start.trusted and (changed := verification.what_differs(functions, x, known, *box)):
            raise ValueError(
                f"the problem does not give the {changed} that come with the initial designs; "
                "pass the designs alone, such as initial=result.x, to evaluate them anew"
            )
    elif lacking := [label for label in _uncovered(start) if label in functions.by_label]:
        known[:, -1] += np.asarray(functions.only(*lacking).violation(jnp.asarray(x)))
    return known


def _host(spec: Spec, start: Start, task: Task, repeats: bool) -> Host:
    functions = dataclasses.replace(spec.python_functions, n_margins=task.n_margins)
    known, n_obj = _known(start, task.n_obj), task.n_obj
    if len(known) and not start.covers:
        functions = dataclasses.replace(functions, refuses_constraints=warm_start.LACKS_CONSTRAINTS)
    if len(known) and (rest := functions.only(*_uncovered(start))).by_label:
        known[:, -1] += rest.evaluate(start.x, n_obj)[1]
    past = np.column_stack([start.x[: len(known)], known])
    if start.result and (log := start.result.evaluations):
        past = np.vstack([np.column_stack([log.x, log.f, log.violation]), past])
        past = past[spec.box(np.float64).holds(past[:, : spec.n_var])]
    return Host(functions, spec.box(np.float64), start.x, known, past, repeats)


def _uncovered(start: Start) -> list[str]:
    """The functions whose values do not come with the designs."""
    return [label for label, part in outputs.PARTS.items() if part not in {"f", *start.covers}]


def _labels(spec: Spec, task: Task, seed: int) -> dict[str, Any]:
    maximize, obj_names = spec.objectives(task.n_obj)
    return {
        "problem": spec.name,
        "algorithm": task.algorithm.name,
        "settings": settings(task.algorithm) | {"max_evals": int(task.max_evals)},
        "pop_size": task.algorithm.population_size(task.n_obj),
        "seed": seed,
        "lower": spec.lower,
        "upper": spec.upper,
        "maximize": maximize,
        "integer": tuple(spec.integer.tolist()) if spec.integer.any() else (),
        "log_scale": tuple(spec.log_scale.tolist()) if spec.log_scale.any() else (),
        "choices": dict(spec.choices),
        "periodic": tuple(spec.periodic.tolist()) if spec.periodic.any() else (),
        "values": dict(spec.values),
        "permutation": spec.permutation,
        "var_names": spec.var_names,
        "obj_names": obj_names,
        "version": __version__,
    }


def _definition(
    spec: Spec, task: Task, labels: dict[str, Any], host: Host | None
) -> dict[str, Any]:
    parameters = {f"algorithm.{name}": value for name, value in labels["settings"].items()}
    return {
        "problem": spec.name if spec.is_benchmark else None,
        "name": spec.name if spec.named else None,
        "lower": spec.lower.tolist(),
        "upper": spec.upper.tolist(),
        "integer": spec.integer.tolist(),
        "log_scale": list(labels["log_scale"]),
        "choices": [[i, *names] for i, names in spec.choices.items()],
        "periodic": list(labels["periodic"]),
        "values": [[i, *each] for i, each in spec.values.items()],
        "permutation": spec.permutation,
        "repair": spec.repair is not None,
        "constraints_first": spec.constraints_first,
        "maximize": labels["maximize"].tolist(),
        "constraints": "constraints" in spec.functions,
        "equalities": "equalities" in spec.functions,
        "equality_tol": spec.equality_tol,
        "noisy": spec.noisy,
        "traceable": spec.traceable,
        "algorithm": task.algorithm.name,
        "max_evals": parameters.pop("algorithm.max_evals"),
        **parameters,
        "initial": _digest(task.initial, task.known),
        "keep_evaluations": task.logged,
        "precision": task.signs.dtype.name,
        "repeats": host is None or host.repeats,
        "seed": labels["seed"],
        "asynchronous": host is not None and host.workers > 0,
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
