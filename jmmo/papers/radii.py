"""MOEA/D-AS's clearing distance beside MOEA/D-MM's clearing radius, as its paper compares them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jmmo.algorithms import MOEADAS
from jmmo.algorithms.multimodal import moead_mm
from jmmo.engine.core import loop, steps
from jmmo.engine.core.task import Task
from jmmo.engine.xla import devices
from jmmo.reports import pictures
from jmmo.sweeps.cells import Cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PROBLEM = "Polygon_M6_D2"
PUBLISHED = {"MOEA/D-AS": (5.02, 0.66), "MOEA/D-MM": (20.36, 1.62)}  # mean and deviation over a run
_SAMPLES = 1000


def _course(task: Task, words: Array) -> tuple[Array, Array]:
    def sample(run: Any, until: Array) -> tuple[Any, tuple[Array, Array]]:
        run = loop.advance(task, run, until)
        if isinstance(task.algorithm, MOEADAS):
            return run, (run.n_evals, task.algorithm._radius(run.state.niches))
        return run, (run.n_evals, moead_mm._radius(run.state.groups.flatten()))

    marks = (lax.iota("int32", _SAMPLES) + 1) * (task.max_evals // _SAMPLES)
    return lax.scan(sample, steps.start(task, steps.run_key(None, words)), marks)[1]


def course(cell: Cell) -> tuple[NDArray, NDArray]:
    """The evaluations spent and the radius, at even steps through the cell's first run."""
    return jax.device_get(devices.compiled(_course)(cell.task, cell.job.seed_words(0)))


def figure(cells: Sequence[Cell]) -> "Figure":
    """Each radius through a run, with its mean and deviation beside the paper's."""
    histories = {}
    for cell in cells:
        (spent, radius), published = course(cell), PUBLISHED[cell.algorithm_label]
        ours, theirs = (
            f"{a:.2f} ± {b:.2f}" for a, b in ((radius.mean(), np.std(radius)), published)
        )
        histories[f"{cell.algorithm_label}: {ours} (paper: {theirs})"] = spent[None], radius[None]
    return pictures.curves({f"Clearing radius on {PROBLEM}": histories}, pictures.looks(histories))
