"""Opening any file of a run as its result."""

from jmmo.engine import legacy
from jmmo.engine.optimizer import Optimizer
from jmmo.results import storage
from jmmo.results.result import Result, Runs, unpack_results


def load(path: storage.PathLike) -> Result | Runs:
    """Read what `Result.save` or `Runs.save` wrote, or the best so far of a stopped run.

    Args:
        path: A saved result or several, a checkpoint of `minimize`, or a saved `Optimizer`.

    Example:
        >>> problem = jmmo.problems.get("MMF1")
        >>> _ = jmmo.minimize(problem, "NSGA-II", checkpoint="run.npz", callback=lambda r: True)
        >>> result = jmmo.load("run.npz")
        >>> result.n_evals, result.stopped
        (200, 'callback')
    """
    meta, arrays = storage.read(path, "result", "runs", "checkpoint", "optimizer")
    if "results" in meta:
        results = unpack_results(meta, arrays)
        return results if meta["kind"] == "runs" else results[0]
    if meta["kind"] == "optimizer":
        return Optimizer.load(path).result()
    meta, arrays, resumed = legacy.read_checkpoint(path)
    return legacy.saved_result(lambda: legacy.stand_in_job(meta, resumed), meta, arrays)
