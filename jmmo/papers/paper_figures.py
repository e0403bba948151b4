"""The papers' pictures, drawn from a reproduction."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jmmo.engine.minimize import minimize
from jmmo.papers import radii, reproduction
from jmmo.problems import Benchmark
from jmmo.reports import figure_list, pictures
from jmmo.reports.comparison import Ranking
from jmmo.reports.findings import Finding, grouped
from jmmo.results.storage import export
from jmmo.sweeps.cells import Cell
from jmmo.sweeps.results import StoredStudy

_FRAMES, _STAGES = 40, (0, 3, 9, 19, 29, 39)


class Shown(NamedTuple):
    """The problems on which a paper shows its results, and those on which we show the way there."""

    results: tuple[str, ...] = ()
    stages: tuple[str, ...] = ()
    best: bool = False  # whether it shows the best run, and not a typical one


_SHOWN = {
    "mmocl": Shown(("MMF12_l", "MMF15_l")),
    "mmode-icd": Shown(("MMF3", "MMF13"), ("MMF3", "MMF13")),
    "ts-mmode": Shown(("MMF2", "MMF3", "MMF7", "MMF9", "MMF10", "MMF12"), ("MMF2", "MMF7")),
    "lmommde": Shown(tuple(f"LSMOP{k}_M{m}_D100" for k in (4, 8, 9) for m in (2, 3)), best=True),
}
_EVOLVING = ("MMODE_ICD", "TS-MMODE")


def write(study: StoredStudy, folder: Path) -> list[Path]:
    """Draw all that the study's finished cells allow, and return the paths."""
    import matplotlib

    if (paper := study._index.paper) is None:
        raise ValueError(f"the study in {study.folder} is not the reproduction of a paper")
    with matplotlib.rc_context(pictures.STYLE):
        images = _images(paper, Ranking(study)) if study._done else ()
        return [export(folder / name, image) for name, image in images]


def _images(paper: str, ranking: Ranking) -> Iterator[tuple[str, bytes]]:
    styles, shown = pictures.looks(ranking.algorithms), _SHOWN.get(paper, Shown())
    for indicator in ranking.indicators:
        for named in figure_list.of_ranks(ranking, indicator, styles):
            yield f"{named.name}.png", pictures.saved(named.figure, "png", 150)
    for problem, own in grouped(ranking.findings, lambda one: one.problem).items():
        if problem in shown.results:
            for kind, caption, figure in figure_list.of_runs(
                own, ranking.indicators, styles, shown.best
            ):
                figure.suptitle(f"{problem}. {caption.partition(' (')[0]}", size=8)
                yield f"{kind}-{problem}.png", pictures.saved(figure, "png", 150)
        for one in own:
            if problem in shown.stages and one.algorithm in _EVOLVING:
                yield from _evolution(_cell(paper, one))
        clearing = [one for one in own if one.algorithm in radii.PUBLISHED]
        if clearing and problem == radii.PROBLEM:
            figure = radii.figure([_cell(paper, one) for one in clearing])
            yield "radii.png", pictures.saved(figure, "png", 150)


def _cell(paper: str, one: Finding) -> Cell:
    seed = one.record["identity"]["seed"]
    return reproduction.select(paper, one.problem, one.algorithm, False, seed=seed).cells[0]


def _evolution(cell: Cell) -> Iterator[tuple[str, bytes]]:
    """The cell's first run once more, with snapshots: six stages, and an animation."""
    problem = cell.problem
    assert isinstance(problem, Benchmark)
    run = minimize(
        problem, cell.algorithm, max_evals=cell.max_evals, seed=cell.seed, history=_FRAMES
    )
    frames = {f"{snapshot.n_evals:,} evaluations": snapshot.x for snapshot in run.history}
    look, truth = pictures.looks([""])[""], problem.pareto_set(local=cell.scoring.local)
    labels = np.take(list(frames), _STAGES, mode="clip").tolist()
    stages = {label: frames[label] for label in labels}
    figure = pictures.sets(stages, dict.fromkeys(stages, look), run.var_names, truth)
    figure.suptitle(f"The population of {cell}, over the true sets in grey", size=8)
    yield f"stages-{problem.name}.png", pictures.saved(figure, "png", 150)
    yield f"stages-{problem.name}.gif", pictures.animation(frames, look, run.var_names, truth)
