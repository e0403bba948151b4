"""The operators that jmmo's algorithms are made of, for algorithms of your own.

Each is a pure function of arrays with a row for each point. It works on its own and under `jit` and
`vmap`, on any device. Objectives are minimised. A `violation` is 0 for a feasible row, and infinite
for an empty or failed one; a `mask` says which rows count. A `key` is a JAX key, typed or raw.

A wrong shape raises a ValueError that names the argument. So does a wrong value, unless it is
traced.
"""

from jmmo import _originals
from jmmo.ops.decomposition import (
    angle_penalised_distance,
    nearest_vector,
    tchebycheff,
    weight_vectors,
)
from jmmo.ops.diversity import (
    crowding_distance,
    special_crowding_distance,
    truncate,
    truncate_by_hypervolume,
)
from jmmo.ops.dominance import dominated_by, dominates, nondominated, rank
from jmmo.ops.geometry import components, nearest, niche_radius, normalise, squared_distances
from jmmo.ops.selection import best_per_group, best_rows, distinct, survive, tournament
from jmmo.ops.variation import binomial_crossover, polynomial_mutation, reflect, sbx

_originals.record(__name__)

__all__ = [
    "angle_penalised_distance",
    "best_per_group",
    "best_rows",
    "binomial_crossover",
    "components",
    "crowding_distance",
    "distinct",
    "dominated_by",
    "dominates",
    "nearest",
    "nearest_vector",
    "niche_radius",
    "nondominated",
    "normalise",
    "polynomial_mutation",
    "rank",
    "reflect",
    "sbx",
    "special_crowding_distance",
    "squared_distances",
    "survive",
    "tchebycheff",
    "tournament",
    "truncate",
    "truncate_by_hypervolume",
    "weight_vectors",
]
