"""Choosing who stays: by front, then by crowding."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from jmmo.kernels.ordering import order
from jmmo.kernels.ranking import nondominated, rank
from jmmo.operators.crowding import crowding_distance, special_crowding_distance
from jmmo.operators.population import Population


class Ranked(NamedTuple):
    """Survivors, best first, with the rank and crowding that they had before the cut."""

    population: Population
    rank: Array
    crowding: Array


def by_objectives(population: Population, ranks: Array) -> Array:
    """NSGA-II's crowding."""
    return crowding_distance(population.f, ranks)


def by_both_spaces(population: Population, ranks: Array) -> Array:
    """The special crowding distance."""
    return special_crowding_distance(population.x, population.f, ranks)


def survive(
    population: Population,
    size: int,
    crowding: Callable[[Population, Array], Array] = by_objectives,
) -> Ranked:
    """Keep the `size` best by rank, then by larger crowding value."""
    ranks = rank(population.f, population.violation, enough=size)
    room = crowding(population, ranks)
    best = order(-room, group=ranks, size=size)
    return Ranked(population[best], ranks[best], room[best])


def first_front(population: Population) -> Population:
    """Empty the dominated rows."""
    return population.keep(nondominated(population.f, population.violation))
