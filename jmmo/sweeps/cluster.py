"""Running cells on Dask. Code goes out and results come back as messages, never through files."""

import contextlib
import dataclasses
import pickle
import uuid
import warnings
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from jmmo._version import __version__
from jmmo.engine import devices
from jmmo.engine.result import Runs
from jmmo.engine.workshop import Workshop
from jmmo.sweeps import batches, subjects
from jmmo.sweeps.cells import Cell, Scores
from jmmo.sweeps.sources import explain

Outcome = tuple[Runs, dict[str, Any], Scores] | str  # or why it failed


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


def outcomes(client: Any, cells: Sequence[Cell]) -> Generator[tuple[Cell, Outcome]]:
    """Each cell with what became of it, as they finish. Dask repeats those of a lost worker."""
    from distributed import as_completed

    if cells and not client.nthreads():
        warnings.warn("the cluster has no workers yet; waiting for one", stacklevel=2)
    waiting = {
        client.submit(_work, _pack(cell), key=f"jmmo-{uuid.uuid4().hex}", priority=-place): cell
        for place, cell in enumerate(cells)
    }
    try:
        for future in as_completed(list(waiting), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # such as a cell that has brought down several workers
                outcome = explain(error)
            future.release()
            yield waiting.pop(future), outcome
    finally:
        for future in waiting:
            future.release()


def _pack(cell: Cell) -> bytes:
    """A cell as bytes that only a worker opens. Users' objects are rebuilt from their source."""
    import cloudpickle

    fields = _fields(cell)
    if cell.problem_source:
        fields["problem"] = None
    if cell.algorithm_source:
        fields["algorithm"] = _fields(cell.algorithm)
    return cloudpickle.dumps((cell.identity, cloudpickle.dumps(fields)))


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}


def _work(packed: bytes) -> Outcome:
    identity, payload = pickle.loads(packed)
    if identity["jmmo"] != __version__:
        return f"the worker has jmmo {__version__}, not {identity['jmmo']}"
    try:
        with devices.precision(identity["precision"] == "float64"):
            fields = pickle.loads(payload)
            if source := fields["problem_source"]:
                fields["problem"] = source.load()
            if source := fields["algorithm_source"]:
                fields["algorithm"] = subjects.configure(source.load(), fields["algorithm"])
            cell = Cell(**fields)
            if cell.identity != identity:
                return "the worker's copy of the problem differs: check its data and JAX version"
            Workshop.common().bound_memory()
            (outcome,) = batches.compute([batches.Part.whole(cell)])
            if isinstance(outcome, str):
                return outcome
            runs, record = outcome
            return runs, record, cell.scoring.of(cell.problem, runs, cell.indicators)
    except (Exception, SystemExit) as error:
        return explain(error)
