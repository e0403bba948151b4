"""Running cells on Dask. Code goes out and results come back as messages, never through files."""

import contextlib
import dataclasses
import importlib.metadata
import multiprocessing
import pickle
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import jax

from jmmo._version import __version__
from jmmo.algorithms import Algorithm, recipe
from jmmo.engine.xla import devices
from jmmo.problems import Problem
from jmmo.results.result import Runs
from jmmo.sweeps import batches, designs, probes, resolving
from jmmo.sweeps.batches import Part
from jmmo.sweeps.cells import Cell, Scores
from jmmo.sweeps.sources import explain

Outcome = tuple[Runs, dict[str, Any], Scores] | str  # or why it failed


def submitting(scheduler: Any) -> contextlib.AbstractContextManager[Any]:
    """With a cluster, keep this process's own small computations off its accelerators."""
    if scheduler is None:
        return contextlib.nullcontext()
    return jax.default_device(devices.processors()[0])


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for `scheduler`, which is an address, a client already, or None for no cluster."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a scheduler needs Dask: install jmmo with its extra, [dask]") from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise TypeError(f"scheduler must be an address or a Dask client, got {scheduler!r}")
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler} ({error})") from error
    with client:
        yield client


def outcomes(
    client: Any, parts: Sequence[Part], probes_of: Callable[[Problem], Any]
) -> Generator[tuple[Part, Outcome]]:
    """Each part with what became of it, as they finish. Dask repeats those of a lost worker."""
    from distributed import as_completed

    if not parts:
        return
    if not client.nthreads():
        warnings.warn("the cluster has no workers yet; waiting for one", stacklevel=2)
    versions = {jax.__version__}
    for version in client.run(importlib.metadata.version, "jax", on_error="ignore").values():
        _check_jax(version, versions)
    waiting = {
        client.submit(
            pickle.loads,
            pickle.dumps(_RemoteCall(_pack(part, probes_of(part.cell.problem)))),
            key=f"jmmo-{uuid.uuid4().hex}",
            priority=-place,
        ): part
        for place, part in enumerate(parts)
    }
    try:
        for future in as_completed(list(waiting), loop=client.loop):
            try:
                outcome = pickle.loads(future.result())
            except Exception as error:  # such as a cell that has brought down several workers
                outcome = explain(error)
            future.release()
            if not isinstance(outcome, str):  # its worker may have joined later
                _check_jax(outcome[1]["versions"]["jax"], versions)
            yield waiting.pop(future), outcome
    finally:
        for future in waiting:
            future.release()


def _check_jax(version: str, known: set[str]) -> None:
    if version not in known:
        known.add(version)
        warnings.warn(
            f"a worker has JAX {version}, not {jax.__version__}, so its runs will not repeat here "
            "bit for bit; each cell records the version that made it",
            stacklevel=3,
        )


@dataclasses.dataclass
class _RemoteCall:
    """Unpickling this does the work. The scheduler sees only bytes, and so needs no jmmo."""

    packed: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, (self.packed,)


def _pack(part: Part, its_probes: Any) -> bytes:
    """A part as bytes that only a worker opens. Users' objects are rebuilt from their source."""
    import cloudpickle

    cell, fields = part.cell, _fields(part.cell)
    if cell.problem_source:
        fields["problem"] = None
    if cell.algorithm_source:
        fields["algorithm"] = _fields(cell.algorithm)
    return pickle.dumps((cell.identity, cloudpickle.dumps((fields, part.runs, its_probes))))


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}


def _work(packed: bytes) -> bytes:
    identity, payload = pickle.loads(packed)
    if identity["jmmo"] != __version__:
        return pickle.dumps(f"the worker has jmmo {__version__}, not {identity['jmmo']}")
    # Dask's workers are daemons, which Python forbids to start a pool, as a simulator may need.
    multiprocessing.current_process().daemon = False
    try:
        with devices.precision(identity["precision"] == "float64"):
            return pickle.dumps(_computed(identity, *pickle.loads(payload)))
    except (Exception, SystemExit) as error:
        return pickle.dumps(explain(error))


def _registered(algorithm: Algorithm) -> Algorithm:
    """A class that has no file arrives as a copy, which JAX does not know as a pytree."""
    if not jax.tree_util.all_leaves([algorithm]):
        return algorithm
    cls: Any = type(algorithm)
    return recipe(type(cls.__name__, (cls,), {"name": cls.name}))(**_fields(algorithm))


def _computed(identity: dict[str, Any], fields: dict[str, Any], runs: range, sent: Any) -> Outcome:
    if source := fields["problem_source"]:
        fields["problem"] = source.load()
    if source := fields["algorithm_source"]:
        fields["algorithm"] = resolving.configure(source.load(), fields["algorithm"])
    fields["algorithm"] = _registered(fields["algorithm"])
    cell = Cell(**fields)
    if cell.identity["algorithm"] != identity["algorithm"]:
        return (
            "the worker traces the algorithm differently: give it this version of JAX, or name the "
            "algorithm as file.py:object"
        )
    if cell.identity != identity:
        own = probes.of(cell.problem)
        only_trace = cell.identity | {"problem": identity["problem"]} == identity
        elsewhere = own and sent and own["traced_on"] != sent["traced_on"]
        if not (only_trace and own and elsewhere and probes.agree(own, sent)):
            return "the worker's copy of the problem differs: check the data that it reads"
    (outcome,) = batches.compute([Part(cell, runs)])
    if isinstance(outcome, str):
        return outcome
    results, record = outcome
    scores = cell.score(results, cell.indicators) if len(runs) == cell.runs else {}
    return results, record | {"identity": identity}, designs.restored(scores, record)
