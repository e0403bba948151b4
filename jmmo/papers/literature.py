"""The papers: their protocols as study definitions, and the figures that they print.

`data/<paper>.toml` is the protocol and `data/<paper>.csv` has the figures, a column for each label
of the protocol. The protocol is thus the one place that says what a figure is comparable with.
"""

import csv
import functools
import math
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jmmo._names import match
from jmmo.algorithms import Algorithm
from jmmo.algorithms.base import settings
from jmmo.problems import Benchmark
from jmmo.sweeps import definition
from jmmo.sweeps.cells import Cell
from jmmo.sweeps.definition import Plan

if TYPE_CHECKING:
    import pandas

_DATA = Path(__file__).with_name("data")

CITATIONS = {
    "mmocl": "Yue, Ye, Zhang, Liang and Lin, Multimodal multiobjective optimization algorithm "
    "based on local center clustering, Computer Science 52(8), 288-299, 2025",
    "mmode-icd": "Yue, Suganthan, Liang, Qu, Yu, Zhu and Yan, Differential evolution using "
    "improved crowding distance for multimodal multiobjective optimization, Swarm Evol. Comput. "
    "62, 100849, 2021; the forms code and radius are from an unsigned report on reproducing it",
    "ts-mmode": "Multimodal multi-objective differential evolution algorithm based on two-stage "
    "search (in Chinese; the copy used names no authors, and its digits had to be decoded)",
    "moead-as": "Li, Song and Hua, A multi-modal multi-objective optimization algorithm based on "
    "adaptive search, Journal of Northeastern University (Natural Science), 2023",
    "lmommde": "Ge, Chen and Zou, A large-scale multi-objective optimization based on "
    "multi-population and multi-strategy differential algorithm, Control and Decision 39(2), "
    "429-439, 2024",
    "comparative-study": "Li, Zhang, Wang, Huang and Liang, Multimodal multi-objective "
    "optimization: Comparative study of the state-of-the-art, Swarm Evol. Comput. 77, 101253, 2023",
}
ALSO_CALLED = {"MMO-CLRPSO": "MMO-Clustering PSO"}
# A form that is held against the column of another.
_COLUMNS = {
    f"{name}({form})": name
    for name, forms in {
        "MMODE_ICD": ["tables"],
        "MMOCL": ["marking=alpha", "printed"],
        "MOEA/D-AS": ["mating=own", "printed"],
        "LMOMMDE": ["printed rates", "printed"],
        "CCGDE3": ["repaired"],
        "LMEA": ["crossover_rate=0.1"],
        "WOF-NSGA-II": ["crossover_rate=0.1"],
    }.items()
    for form in forms
}


class Figure(NamedTuple):
    """A published mean. `std` is NaN where the paper gives none."""

    paper: str
    table: str
    problem: str
    algorithm: str
    indicator: str
    mean: float
    std: float


def papers() -> dict[str, str]:
    """The names that `reproduce` accepts, each with its citation."""
    return dict(CITATIONS)


def published(paper: str) -> "pandas.DataFrame":
    """A paper's figures: `paper`, `table`, `problem`, `algorithm`, `indicator`, `mean`, `std`."""
    import pandas

    return pandas.DataFrame(_figures(match("paper", paper, CITATIONS)).values())


def best_known() -> "pandas.DataFrame":
    """The lowest published mean IGDX and IGD at a population of 100·D and 5000·D evaluations.

    `algorithm` and `paper` say who holds the IGDX; for "mmode-icd" it is 1/PSP, an upper bound.
    `ideal_igdx` is what a k-medians fit of as many points to the reference set itself scores.
    """
    import pandas

    return pandas.read_csv(_DATA / "best-known.csv")


def figure(paper: str, problem: str, label: str, indicator: str) -> Figure | None:
    """The figure for a cell of the paper's protocol."""
    return _figures(paper).get((problem, _COLUMNS.get(label, label), indicator))


def counts(paper: str) -> list[dict[str, str]]:
    """Its tables that print only on how many problems an algorithm beats a baseline, row by row."""
    rows = csv.DictReader((_DATA / "counts.csv").read_text("utf-8").splitlines())
    return [row for row in rows if row["paper"] == paper]


def protocol(paper: str, parameters: bool = False, extras: bool = False, **overrides: Any) -> Plan:
    """A paper's protocol.

    `extras` adds the columns under the key `on_request`: other forms than the paper's table has.
    """
    paper = match("paper", paper, CITATIONS)
    if not (path := _definition(paper, parameters)).is_file():
        having = [name for name in CITATIONS if _definition(name, True).is_file()]
        raise ValueError(f"{paper} has no parameter study; {', '.join(having)} have one")
    study = tomllib.loads(path.read_text("utf-8")) | overrides
    on_request = study.pop("on_request", [])
    plan = definition.expand(study, _DATA, paper)
    cells = [cell for cell in plan.cells if extras or cell.algorithm_label not in on_request]
    return plan._replace(paper=paper, table=cells)


def cells_with_figures(problem: Benchmark, algorithm: Algorithm) -> Iterator[tuple[Cell, Figure]]:
    """Every figure for this algorithm on a problem of this name, with the cell that it is for."""
    for paper in CITATIONS:
        column = ALSO_CALLED.get(algorithm.name, algorithm.name)
        if not any(p == problem.name and a.startswith(column) for p, a, _ in _figures(paper)):
            continue
        for parameters in (False, True) if _definition(paper, True).is_file() else (False,):
            for cell in protocol(paper, parameters, extras=True).cells:
                if cell.problem.name == problem.name and type(cell.algorithm) is type(algorithm):
                    for name in cell.indicators:
                        if found := figure(paper, problem.name, cell.algorithm_label, name):
                            yield cell, found


def comparable(
    cell: Cell, problem: Benchmark, algorithm: Algorithm, max_evals: int, local: bool
) -> bool:
    """Whether a run has the cell's population, budget, parameters and reference sets."""
    assert isinstance(cell.problem, Benchmark)
    samples = [Benchmark.pareto_front, *[Benchmark.pareto_set] * problem.has_pareto_set]
    return (settings(cell.algorithm), cell.max_evals) == (settings(algorithm), max_evals) and all(
        np.array_equal(sample(cell.problem, local=cell.scoring.local), sample(problem, local=local))
        for sample in samples
    )


def _definition(paper: str, parameters: bool) -> Path:
    return _DATA / f"{paper}{'-parameters' * parameters}.toml"


@functools.cache
def _figures(paper: str) -> dict[tuple[str, str, str], Figure]:
    """Each block of the file has its own header, and entries of the form `mean std`."""
    figures = {}
    for block in (_DATA / f"{paper}.csv").read_text("utf-8").split("\n\n"):
        (corner, *labels), *rows = csv.reader(line for line in block.splitlines() if line[0] != "#")
        table, indicator = corner.removeprefix("table ").split()
        for problem, *entries in rows:
            for label, entry in zip(labels, entries, strict=True):
                mean, std, *_ = *map(float, entry.split()), math.nan
                found = Figure(paper, table, problem, label, indicator, mean, std)
                figures[problem, label, indicator] = found
    return figures
