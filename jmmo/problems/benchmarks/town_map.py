"""Choosing a home on a town map (Ishibuchi, Akedo and Nojima, 2011)."""

import numpy as np
from jax.tree_util import Partial

from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import grid
from jmmo.problems.benchmarks.polygon import nearest_sites, squared_distances

_ELEMENTARY_SCHOOLS = [(3, 37), (42, 96), (45, 60), (50, 25), (83, 72), (98, 38)]
_JUNIOR_HIGH_SCHOOLS = [(40, 20), (51, 60), (95, 51)]
_STORES = [
    *[(10, 55), (15, 15), (15, 78), (15, 88), (20, 23), (20, 70), (32, 42)],
    *[(35, 60), (40, 76), (52, 78), (52, 96), (55, 33), (75, 27)],
]
_STATIONS = [(17.5, 82.5), (55.5, 82.5), (94.5, 6.5)]

# Repeating the sites of a kind fills its row and changes no nearest distance.
_SITES = np.array(
    [
        np.resize(np.array(kind, dtype=float), (len(_STORES), 2))
        for kind in (_ELEMENTARY_SCHOOLS, _JUNIOR_HIGH_SCHOOLS, _STORES, _STATIONS)
    ]
)


def _reference() -> Reference:
    import moocore

    points = grid(*[np.linspace(0, 100, 201)] * 2)
    squares = squared_distances(_SITES, points).min(axis=-1)  # exact on this grid, ties too
    best = moocore.is_nondominated(squares, keep_weakly=True)
    return Reference(points[best], np.sqrt(squares[best]))


def _build() -> Benchmark:
    return Benchmark(
        Partial(nearest_sites, _SITES),
        [0, 0],
        [100, 100],
        n_obj=4,
        name="Map",
        suite="map",
        reference=_reference,
        protocol=(200, 10_000),
        n_sets=3,
    )


SUITES = {"map": {"Map": _build}}
